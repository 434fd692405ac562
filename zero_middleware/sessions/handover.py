"""The seconds after a browser is given a new id, while requests with the old one may still come.

Such a request must not start a session, whose cookie would replace the new one. The time is
counted on one clock alone: a machine that did not make the change, or whose clock has stepped
back, counts from when it first sees the old id.
"""

import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from ..errors import StoreError
from ..stores import Change, Outcome, Store
from .ids import SessionId
from .state import STATE, State, unpack

SECONDS = 10
#: Bounds a state's size. As many clocks as this also end the wait.
_MOST = 40


class Handover:
    def __init__(
        self, store: Store, clock: Callable[[], float], bucket: Callable[[str], str]
    ) -> None:
        self._store = store
        self._clock = clock
        self._bucket = bucket
        self._clock_id = _identify(clock)

    def begun(self, state: State, tokens: Iterable[bytes], now: float) -> State:
        """``state``, with ``tokens`` among the ids that it has just left."""
        former = (*self.tidied(state, now).former, *tokens)[-_MOST:]
        return state._replace(former=former, stamps=((self._clock_id, now),), changed=now)

    def tidied(self, state: State, now: float) -> State:
        """``state``, less a handover that is known to be long over."""
        over = state.former and now >= dict(state.stamps).get(self._clock_id, now) + 6 * SECONDS
        return state._replace(former=(), stamps=()) if over else state

    def holds_back(self, id: SessionId, record: bytes | None, arrived: float) -> bool:
        """Whether a request with ``id``, which does not open this state, comes in the handover."""
        state = unpack(record)
        if state is None or not any(token in state.former for token in id.tokens):
            return False
        stamps, now = dict(state.stamps), self._clock()
        if stamps.get(self._clock_id, now + 1) > now:
            if len(stamps) >= _MOST:
                return False
            stamps[self._clock_id] = now
            self._replace(id.bucket, record, state._replace(stamps=tuple(stamps.items())), SECONDS)
        elif arrived >= stamps[self._clock_id] + SECONDS:
            if arrived + SECONDS > now and len(stamps) > 1:  # Tell the other clocks.
                self._replace(id.bucket, record, state._replace(former=(), stamps=()))
            return False
        return not (state.successor and self._has_ended(state.successor))

    def _has_ended(self, handle: str) -> bool:
        """One that is not there yet is about to be."""
        state = unpack(self._store.read(self._bucket(handle), (STATE,))[0])
        return state is not None and not state.token

    def claim(self, old: SessionId, record: bytes | None, successor: str) -> bool:
        """Leave word where a dead id leads that its browser is getting another session."""
        now = self._clock()
        ended = (unpack(record) or State(b"", now, now, now, now)).ended(now)
        state = self.begun(ended, old.tokens, now)._replace(successor=successor)
        change = Change({STATE: state.pack()}, "", ttl=6 * SECONDS, expect={STATE: record})
        return self._store.commit(old.bucket, change) is Outcome.DONE

    def restart(self, bucket: str) -> None:
        """Count from now, when the response leaves, and not from the change."""
        now = self._clock()
        self._revise(bucket, ((self._clock_id, now),))

    def cancel(self, bucket: str) -> None:
        """The browser is not getting the new id."""
        self._revise(bucket, ())

    def _revise(self, bucket: str, stamps: tuple[tuple[bytes, float], ...]) -> None:
        with suppress(StoreError):
            (record,) = self._store.read(bucket, (STATE,))
            if (state := unpack(record)) and state.former:
                state = state._replace(former=state.former if stamps else (), stamps=stamps)
                self._replace(bucket, record, state, SECONDS)

    def _replace(
        self, bucket: str, record: bytes | None, state: State, ttl: float | None = None
    ) -> None:
        with suppress(StoreError):  # A conflict or a failure only changes how long the wait is.
            change = Change({STATE: state.pack()}, ttl=ttl, expect={STATE: record})
            self._store.commit(bucket, change)


def _identify(clock: Callable[[], float]) -> bytes:
    """The same in all processes that read one clock."""
    name = socket.gethostname()
    with suppress(OSError):
        name += Path("/proc/sys/kernel/random/boot_id").read_text()
    if getattr(clock, "__module__", None) != "time":
        name += str(id(getattr(clock, "__self__", clock)))
    return sha256(name.encode(errors="replace")).digest()[:6]
