"""What one context holds: its zones, its locks and its session."""

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, Protocol

from ..errors import ConfigError, UnknownZone
from ..http.visit import Visit
from ..locks import Lock, Locks
from ..sessions.directory import Directory
from ..sessions.glance import Glance
from ..sessions.session import Session
from .base import Zone
from .memory import ScopedZone
from .shared import Shared

if TYPE_CHECKING:
    from ..context import GlobalContext


class _Page(Protocol):
    def hand_over(self) -> object: ...


class Scope:
    """The state behind a context. Only a request's has a ``visit``."""

    gc: "GlobalContext"
    visit: Visit | None = None
    #: The session, once anything has looked at ``/user``.
    opened_session: Session | None = None
    #: Until then, the first read of the session, and the framework's session that reads from it.
    glanced: Glance | None = None
    page: "_Page | None" = None
    #: The URIs that this context has locked.
    held_locks: Collection[str] = ()
    _locks: Locks | None = None
    _directory: Directory | None = None

    def __init__(self, runtime: Shared, directory: Directory | None = None) -> None:
        self._directory = directory
        self.runtime = runtime
        self.zones: dict[str, Zone] = {}

    def zone(self, name: str) -> Zone:
        zone = self.zones.get(name)
        if zone is None:
            handlers = self.runtime.zone_handlers
            if name not in handlers:
                raise UnknownZone(
                    f"there is no zone /{name}; use one of /{', /'.join(sorted(handlers))}, or add"
                    " it to /config/zoneHandlers"
                )
            zone = self.zones.setdefault(name, handlers[name](self.gc, name))
        return zone

    def view(self, name: str, values: dict[str, Any]) -> AbstractContextManager[None]:
        """Give ``/event`` or ``/connection`` these contents for a block."""
        zone = self.zone(name)
        if not isinstance(zone, ScopedZone):
            raise ConfigError(f"/{name} cannot be replaced in /config/zoneHandlers")
        return zone.view(values)

    def request(self) -> Visit:
        if self.visit is None:
            raise UnknownZone("/request exists only during a request, not in zero.context()")
        return self.visit

    # The session

    @property
    def directory(self) -> Directory:
        """The sessions of this context's namespace, which is also that of its stored zones."""
        if self._directory is None:
            self._directory = self.runtime.directories.of(self.visit)
        return self._directory

    @property
    def has_looked(self) -> bool:
        """Whether anything has looked at ``/user``, so that the response varies on the cookie."""
        return self.glanced is not None or "user" in self.zones

    def uses_session(self) -> bool:
        """Whether ``/user`` must ask the ``Session``, and not just glance at the store."""
        return bool(self.opened_session or self.page or self.held_locks)

    def glance(self, key: str) -> Glance:
        if self.glanced is None:
            directory = self._directory or self.runtime.directories.of(self.visit)
            self._directory = directory
            self.glanced = Glance(directory, self.visit or self.request(), key)
        return self.glanced

    def session(self) -> Session:
        if self.page is not None:
            self.page.hand_over()
        if self.opened_session is None:
            if self.visit is None:
                raise UnknownZone("/user exists only during a request, not in zero.context()")
            session = Session(self.directory, self.visit)
            if self.glanced is not None:
                session.reader.start_from(self.glanced)
            with self.runtime.mutex:
                self.opened_session = self.opened_session or session
        return self.opened_session

    def use_session(self, session: Session | None) -> None:
        """Make ``session`` this context's ``/user``, in place of the cookie's."""
        self.glanced = self.page = None
        if session is not self.opened_session:
            self.announce()
            self.opened_session = session
            self.zones.pop("user", None)

    def flush(self) -> None:
        """Write what the framework's session has put off."""
        session = self.opened_session if self.page is None else self.session()
        if session is not None and (pending := session.pending):
            pending.flush()

    def announce(self) -> None:
        """Fire the events of what has happened to the session. No write may be under way."""
        while (session := self.opened_session) and session.identity.notices.waiting:
            notice = session.identity.notices.waiting.pop(0)
            self.runtime.announce(notice, session.directory, self.gc)

    def flushed_session(self) -> Session:
        self.flush()
        return self.session()

    # Locks

    def locks(self) -> Locks:
        if self.page is not None:  # Its reads are fresh inside a lock, and its edits saved first.
            self.session()
        with self.runtime.mutex:
            if self._locks is None:
                self._locks = Locks(self.runtime.store, self.runtime.waiters, self.flush)
                self.held_locks = self._locks.held.keys()
            return self._locks

    def lock(self, uri: str, bucket: Callable[[], str], name: str, timeout: float | None) -> Lock:
        wait = self.runtime.settings.lock_timeout if timeout is None else timeout
        return Lock(self.locks(), uri, bucket, name, wait)

    def end(self) -> None:
        """Release whatever is still locked. Safe to call again."""
        if self.held_locks:
            self.locks().release_all()
