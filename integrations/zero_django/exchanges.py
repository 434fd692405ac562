"""Finds a request's exchange, which its session may need before our middleware has had its turn."""

from contextvars import ContextVar
from typing import Any

from zero_middleware import ZeroError, get_gc
from zero_middleware.adapter import Exchange, Runtime, Session, exchange_of

from .project import get_runtime
from .source import DjangoSource

#: The request that is inside SessionMiddleware.
in_session_middleware: ContextVar[Any] = ContextVar("zero_django.request", default=None)

_EARLY = "_zero_exchange"


class _Exchange(Exchange):
    def uses_session(self) -> bool:
        """A store with another key than the cookie's has a session of its own to give."""
        if isinstance(source := self.visit.source, DjangoSource):
            join(source.request, self)
        return super().uses_session()

    def session(self) -> Session:
        """Middleware after ours, or the view, may have given the request its session."""
        if isinstance(source := self.visit.source, DjangoSource):
            join(source.request, self)
        return super().session()


def enter(request: Any, runtime: Runtime) -> Exchange:
    """Give the request its ``gc``, and return the exchange to take through the lifecycle."""
    exchange: Any = request.__dict__.pop(_EARLY, None)
    if exchange is None or exchange.runtime is not runtime:
        exchange = _Exchange(runtime, DjangoSource(request))
    if request.method not in ("GET", "HEAD") or request.META.get("CONTENT_LENGTH"):
        exchange.visit.source.share_body(runtime.settings.max_body_size)
    request.gc = exchange.gc
    return exchange  # type: ignore[no-any-return]


def running() -> tuple[Exchange, Any] | None:
    """The request that is being served, and its exchange."""
    if (request := in_session_middleware.get()) is not None:
        return exchange_of_request(request), request
    try:
        exchange = exchange_of(get_gc())
    except ZeroError:
        return None
    source = exchange.source
    return (exchange, source.request) if isinstance(source, DjangoSource) else None


def exchange_of_request(request: Any) -> Exchange:
    if (gc := request.__dict__.get("gc")) is not None:
        return exchange_of(gc)
    if _EARLY not in request.__dict__:
        setattr(request, _EARLY, _Exchange(get_runtime(), DjangoSource(request)))
    exchange: Exchange = getattr(request, _EARLY)
    return exchange


def is_our_store(session: object) -> bool:
    return hasattr(type(session), "zero_gc")


def join(request: Any, exchange: Exchange) -> Any:
    """Make Django's session the request's ``/user``, and return it, if it is one of ours."""
    if not is_our_store(store := getattr(request, "session", None)):
        return None
    request.session.join(exchange, request)
    return store
