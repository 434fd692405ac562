"""The zones, and the interface for a zone of your own."""

from .base import Zone
from .memory import MemoryZone
from .stored import StoredZone
from .user import UserZone

__all__ = ["MemoryZone", "StoredZone", "UserZone", "Zone"]
