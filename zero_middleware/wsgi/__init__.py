"""The middleware and the decorators for any WSGI application."""

from .middleware import ZeroMiddleware

__all__ = ["ZeroMiddleware"]
