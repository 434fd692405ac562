"""The context of the running request, for code that is not handed one."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, cast

from werkzeug.local import LocalProxy

from ..errors import NoContext
from .facade import GlobalContext

ENVIRON_KEY = "zero.gc"
active: ContextVar[GlobalContext] = ContextVar("zero_middleware.active")

_SET_UP = (
    "Add Zero(app) in Flask, 'zero_django.ZeroMiddleware' to Django's MIDDLEWARE,"
    " zero_starlette.SessionMiddleware in FastAPI, or ZeroMiddleware(app) around a WSGI app."
)


def get_gc(request: object = None) -> GlobalContext:
    """The context of a Flask or Django request, of a WSGI environ, or else the active one."""
    if request is None:
        if (gc := active.get(None)) is None:
            raise NoContext(
                f"No global context is active. {_SET_UP} Outside a request, use"
                " 'with zero.context():'."
            )
        return gc
    gc = request.get(ENVIRON_KEY) if isinstance(request, Mapping) else getattr(request, "gc", None)
    if gc is None:
        raise NoContext(f"This request has no global context. {_SET_UP}")
    return cast("GlobalContext", gc)


current_gc = cast("GlobalContext", LocalProxy(get_gc))


@contextmanager
def activated(gc: GlobalContext) -> Iterator[GlobalContext]:
    """Make ``gc`` the active context for a block, and end it afterwards."""
    token = active.set(gc)
    try:
        yield gc
    finally:
        try:
            gc._scope.end()
        finally:
            active.reset(token)


def zget(uri: str, default: Any = None) -> Any:
    """:meth:`GlobalContext.zget` on the active context."""
    return get_gc().zget(uri, default)


def zput(uri: str, value: Any) -> bool:
    """:meth:`GlobalContext.zput` on the active context."""
    return get_gc().zput(uri, value)


def zpost(uri: str, value: Any) -> bool:
    """:meth:`GlobalContext.zpost` on the active context."""
    return get_gc().zpost(uri, value)


def zputs(prefix: str, values: Mapping[str, Any]) -> bool:
    """:meth:`GlobalContext.zputs` on the active context."""
    return get_gc().zputs(prefix, values)


def zdelete(uri: str, delete_children: bool = False) -> None:
    """:meth:`GlobalContext.zdelete` on the active context."""
    get_gc().zdelete(uri, delete_children)


def zcontains(uri: str) -> bool:
    """:meth:`GlobalContext.zcontains` on the active context."""
    return get_gc().zcontains(uri)


def zlist(prefix: str, include_prefix: bool = True) -> list[str]:
    """:meth:`GlobalContext.zlist` on the active context."""
    return get_gc().zlist(prefix, include_prefix)


def zlist_all(prefix: str, include_prefix: bool = True) -> list[str]:
    """:meth:`GlobalContext.zlist_all` on the active context."""
    return get_gc().zlist_all(prefix, include_prefix)


def zdump(uri: str) -> str:
    """:meth:`GlobalContext.zdump` on the active context."""
    return get_gc().zdump(uri)
