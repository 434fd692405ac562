"""The global context for Django: ``zero_django.ZeroMiddleware`` gives every view ``request.gc``."""

from . import checks, logins  # noqa: F401  (They register themselves.)
from .decorators import conditional, etag, last_modified
from .middleware import ZeroMiddleware, attach
from .project import close, context, on, start

__all__ = [
    "ZeroMiddleware",
    "attach",
    "close",
    "conditional",
    "context",
    "etag",
    "last_modified",
    "on",
    "start",
]
