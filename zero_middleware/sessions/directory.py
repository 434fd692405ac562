"""All the sessions of a namespace: finding a user's, ending any, and removing the expired."""

import logging
from collections.abc import Iterator

from ..config.settings import Settings
from ..errors import StoreError
from ..stores import Change, Outcome, Store
from . import lifetime
from .handover import Handover
from .ids import IdSigner, bucket_of
from .index import Index
from .rules import Rules
from .state import STATE, State, unpack

logger = logging.getLogger("zero_middleware")

_PURGE_RECORDS = 32


class Directory:
    def __init__(self, store: Store, settings: Settings, signer: IdSigner) -> None:
        self.store = store
        self.settings = settings
        self.signer = signer
        self.rules = Rules()
        self.clock = settings.clock
        self.index = Index(store, settings.namespace)
        self.handover = Handover(store, self.clock, self.bucket)
        self._written = 0

    def bucket(self, handle: str) -> str:
        return bucket_of(self.settings.namespace, handle)

    def end_of(self, state: State) -> float:
        """When the session expires, unless it is used."""
        end = lifetime.end(state, self.settings)
        return min(end, state.renewed + self.rules.longest_term()) if state.renewed else end

    def state(self, handle: str) -> State | None:
        """The session's state, if it is alive. Looking does not count as use."""
        state = unpack(self.store.read(self.bucket(handle), (STATE,))[0])
        return state if state and state.is_live(self.clock()) else None

    def of_user(self, user: str) -> Iterator[tuple[str, State]]:
        for handle in self.index.handles(user):
            state = self.state(handle)
            if state and state.user == user:
                yield handle, state

    def everyone(self) -> Iterator[tuple[str, State]]:
        """Every live session. This scans the store."""
        prefix = self.bucket("")
        for bucket, _ in self.store.buckets():
            handle = bucket.removeprefix(prefix)
            if handle != bucket and (state := self.state(handle)):
                yield handle, state

    def end(self, handle: str, record: bytes | None = None) -> bool:
        """Erase a session's data, and say whether it was alive.

        ``record`` is its state, if the caller has seen that.
        """
        bucket = self.bucket(handle)
        while True:
            record = record or self.store.read(bucket, (STATE,))[0]
            state, now = unpack(record), self.clock()
            if not state or not state.token:
                return False
            change = Change({STATE: state.ended(now).pack()}, "", expect={STATE: record})
            if self.store.commit(bucket, change) is Outcome.DONE:
                break
            record = None
        if state.user is not None:
            self.index.remove(state.user, handle)
        return state.is_live(now)

    def bar_previous(self, user: str) -> None:
        """End the user's sessions that have yet to be carried over."""
        if self.settings.previous_sessions:
            self.index.bar(user, lifetime.LONGEST_COOKIE)

    def make_room(self, user: str, keep: str) -> None:
        """End the user's oldest sessions past ``max_user_sessions``, but never ``keep``."""
        if (most := self.settings.max_user_sessions) is not None:
            found = {handle: (state.created, handle) for handle, state in self.of_user(user)}
            if (own := found.pop(keep, None)) is None:
                return
            # Of two logins at once, only the later ends the other. One that is dated well after
            # this one was made on a clock that disagrees.
            older = sorted(each for each in found.values() if not own < each < (own[0] + 10, ""))
            for _, handle in older[: max(len(found) + 1 - most, 0)]:
                self.end(handle)

    def tidy(self, written: int = _PURGE_RECORDS) -> None:
        """Take a step of clean-up when it is due, so records go at least as fast as they come."""
        self._written += written
        if self._written >= _PURGE_RECORDS:
            self._written = 0
            try:
                self.store.purge(_PURGE_RECORDS)
            except StoreError as error:
                logger.warning("Expired sessions were not removed: %s", error)
