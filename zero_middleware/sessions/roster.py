"""Who is logged in, a page at a time.

It reads the index that logins keep anyway, so it costs them nothing, and it never meets the
sessions of visitors who have not logged in. The price is that users come in no useful order.
"""

import time
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from .accounts import SessionInfo, describe
from .index import digest_of
from .session import Session
from .state import unpack

#: After how many seconds of looking a page is handed over, even if it is not full.
PATIENCE = 1.0
_MOST_AT_ONCE = 500


class RosterEntry(NamedTuple):
    user: str
    #: At least one, the most recently used first.
    sessions: list[SessionInfo]
    #: If the user has more, the ``start`` that gives them.
    more: str | None


class RosterPage(NamedTuple):
    entries: list[RosterEntry]
    #: If more may follow, the ``start`` of the next page.
    more: str | None


class Roster:
    """The logged-in sessions of the namespace that ``own`` is in. Looking does not count as use.

    ``users`` is about how many a page has, and ``each`` how many sessions of each at most.
    """

    def __init__(self, own: Session, *, users: int, each: int) -> None:
        self._directory = own.directory
        self._current = own.id.handle if own.load() and own.id else None
        self._users = users
        self._each = each

    def everyone(self, start: str = "") -> RosterPage:
        entries: list[RosterEntry] = []
        cursor: str | None = start
        deadline, wanted = time.monotonic() + PATIENCE, self._users
        while cursor is not None and len(entries) < self._users:
            digests, cursor = self._directory.index.digests(cursor, wanted)
            found = [entry for digest in digests if (entry := self._entry(digest, ""))]
            entries += found
            if time.monotonic() >= deadline:
                break
            # Users whose sessions have lapsed stay in the index for a while, so allow for them.
            wanted = (self._users - len(entries)) * max(len(digests) // max(len(found), 1), 1)
            wanted = min(wanted, _MOST_AT_ONCE)
        return RosterPage(entries, cursor)

    def among(self, users: Sequence[str]) -> tuple[list[RosterEntry], int]:
        """A page of those of ``users`` who are logged in, and how many were looked at for it."""
        entries, deadline = [], time.monotonic() + PATIENCE
        for looked_at, user in enumerate(users, 1):
            if entry := self.of_user(user):
                entries.append(entry)
            if len(entries) >= self._users or time.monotonic() >= deadline:
                return entries, looked_at
        return entries, len(users)

    def of_user(self, user: str, start: str = "") -> RosterEntry | None:
        return self._entry(digest_of(user), start)

    def _entry(self, digest: str, start: str) -> RosterEntry | None:
        sessions = list(islice(self._live(digest, start), self._each + 1))
        more = sessions.pop().id if len(sessions) > self._each else None
        sessions.sort(key=lambda session: session.last_used, reverse=True)
        return RosterEntry(str(sessions[0].user), sessions, more) if sessions else None

    def _live(self, digest: str, start: str) -> Iterator[SessionInfo]:
        """One user's sessions in the order of their handles, read as they are needed."""
        directory, count = self._directory, self._each + 1
        while handles := directory.index.handles_from(digest, start, count):
            records = directory.records(handles)
            for handle, state in zip(handles, map(unpack, records), strict=True):
                if state and state.user is not None and digest_of(state.user) == digest:
                    state = state._replace(expires=directory.end_of(state))
                    if state.is_live(directory.clock()):
                        yield describe(handle, state, handle == self._current)
            if len(handles) < count:
                return
            start, count = handles[-1] + "\0", min(2 * count, _MOST_AT_ONCE)
