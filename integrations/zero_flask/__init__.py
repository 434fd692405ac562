"""The global context for Flask: ``Zero(app)`` gives every view ``request.gc``."""

from .decorators import conditional, etag, last_modified
from .extension import Zero

__all__ = ["Zero", "conditional", "etag", "last_modified"]
