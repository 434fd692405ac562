"""Where the persistent zones keep their records, and the interface for a store of your own."""

from .base import Change, Outcome, Store
from .memory import MemoryStore
from .postgres import PostgresStore
from .redis import RedisStore
from .sqlite import SQLiteStore

__all__ = [
    "Change",
    "MemoryStore",
    "Outcome",
    "PostgresStore",
    "RedisStore",
    "SQLiteStore",
    "Store",
]
