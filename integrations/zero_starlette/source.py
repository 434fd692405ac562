"""What the core asks of a Starlette request."""

from collections.abc import Iterable
from functools import cache, cached_property
from types import SimpleNamespace
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection, Request
from starlette.routing import Host, Match, Mount
from starlette.types import ASGIApp, Scope

from zero_middleware.adapter import ASGISource, SessionDict


class StarletteSource(ASGISource):
    #: What the middleware wraps.
    app: ASGIApp
    session: SessionDict | None = None

    def refusal(self, status: int, cause: str) -> Exception:
        return HTTPException(status, cause)

    def status_of(self, error: BaseException) -> int | None:
        status = error.status_code if isinstance(error, HTTPException) else 0
        return status if status >= 400 else None

    def framework_request(self) -> HTTPConnection:
        return (Request if self.scope["type"] == "http" else HTTPConnection)(self.scope)

    def session_keys(self) -> Iterable[object]:
        return list(self.session or ())

    def view(self) -> object:
        return self._view

    @cached_property
    def _view(self) -> object:
        """The session is loaded before the router runs, so the route is looked up here too."""
        scope = self.scope
        routes = _routes_of(self.app)
        if routes is None and "endpoint" not in scope:  # Some middleware hides what it wraps.
            routes = _routes_of(scope.get("app"))
        endpoint = scope.get("endpoint") if routes is None else _endpoint(routes, dict(scope))
        return _view_of(endpoint) if isinstance(endpoint, type) else endpoint


def _routes_of(app: Any) -> Iterable[Any] | None:
    """Those of the router that is inside any number of middlewares."""
    for _ in range(100):
        if app is None or hasattr(app, "routes"):
            break
        app = getattr(app, "app", None)
    return getattr(app, "routes", None)


def _endpoint(routes: Iterable[Any], scope: Scope) -> object:
    for route in routes:
        match, child = route.matches(scope)
        if match is not Match.FULL:
            continue
        if "endpoint" not in child:
            return _endpoint(_included_routes(route), scope)
        is_branch = isinstance(getattr(route, "original_route", route), Mount | Host)
        inner = _routes_of(child["endpoint"]) if is_branch else None
        return child["endpoint"] if inner is None else _endpoint(inner, {**scope, **child})
    return None


def _included_routes(route: Any) -> Iterable[Any]:
    """Recent releases of FastAPI keep an included router as one route."""
    try:
        from fastapi.routing import iter_route_contexts
    except ImportError:
        return ()
    return (each for each in iter_route_contexts([route]) if each.original_route is not route)


@cache
def _view_of(endpoint: type) -> object:
    """A class in the form that other frameworks give it, so that a mark on a method counts."""
    return SimpleNamespace(view_class=endpoint)
