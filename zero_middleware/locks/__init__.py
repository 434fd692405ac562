"""Locks across processes, over any store."""

from .holder import LOST, Locks
from .lock import Lock
from .waiting import Waiters

__all__ = ["LOST", "Lock", "Locks", "Waiters"]
