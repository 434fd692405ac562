"""Finds the session that a request's credentials open, and reads its records."""

import logging
from collections.abc import Iterable, Mapping, Sequence

from ..errors import StoreError
from ..serializers import SEALED
from ..stores import Change, Outcome, Peeked, Store
from ..stores.wrapper import unwrapped
from . import grace, lifetime, mirror
from .credentials import Credentials
from .glance import Glance, has_lapsed
from .identity import Absent, Identity, Lapsed, Live, Overtaken, Replaced, Status, Unloaded
from .ids import SessionId
from .marks import PASSIVE, is_marked
from .migration import migrate, retire_old_cookie, retire_old_copy
from .notices import Notices
from .snapshot import Snapshot
from .state import BEFORE, HIDDEN, MIRROR, SAVES, STATE, State, unpack
from .turn import Turn

logger = logging.getLogger("zero_middleware")

_BATCH = 100
#: Each key is a parameter of one query, and stores limit how many those may be.
_MOST_IN_A_PEEK = 400
_NOTHING_YET = Snapshot({}, False)


class Reader:
    """Asks the store only when it must. Each answer comes with the state, which must still open.

    The caller holds the session's mutex.
    """

    __slots__ = ("_glance", "_ids", "credentials", "directory", "failure", "identity", "snapshot")

    def __init__(self, credentials: Credentials, identity: Identity) -> None:
        self.credentials = credentials
        self.directory = credentials.directory
        self.identity = identity
        self.snapshot = _NOTHING_YET
        #: Why the session could not be loaded. The store is not asked again in this request.
        self.failure: StoreError | None = None
        self._ids: list[SessionId] | None = None
        self._glance: Glance | None = None

    @property
    def notices(self) -> Notices | None:
        """Where the session's events wait. Outside a request they are fired at once."""
        return self.identity.notices if self.credentials.visit else None

    # Loading

    def start_from(self, glance: Glance) -> None:
        self.failure = glance.failure
        if glance.records is None:
            self._glance = glance
            return
        self.snapshot = Snapshot(dict(glance.records), True)
        id, state, record = glance.id, glance.state, glance.record
        self.identity.move(Live(id, state, record) if id and state and record else Absent())

    def start_over(self, status: Status | None, records: Mapping[str, bytes] | None = None) -> None:
        """Move to ``status``, if one is given, with no stored session and only these records."""
        if status is not None:
            self.identity.move(status)
        self.snapshot = Snapshot({**(records or {})}, True)

    def load(self, keys: Sequence[str] = (), turn: Turn | None = None) -> bool:
        """Take a new snapshot that has at least ``keys``. False means that it is another's turn."""
        if live := self.identity.live:
            if not (peeked := self._peek(live.id, keys, turn)):
                return False
            self._check(live.id, peeked[0].pop(STATE, None), Snapshot(*peeked, keys))
        elif type(self.identity.status) is Unloaded:
            if self.failure:
                raise self.failure
            try:
                return self._find(keys, turn)
            except StoreError as error:
                self.failure = error if self.credentials.visit else None
                raise
        return True

    def _peek(self, id: SessionId, keys: Sequence[str], turn: Turn | None) -> Peeked | None:
        glance, self._glance = self._glance, None
        if turn is None and glance and glance.peeked and glance.id == id:
            return glance.peeked
        if turn is None:
            return self.directory.store.peek(id.bucket, (STATE, *keys))
        return turn.peek(id.bucket, (STATE, *keys))

    def _find(self, keys: Sequence[str], turn: Turn | None) -> bool:
        """Try the request's own ids, and then those that stand for a previous engine's cookie."""
        credentials, previous = self.credentials, self.directory.rules.previous
        if self._ids is None:
            self._ids = credentials.ids()
            if previous and previous.is_signed and not self._ids:
                self._ids = mirror.companion_ids(credentials, previous) or []
        closed: list[Status] = []
        if (opened := self._open(self._ids, keys, turn, closed)) is not None:
            return opened
        if previous and all(id.is_adopted for id in self._ids) and (ids := migrate(credentials)):
            self._ids, closed = ids, []
            if (opened := self._open(ids, keys, turn, closed)) is not None:
                return opened
        self.snapshot = Snapshot({}, True)
        self.identity.move(self._why_closed(closed))
        return True

    def _open(
        self, ids: list[SessionId], keys: Sequence[str], turn: Turn | None, closed: list[Status]
    ) -> bool | None:
        """As ``load``, but None if no id opens a session. Each is then added to ``closed``."""
        for id in ids:
            glance = self._glance if turn is None else None
            asked = (SAVES, glance.key) if glance and glance.id == id else keys
            if not (peeked := self._peek(id, keys, None if closed else turn)):
                return False
            status = self._status(id, peeked[0].pop(STATE, None))
            if type(status) is Live and self.directory.rules.previous:
                status, peeked = self._with_previous(status, peeked, keys)
            if type(status) is Live:
                self.identity.move(status)
                self.snapshot = Snapshot(*peeked, asked)
                self._note_use()
                # If a dead cookie came first, the turn is yet to be taken in the right session.
                return not (closed and turn)
            closed.append(status)
        return None

    def _with_previous(
        self, live: Live, peeked: Peeked, keys: Sequence[str]
    ) -> tuple[Status, Peeked]:
        """The session once it has caught up with the previous engine."""
        directory, id = self.directory, live.id
        kept, seen = directory.kept_engine, peeked[0].get(MIRROR)
        if seen is None and (kept or (id.is_adopted and not peeked[1])):
            (seen,) = directory.store.read(id.bucket, (MIRROR,))
        if kept:
            if not mirror.pull(directory, kept, id, seen):
                return live, peeked
        elif not (seen and retire_old_copy(directory, id, seen)):
            return retire_old_cookie(directory, live), peeked
        peeked = directory.store.peek(id.bucket, (STATE, *keys))
        status = self._status(id, peeked[0].pop(STATE, None))
        # An old worker's logout came before this request, though we have only just ended ours.
        return status if type(status) is Live else Absent(id), peeked

    def _why_closed(self, closed: list[Status]) -> Status:
        """No id opens a session. Is the request behind a rotation, or is it a new visitor?"""
        directory, arrived = self.directory, self.credentials.arrived
        for each in closed:
            if type(each) is Absent and each.id and (state := unpack(each.record)):
                in_grace = directory.grace.covers(each.id, each.record, arrived)
                if in_grace and (before := self.before_login(each.id, state)):
                    self.snapshot = Snapshot({**before}, True)
                if arrived < state.changed <= directory.clock():
                    return Overtaken(each.id, each.record)
                if in_grace:
                    return Replaced(each.id, each.record)
        return closed[0] if closed else Absent()

    def before_login(self, id: SessionId, state: State) -> dict[str, bytes] | None:
        """The records that ``id`` opened, if the session was anonymous and has just logged in."""
        if not (self.directory.rules.drop_in and state.token):
            return None
        (copy,) = self.directory.store.read(id.bucket, (BEFORE,))
        is_readable = copy and not copy.startswith(SEALED)
        return grace.unpack_before_login(state, id, copy) if is_readable else None

    def _status(self, id: SessionId, record: bytes | None) -> Status:
        """What this state record means to a request that has ``id``."""
        state, directory = unpack(record), self.directory
        if not (record and state and state.is_opened_by(id.tokens)):
            return Absent(id, record)
        if directory.clock() >= directory.end_of(state):
            return Absent(id, record)
        live = self.identity.live
        if (
            state.owners
            and not (live and live.record == record)
            and has_lapsed(state, self.credentials.visit)
        ):
            return Lapsed(id)
        return Live(id, state, record)

    def _check(self, id: SessionId, record: bytes | None, snapshot: Snapshot | None = None) -> bool:
        """Follow the live session to the state that the store now has. False if it has gone."""
        status = self._status(id, record)
        if type(status) is not Live:
            self.identity.move(Overtaken(id, record))
            return False
        self.identity.move(status)
        self.snapshot = snapshot or self.snapshot
        return True

    def load_after_conflict(self, change: Change) -> None:
        """Take a new snapshot with the keys that ``change`` depended on. The rest come later."""
        self.load(list(change.expect)[:_MOST_IN_A_PEEK])

    def values_to_copy(self) -> dict[str, bytes]:
        """The fetched records, less those that make sense only in this session."""
        records = self.snapshot.fetched()
        return {key: each for key, each in records.items() if key not in (BEFORE, MIRROR)}

    def fetch(self, keys: Sequence[str]) -> None:
        """Bring these records up to date in the snapshot. With no keys, just the state."""
        for start in range(0, len(keys) or 1, _BATCH):
            if live := self.identity.live:
                batch = keys[start : start + _BATCH]
                record, *found = self.directory.store.read(live.id.bucket, (STATE, *batch))
                if self._check(live.id, record):
                    self.snapshot.update(dict(zip(batch, found, strict=True)))
                    self._note_use()

    def fetch_all(self) -> None:
        """Complete the snapshot, large records and all."""
        snapshot, live = self.snapshot, self.identity.live
        if live and not snapshot.complete:
            records: dict[str, bytes | None] = {**self.directory.store.read_all(live.id.bucket)}
            self._check(live.id, records.pop(STATE, None), Snapshot(records, True))
        elif missing := [key for key, record in snapshot.records.items() if record is None]:
            self.fetch(missing)

    def fetch_all_if_cheap(self) -> None:
        """A store with no ``peek`` of its own would take a call for each key that is read."""
        if getattr(unwrapped(self.directory.store).peek, "__func__", None) is Store.peek:
            self.fetch_all()

    # Reading

    def read_many(self, keys: Sequence[str], fresh: bool = False) -> list[bytes | None]:
        if type(self.identity.status) is Unloaded:
            fresh = fresh and self._glance is not None
            self.load(keys[:_BATCH])
        if wanted := keys if fresh else [key for key in keys if not self.snapshot.knows(key)]:
            self.fetch(wanted)
        records = {} if fresh and not self.identity.live else self.snapshot.records
        return [records.get(key) for key in keys]

    def names(self, fresh: bool = False) -> Iterable[str]:
        """Every key, the hidden ones too, in no order."""
        if bucket := self._large_bucket(fresh):
            self.snapshot.name(self.directory.store.keys(bucket, ""))
        return self._known_names(fresh)

    def keys(self, prefix: str, fresh: bool = False) -> list[str]:
        if bucket := self._large_bucket(fresh):
            return _visible(self.directory.store.keys(bucket, prefix))
        return _visible(sorted(key for key in self._known_names(fresh) if key.startswith(prefix)))

    def children(self, prefix: str, fresh: bool = False) -> list[str]:
        if bucket := self._large_bucket(fresh):
            return _visible(self.directory.store.children(bucket, prefix))
        keys = _visible(key for key in self._known_names(fresh) if key.startswith(prefix))
        return sorted({key[len(prefix) :].partition("/")[0] for key in keys})

    def _known_names(self, fresh: bool) -> list[str]:
        return [] if fresh and not self.identity.live else list(self.snapshot.records)

    def _large_bucket(self, fresh: bool) -> str | None:
        """The live session's bucket, if it has too many records for the snapshot to name."""
        if fresh or type(self.identity.status) is Unloaded:
            self.load()
        live = self.identity.live
        return live.id.bucket if live and not self.snapshot.complete else None

    # Use

    def _note_use(self) -> None:
        if not self.directory.records_use_with_response:
            self.record_use()

    def record_use(self) -> None:
        """Keep the session from idling out, if that is due."""
        directory, live, visit = self.directory, self.identity.live, self.credentials.visit
        now = directory.clock()
        if not (live and visit and now >= lifetime.use_due_at(live.state, directory.settings)):
            return
        if now >= directory.end_of(live.state) or is_marked(visit, PASSIVE):
            return
        state = lifetime.used(live.state, directory.settings, now)
        put = {STATE: (record := state.pack()), **self.leftovers(state, now)}
        change = Change(put, ttl=max(state.expires - now, 0.0), expect={STATE: live.record})
        try:  # A conflict means that another request has just done it.
            if directory.store.commit(live.id.bucket, change) is Outcome.DONE:
                self.identity.move(Live(live.id, state, record))
        except StoreError as error:  # A full disk need not stop people from reading.
            logger.warning("A session's use was not recorded: %s", error)
        else:
            directory.tidy()

    def leftovers(self, state: State, now: float) -> dict[str, bytes | None]:
        """What any write may as well remove: the copy from before a login, once nobody reads it."""
        may_be_there = BEFORE in self.snapshot.records or not self.snapshot.complete
        is_over = state.changed and now > state.changed + grace.LONG_OVER
        return {BEFORE: None} if may_be_there and is_over else {}


def _visible(keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key and not key.startswith(HIDDEN)]
