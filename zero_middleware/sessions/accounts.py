"""``gc.sessions``: listing and revoking the sessions of a user."""

import asyncio
import builtins
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from uuid import UUID

from ..errors import InvalidOperation, excerpt
from .directory import Directory
from .session import Session
from .state import State

UserId = str | int | UUID


def user_text(user: object) -> str:
    """User ids compare as text, so ``7`` and ``"7"`` are one user."""
    if not isinstance(user, UserId) or user == "" or len(str(user)) > 1024:
        raise InvalidOperation(
            f"a user's id is text of 1 to 1024 characters, an int or a UUID, not {excerpt(user)}"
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


def describe(handle: str, state: State, current: bool = False) -> SessionInfo:
    created, used = (datetime.fromtimestamp(at, UTC) for at in (state.created, state.used))
    return SessionInfo(handle, state.user, created, used, current)


class UserSessions:
    """In each method, ``user`` defaults to the one who is logged in to this request."""

    def __init__(self, directory: Directory, own: Callable[[], Session], has_own: bool) -> None:
        self._directory = directory
        self._own = own
        self._has_own = has_own

    def list(self, user: UserId | None = None) -> builtins.list[SessionInfo]:
        """The user's live sessions, oldest first."""
        session = self._own() if self._has_own or user is None else None
        if user is None:
            state = session and session.resolve()
            if not state or (user := state.user) is None:
                return []
        current = session.id.handle if session and session.id else None
        found = self._directory.of_user(user_text(user))
        infos = [describe(handle, state, handle == current) for handle, state in found]
        return sorted(infos, key=lambda info: info.created)

    def revoke(self, id: str, user: UserId | None = None) -> bool:
        """End one session. Returns False if the user has none with that id."""
        return any(self._end(info) for info in self.list(user) if info.id == id)

    def revoke_all(self, user: UserId | None = None, *, keep_current: bool = False) -> int:
        """End the user's sessions, and return how many."""
        return sum(self._end(s) for s in self.list(user) if not (keep_current and s.current))

    def _end(self, info: SessionInfo) -> bool:
        if not info.current:
            return self._directory.end(info.id)
        self._own().end()
        return True

    async def alist(self, user: UserId | None = None) -> builtins.list[SessionInfo]:
        return await asyncio.to_thread(self.list, user)

    async def arevoke(self, id: str, user: UserId | None = None) -> bool:
        return await asyncio.to_thread(self.revoke, id, user)

    async def arevoke_all(self, user: UserId | None = None, *, keep_current: bool = False) -> int:
        return await asyncio.to_thread(self.revoke_all, user, keep_current=keep_current)
