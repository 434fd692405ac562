"""The decorator for views that do not count as use of the session."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

from ..sessions.passive import MARK
from .current import active

View = TypeVar("View", bound=Callable[..., Any])


def passive(view: View) -> View:
    """Requests to this view do not keep a session alive, so a tab that polls it still times out.

    Takes a Flask or Django view, a class of them, or a WSGI application.
    """
    with suppress(AttributeError):  # A bound method takes no attributes.
        setattr(view, MARK, True)
    if inspect.isclass(view):
        return view

    @wraps(view)
    def call(*args: Any, **kwargs: Any) -> Any:
        _mark_request()
        return view(*args, **kwargs)

    @wraps(view)
    async def call_async(*args: Any, **kwargs: Any) -> Any:
        _mark_request()
        return await view(*args, **kwargs)

    wrapper = call_async if inspect.iscoroutinefunction(view) else call
    setattr(wrapper, MARK, True)
    return cast("View", wrapper)


def _mark_request() -> None:
    if (gc := active.get(None)) is not None and (visit := gc._scope.visit) is not None:
        visit.passive = True
