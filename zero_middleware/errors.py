"""The errors that this package raises, and its warnings."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

from .text import mask_address, mask_text

_PACKAGES = ("zero_middleware", "zero_flask", "zero_django", "contextlib")

Method = TypeVar("Method", bound=Callable[..., Any])


class ZeroError(Exception):
    """The root of every error here. ``uri`` is the address that failed, if there is one."""

    uri: str | None = None

    def __str__(self) -> str:
        message = super().__str__()
        return message if self.uri is None else f"{excerpt(self.uri)}: {message}"


class InvalidURI(ZeroError, ValueError):
    """The URI is ill-formed, or has a form that the call does not take."""


class UnknownZone(ZeroError, ValueError):
    """No such zone is registered, or it does not exist at this point of the program."""


class InvalidOperation(ZeroError, ValueError):
    """The call does not fit what is stored at the URI, or the state of the request."""


class UnsupportedDataType(ZeroError, TypeError):
    """The zone cannot hold this value."""


class LimitExceeded(ZeroError, ValueError):
    """The input is past one of the ``max_*`` settings."""


class LockTimeout(ZeroError):
    """The wait for a lock, or for a turn at a contended key, ran out."""


class StoreError(ZeroError):
    """The store failed, or a record in it cannot be read."""


class LockLost(StoreError):
    """A write was refused because a lock that this request took is no longer its own."""


class ConfigError(ZeroError):
    """A setting, a handler entry or a configuration file is wrong."""


class NoContext(ZeroError, RuntimeError):
    """No context is active. Werkzeug's proxies take a RuntimeError to mean "unbound"."""


#: What becomes a 503 when the application lets it through.
UNAVAILABLE = (StoreError, LockTimeout)


def excerpt(value: object) -> str:
    """A ``repr`` short enough for a message, and with no URL's password, whatever the input."""
    if not isinstance(value, str):
        try:
            return mask_text(repr(value))[:400]
        except (ValueError, RecursionError):  # Too many digits, or too deep.
            return f"a very large {type(value).__name__}"
    if "://" in value:
        value = mask_text(value) if value.startswith("/") else mask_address(value)
    return repr(value if len(value) <= 200 else f"{value[:200]}...")[:400]


def warn(message: str) -> None:
    """Give a ``UserWarning`` that points at the application's line, not at one of ours."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def blame(error: ZeroError, uri: object) -> None:
    """Name ``uri`` in an error from a layer that knows no URIs. The innermost name stays."""
    if error.uri is None and isinstance(uri, str):
        error.uri = uri


@contextmanager
def blaming(uri: str) -> Iterator[None]:
    """Apply :func:`blame` to whatever the block raises."""
    try:
        yield
    except ZeroError as error:
        blame(error, uri)
        raise


def names_its_uri(method: Method) -> Method:
    """Apply :func:`blame`, with the method's first argument, to whatever it raises."""
    parameter = method.__code__.co_varnames[1]

    @wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return method(*args, **kwargs)
        except ZeroError as error:
            blame(error, args[1] if args[1:] else kwargs[parameter])
            raise

    return cast("Method", call)
