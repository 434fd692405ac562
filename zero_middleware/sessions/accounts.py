"""``gc.sessions``: listing and revoking the sessions of a user."""

import builtins
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Protocol
from uuid import UUID

from ..errors import InvalidOperation, excerpt
from ..threads import in_thread
from .directory import Directory
from .session import Session
from .state import State

UserId = str | int | UUID


class _DjangoUser(Protocol):
    @property
    def pk(self) -> object: ...


class _FlaskUser(Protocol):
    def get_id(self) -> object: ...


User = UserId | _DjangoUser | _FlaskUser


def user_text(user: object) -> str:
    """User ids compare as text, so ``7`` and ``"7"`` are one user. A user object gives its id."""
    if not isinstance(user, UserId):
        if callable(get_id := getattr(user, "get_id", None)):  # Flask-Login's.
            user = get_id()
        elif getattr(user, "pk", None) is not None:  # Django's.
            user = str(user.pk)  # type: ignore[attr-defined]
    if not isinstance(user, UserId) or user == "" or len(str(user)) > 1024:
        raise InvalidOperation(
            "a user's id is text of 1 to 1024 characters, an int or a UUID; pass that, or a user"
            f" of Django's or Flask-Login's, not {excerpt(user)}"
        )
    return str(user)


@dataclass(frozen=True, slots=True)
class SessionInfo:
    """One live session. ``id`` is safe to show: it names the session but does not open it."""

    id: str
    user: str | None
    created: datetime
    last_used: datetime
    current: bool
    #: When it will end, unless it is used before then.
    expires: datetime | None = None
    #: Those of its login, with ``record_devices``. The browser can send any text as its name.
    user_agent: str | None = None
    address: str | None = None


def describe(handle: str, state: State, current: bool = False) -> SessionInfo:
    times = state.created, state.used, state.expires
    created, used, expires = (datetime.fromtimestamp(at, UTC) for at in times)
    return SessionInfo(handle, state.user, created, used, current, expires, *state.device or ())


class UserSessions:
    """In each method, ``user`` defaults to the one who is logged in to this request."""

    def __init__(self, directory: Directory, own: Callable[[], Session], has_own: bool) -> None:
        self._directory = directory
        self._own = own
        self._has_own = has_own

    def list(self, user: User | None = None) -> builtins.list[SessionInfo]:
        """The user's live sessions, oldest first."""
        name, current = self._whose(user)
        found = () if name is None else self._directory.of_user(name)
        states = {h: state._replace(expires=self._directory.end_of(state)) for h, state in found}
        now = self._directory.clock()
        infos = [
            describe(h, state, h == current) for h, state in states.items() if state.is_live(now)
        ]
        return sorted(infos, key=lambda info: info.created)

    def revoke(self, id: str, user: User | None = None) -> bool:
        """End one session. Returns False if the user has none with that id."""
        name, current = self._whose(user)
        is_handle = isinstance(id, str) and len(id) == 24 and id.isascii() and id.isalnum()
        state = self._directory.state(id) if is_handle and name is not None else None
        return bool(state and state.user == name) and self._end(id, current)

    def revoke_all(self, user: User | None = None, *, keep_current: bool = False) -> int:
        """End the user's sessions, and return how many."""
        name, current = self._whose(user)
        if name is None:
            return 0
        self._directory.bar_previous(name)
        handles = [handle for handle, _ in self._directory.of_user(name)]
        count = self._directory.end_each(name, [each for each in handles if each != current])
        return count + (current in handles and not keep_current and self._end(current, current))

    def _whose(self, user: User | None) -> tuple[str | None, str | None]:
        """The user that is meant, and the handle of this request's session."""
        session = self._own() if self._has_own or user is None else None
        state = session.load() if session else None
        name = user_text(user) if user is not None else state.user if state else None
        return name, session.id.handle if session and session.id else None

    def _end(self, handle: str, current: str | None) -> bool:
        if handle != current:
            return self._directory.end(handle)
        self._own().end("revoked")
        return True

    async def alist(self, user: User | None = None) -> builtins.list[SessionInfo]:
        return await in_thread(self.list, user)

    async def arevoke(self, id: str, user: User | None = None) -> bool:
        return await in_thread(self.revoke, id, user)

    async def arevoke_all(self, user: User | None = None, *, keep_current: bool = False) -> int:
        return await in_thread(self.revoke_all, user, keep_current=keep_current)
