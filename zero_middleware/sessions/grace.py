"""The grace period: the seconds after a rotation in which requests with the old id may still come.

Such a request must not start a session, whose cookie would replace the new one. The time is
counted on one clock alone: a machine that did not rotate the id, or whose clock has stepped back,
counts from when it first sees the old id.
"""

import socket
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import msgpack

from ..errors import StoreError
from ..stores import Change, Outcome, Store
from .ids import SessionId
from .state import STATE, State, unpack

SECONDS = 10
#: After this long, a grace period is over on every clock.
LONG_OVER = 60
#: Bounds a state's size. As many clocks as this also end the period.
_MOST = 40
#: How long a dead id leads to its successor, for a request that has been held open since.
_REMEMBERED = 86400


class GracePeriods:
    def __init__(
        self, store: Store, clock: Callable[[], float], bucket: Callable[[str], str]
    ) -> None:
        self._store = store
        self._clock = clock
        self._bucket = bucket
        self._clock_id = _identify(clock)

    def begun(self, state: State, tokens: Iterable[bytes], now: float) -> State:
        """``state``, with a grace period for the ids that have these ``tokens``."""
        former = (*self.tidied(state, now).former, *tokens)[-_MOST:]
        return state._replace(former=former, stamps=((self._clock_id, now),), changed=now)

    def tidied(self, state: State, now: float) -> State:
        """``state``, less a grace period that is long over."""
        over = state.former and now >= dict(state.stamps).get(self._clock_id, now) + LONG_OVER
        return state._replace(former=(), stamps=()) if over else state

    def covers(self, id: SessionId, record: bytes | None, arrived: float) -> bool:
        """Whether ``id``, which does not open this state, ``arrived`` in its grace period."""
        state = unpack(record)
        if state is None or not state.has_left(id.tokens):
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
        """A successor that is not in the store yet is about to be."""
        state = unpack(self._store.read(self._bucket(handle), (STATE,))[0])
        return state is not None and not state.token

    def begin_for_dead(self, old: SessionId, record: bytes | None, successor: str) -> bool:
        """Give a dead id a grace period too, since its browser is getting a new session.

        False means that ``record`` is no longer what that id leads to.
        """
        now = self._clock()
        ended = (unpack(record) or State(b"", now, now, now, now)).ended(now)
        state = self.begun(ended, old.tokens, now)._replace(successor=successor)
        change = Change({STATE: state.pack()}, "", ttl=_REMEMBERED, expect={STATE: record})
        return self._store.commit(old.bucket, change) is Outcome.DONE

    def restart(self, bucket: str) -> None:
        """Count from now, when the response leaves, and not from the rotation."""
        stamps = ((self._clock_id, self._clock()),)
        self._revise(bucket, lambda state: state._replace(stamps=stamps))

    def cancel(self, bucket: str) -> None:
        """The browser is not getting the new id, so its old one is simply dead."""
        self._revise(bucket, lambda state: state._replace(former=(), stamps=(), changed=0.0))

    def _revise(self, bucket: str, revised: Callable[[State], State]) -> None:
        with suppress(StoreError):
            (record,) = self._store.read(bucket, (STATE,))
            if (state := unpack(record)) and state.former:
                self._replace(bucket, record, revised(state), SECONDS)

    def _replace(
        self, bucket: str, record: bytes | None, state: State, ttl: float | None = None
    ) -> None:
        with suppress(StoreError):  # A conflict or a failure only changes how long the period is.
            change = Change({STATE: state.pack()}, ttl=ttl, expect={STATE: record})
            self._store.commit(bucket, change)


def pack_before_login(state: State, old: SessionId, records: Mapping[str, bytes]) -> bytes:
    """The copy of an anonymous session that ``old`` reads in its grace period after a login."""
    copy: bytes = msgpack.packb([state.changed, old.tokens, records])
    return copy


def unpack_before_login(state: State, id: SessionId, copy: bytes | None) -> dict[str, bytes] | None:
    """The records in that copy, if it is ``id``'s and nothing has rotated the session since."""
    changed, tokens, records = msgpack.unpackb(copy) if copy else (None, (), None)
    return records if changed == state.changed and not {*tokens}.isdisjoint(id.tokens) else None


def _identify(clock: Callable[[], float]) -> bytes:
    """The same in all processes that read one clock."""
    name = socket.gethostname()
    with suppress(OSError):
        name += Path("/proc/sys/kernel/random/boot_id").read_text()
    if getattr(clock, "__module__", None) != "time":
        name += str(id(getattr(clock, "__self__", clock)))
    return sha256(name.encode(errors="replace")).digest()[:6]
