"""Where the persistent zones keep their records, and the interface for a store of your own."""

from .base import PEEK_BYTES, PEEK_RECORDS, Change, Finding, Found, Outcome, Peeked, Store
from .memory import MemoryStore
from .postgres import PostgresStore
from .redis import RedisStore
from .sqlite import SQLiteStore

__all__ = [
    "PEEK_BYTES",
    "PEEK_RECORDS",
    "Change",
    "Finding",
    "Found",
    "MemoryStore",
    "Outcome",
    "Peeked",
    "PostgresStore",
    "RedisStore",
    "SQLiteStore",
    "Store",
]
