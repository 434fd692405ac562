"""The decorators that say how a view's requests treat their session.

Each takes a view of any framework, a class of them, or a WSGI application.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

from ..sessions import marks
from .current import active

View = TypeVar("View", bound=Callable[..., Any])


def passive(view: View) -> View:
    """Requests to this view do not keep a session alive, so a tab that polls it still times out."""
    return _marked(view, marks.PASSIVE)


def in_turn(view: View) -> View:
    """Requests to this view always take their session's turn, GETs too."""
    return _marked(view, marks.IN_TURN)


def no_turn(view: View) -> View:
    """Requests to this view never wait for their session's turn, and hold nobody up."""
    return _marked(view, marks.NO_TURN)


def _marked(view: View, mark: str) -> View:
    """The request is marked too, in case another decorator hides the view's attribute."""
    marks.in_use.add(mark)
    with suppress(AttributeError):  # A bound method takes no attributes.
        setattr(view, mark, True)
    if inspect.isclass(view):
        return view

    @wraps(view)
    def call(*args: Any, **kwargs: Any) -> Any:
        _mark_request(mark)
        return view(*args, **kwargs)

    @wraps(view)
    async def call_async(*args: Any, **kwargs: Any) -> Any:
        _mark_request(mark)
        return await view(*args, **kwargs)

    wrapper = call_async if inspect.iscoroutinefunction(view) else call
    setattr(wrapper, mark, True)
    return cast("View", wrapper)


def _mark_request(mark: str) -> None:
    if (gc := active.get(None)) is not None and (visit := gc._scope.visit) is not None:
        visit.marks += (mark,)
