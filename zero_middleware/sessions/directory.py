"""All the sessions of a namespace: finding a user's, ending any, and removing the expired."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256

from ..config.settings import Settings
from ..errors import StoreError
from ..stores import Change, Outcome, Store
from .ids import IdSigner, bucket_of
from .state import STATE, State, unpack

logger = logging.getLogger("zero_middleware")

_PURGE_RECORDS = 32


class Directory:
    """Each user has an index bucket of ``handle -> deadline``. A session's state has the last word.

    An entry is written before its session is tagged, so no tagged session is ever missing.
    """

    def __init__(self, store: Store, settings: Settings, signer: IdSigner) -> None:
        self.store = store
        self.settings = settings
        self.signer = signer
        self._clock = settings.clock
        self._namespace = settings.namespace
        self._written = 0

    def bucket(self, handle: str) -> str:
        return bucket_of(self._namespace, handle)

    def _index(self, user: str) -> str:
        digest = sha256(user.encode(errors="surrogatepass")).hexdigest()[:32]
        return f"{self._namespace}:sessions-of:{digest}"

    def state(self, handle: str) -> State | None:
        """The session's state, if it is alive. Looking does not count as use."""
        state = unpack(self.store.read(self.bucket(handle), (STATE,))[0])
        return state if state and state.is_live(self._clock()) else None

    def add(self, user: str, handle: str, deadline: float) -> None:
        index, now = self._index(user), self._clock()
        put: dict[str, bytes | None] = {
            other: None for other, until in self.store.read_all(index).items() if _past(until, now)
        }
        put[handle] = repr(float(deadline)).encode()
        self.store.commit(index, Change(put, ttl=deadline - now))

    def of_user(self, user: str) -> Iterator[tuple[str, State]]:
        for handle in self.store.keys(self._index(user), ""):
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

    def end(self, handle: str) -> bool:
        """Erase a session's data, and say whether it was alive.

        Its state stays until it would have expired, to tell requests in flight what happened.
        """
        bucket = self.bucket(handle)
        while True:
            (record,) = self.store.read(bucket, (STATE,))
            state, now = unpack(record), self._clock()
            if not state or not state.is_live(now):
                return False
            ended = state._replace(token=b"", changed=now, user=None)
            change = Change({STATE: ended.pack()}, clear="", expect={STATE: record})
            if self.store.commit(bucket, change) is Outcome.DONE:
                break
        if state.user is not None:
            with suppress(StoreError):  # An entry left behind is ignored, and later pruned.
                self.store.commit(self._index(state.user), Change({handle: None}))
        return True

    def tidy(self, written: int = _PURGE_RECORDS) -> None:
        """Take a step of clean-up when it is due, so records go at least as fast as they come."""
        self._written += written
        if self._written >= _PURGE_RECORDS:
            self._written = 0
            try:
                self.store.purge(_PURGE_RECORDS)
            except StoreError as error:
                logger.warning("Expired sessions were not removed: %s", error)


def _past(deadline: bytes, now: float) -> bool:
    try:
        return float(deadline) <= now
    except ValueError:
        return False
