"""What one context holds: its zones and its locks."""

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any

from .context import GlobalContext
from .current import active
from .errors import ConfigError, UnknownZone
from .locks import Locks
from .sessions.session import Session
from .zones import Zone
from .zones.memory import ScopedZone

if TYPE_CHECKING:
    from .lifecycle import Exchange
    from .runtime import Runtime


class Scope:
    """The state behind a context with no request. ``Exchange`` adds the request."""

    #: Whether ``/user`` exists here.
    has_session = False

    def __init__(self, runtime: "Runtime") -> None:
        self.runtime = runtime
        self.gc = GlobalContext(self)
        self.zones: dict[str, Zone] = {}
        self.ended = False
        #: Whether the response's body is made, so that no more of the application will run.
        self.complete = False
        #: The session, once anything has looked at ``/user``.
        self.opened_session: Session | None = None
        #: False once it is too late for the response to carry a cookie.
        self.can_send_cookie = True
        #: Writes the in-place edits of ``flask.session`` or ``request.session``.
        self.edit_saver: Callable[[], None] | None = None
        #: The URIs that this context has locked.
        self.held_locks: Collection[str] = ()
        self._locks: Locks | None = None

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

    def exchange(self) -> "Exchange":
        raise UnknownZone("/request exists only during a request, not in zero.context()")

    def session(self) -> Session:
        if self.opened_session is None:
            raise UnknownZone("/user exists only during a request, not in zero.context()")
        return self.opened_session

    def user(self) -> str | None:
        """Who the framework says is logged in, to tag a session that starts after the login."""
        return None

    def locks(self) -> Locks:
        with self.runtime.mutex:
            if self._locks is None:
                self._locks = Locks(self.runtime.store)
                self.held_locks = self._locks.held.keys()
            return self._locks

    def save_edits(self) -> None:
        if self.edit_saver is not None:
            self.edit_saver()

    def end(self) -> None:
        """Release whatever is still locked. Safe to call again."""
        self.ended = True
        if self.held_locks:
            self.locks().release_all()

    @contextmanager
    def activated(self) -> Iterator[GlobalContext]:
        """Make this the active context for a block, and end it afterwards."""
        token = active.set(self.gc)
        try:
            yield self.gc
        finally:
            try:
                self.end()
            finally:
                active.reset(token)
