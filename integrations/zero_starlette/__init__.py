"""Server-side sessions for Starlette and FastAPI: Starlette's ``SessionMiddleware``, on a store."""

from .extension import Zero
from .middleware import SessionMiddleware

__all__ = ["SessionMiddleware", "Zero"]
