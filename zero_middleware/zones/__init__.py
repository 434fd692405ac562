"""The zones, and the interface for a zone of your own."""

from .base import Zone
from .memory import MemoryZone
from .stored import StoredZone

__all__ = ["MemoryZone", "StoredZone", "Zone"]
