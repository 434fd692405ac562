"""The context as a dependency of FastAPI: ``async def view(gc: Context)``."""

from typing import Annotated

from fastapi import Depends
from starlette.requests import HTTPConnection

from zero_middleware import GlobalContext, get_gc

__all__ = ["Context"]


async def _context(connection: HTTPConnection) -> GlobalContext:
    """It is a coroutine so that FastAPI takes no thread for it."""
    return get_gc(connection)


Context = Annotated[GlobalContext, Depends(_context)]
