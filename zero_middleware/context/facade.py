"""The global context: every zone behind one URI-addressed API."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, TypeVar

from ..locks import Lock
from ..sessions.accounts import User, UserSessions, user_text
from ..threads import in_thread
from ..zones import StoredZone
from ..zones.scope import Scope
from .attributes import ConnectionRoot, Root
from .calls import Calls

T = TypeVar("T")


class GlobalContext(Calls):
    """``request.gc``. A URI is ``/<zone>/<key>[#<value path>]``.

    Writes return False only when the session has ended under a request in flight. Each call
    that can reach the store has an awaitable twin whose name starts with ``a``.
    """

    __slots__ = ()

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        scope.gc = self

    # Logins and events

    def login(self, user: User) -> bool:
        """Make the session ``user``'s, under a new id. Another user's session ends first."""
        session = self._scope.session()
        session.changed_by_context = True
        done = session.login(user_text(user))
        self._scope.announce()
        return done

    def logout(self) -> None:
        """End the session. Unlike ``#invalidate``, this waits for no lock."""
        self._scope.session().end()
        self._scope.announce()

    @property
    def sessions(self) -> UserSessions:
        """List and revoke a user's sessions."""
        scope = self._scope
        return UserSessions(scope.directory, scope.flushed_session, scope.visit is not None)

    def fire(self, name: str, /, **data: Any) -> Any:
        """Fire an event, with ``data`` in ``/event``. Returns the list of its handlers' results."""
        return self._scope.runtime.fire(self, name, data)

    # The attribute form

    def __getattr__(self, zone: str) -> Root:
        if zone.startswith("_") or zone not in self._scope.runtime.zone_handlers:
            raise AttributeError(f"the context has no method or zone called {zone!r}")
        return Root(self, f"/{zone}")

    @property
    def connection(self) -> ConnectionRoot:
        """``with gc.connection():`` gives the block a fresh ``/connection``."""
        return ConnectionRoot(self, "/connection")

    # The awaitable forms

    async def azget(self, uri: str, default: Any = None) -> Any:
        return await in_thread(self.zget, uri, default)

    async def azcontains(self, uri: str) -> bool:
        return await in_thread(self.zcontains, uri)

    async def azlist(self, prefix: str, include_prefix: bool = True) -> list[str]:
        return await in_thread(self.zlist, prefix, include_prefix)

    async def azlist_all(self, prefix: str, include_prefix: bool = True) -> list[str]:
        return await in_thread(self.zlist_all, prefix, include_prefix)

    async def azdump(self, uri: str) -> str:
        return await in_thread(self.zdump, uri)

    async def azput(self, uri: str, value: Any) -> bool:
        return await in_thread(self.zput, uri, value)

    async def azputs(self, prefix: str, values: Mapping[str, Any]) -> bool:
        return await in_thread(self.zputs, prefix, values)

    async def azpost(self, uri: str, value: Any) -> bool:
        # A command that needs a lock waits for it here, and finds it held once in its thread.
        lock: Lock | nullcontext[None] = nullcontext()
        match self._command(uri):
            case zone, "lock":
                lock = self._lock_argument(zone, value)
            case zone, "invalidate" if isinstance(self._scope.zone(zone), StoredZone):
                lock = self.lock(f"/{zone}")
        async with lock:
            return await in_thread(self.zpost, uri, value)

    async def azdelete(self, uri: str, delete_children: bool = False) -> None:
        await in_thread(self.zdelete, uri, delete_children)

    async def aupdate(self, uri: str, function: Callable[[Any], T], default: Any = None) -> T:
        return await in_thread(self.update, uri, function, default)

    async def alogin(self, user: User) -> bool:
        return await in_thread(self.login, user)

    async def alogout(self) -> None:
        await in_thread(self.logout)
