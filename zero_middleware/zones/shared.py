"""What the contexts of one application have in common."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ..config.settings import Settings
from ..locks import Waiters
from ..serializers import Codec
from ..sessions.directories import Directories
from ..sessions.directory import Directory
from ..sessions.notices import Notice
from ..sessions.rules import Rules
from ..stores import Store
from ..stores.telemetry import TracedStore
from ..types import TypeTable
from ..uri import Addresses
from .base import Zone

if TYPE_CHECKING:
    from ..context import GlobalContext


class Shared(ABC):
    """The store, the in-memory zones, and the tables that ``/config`` describes.

    The lifecycle's ``Runtime`` builds them, and adds the events.
    """

    settings: Settings
    store: Store
    directories: Directories
    addresses: Addresses
    types: TypeTable
    codecs: dict[str, Codec]
    zone_handlers: dict[str, Callable[["GlobalContext", str], Zone]]
    interpreters: dict[str, Callable[[Path], Any]]

    def __init__(self) -> None:
        self.mutex = threading.RLock()
        self.waiters = Waiters()
        self._memory: dict[str, tuple[dict[str, Any], threading.RLock]] = {}

    @property
    def directory(self) -> Directory:
        """The sessions of the namespace that code outside any request has."""
        return self.directories.of(None)

    @property
    def rules(self) -> Rules:
        """Those of the sessions. A plugin that keeps its framework's session sets its own."""
        return self.directories.rules

    @rules.setter
    def rules(self, rules: Rules) -> None:
        self.directories.configure(self.settings, rules)

    def memory(self, zone: str) -> "tuple[dict[str, Any], threading.RLock]":
        """The values of an in-memory zone, and the mutex for changing them."""
        return self._memory.get(zone) or self._memory.setdefault(zone, ({}, threading.RLock()))

    @abstractmethod
    def configure(self, changes: Mapping[str, Any]) -> None:
        """Write to ``/config``, where ``NO_VALUE`` deletes. A bad value changes nothing."""

    @abstractmethod
    def announce(
        self, notice: Notice, directory: Directory, gc: "GlobalContext | None" = None
    ) -> None:
        """Fire a session event, by default in the active context. No handler can make it fail."""

    def count(self, what: str) -> None:
        """Add one to a metric, if ``telemetry`` is on."""
        if isinstance(store := cast("object", self.store), TracedStore):
            store.count(what)

    @abstractmethod
    def fire(self, gc: "GlobalContext", event: str, data: Mapping[str, Any]) -> Any:
        """Fire an event, and return what its dispatcher does."""
