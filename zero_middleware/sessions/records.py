"""Finds the session that a request's cookie opens, and reads its records."""

import threading
from collections.abc import Iterable, Sequence

from ..http.visit import Visit
from .carryover import carry_over
from .directory import Directory
from .ids import SessionId, cookie_values
from .life import DROPPED, LIVE, UNSEEN, Life
from .snapshot import Snapshot
from .state import HIDDEN, STATE, State, unpack

_BATCH = 100


class Records:
    """Records in a bucket that only the current id opens. Nothing is loaded until asked for.

    The ids are those in the cookies of ``visit``, unless a ``key`` is given: ``""`` for none.
    """

    #: Sessions that are alive, but closed to this request: their login has lapsed.
    _closed: tuple[SessionId, ...] = ()
    #: The id that the browser has, and the state record last seen there if it opens nothing.
    _came_with: SessionId | None = None
    _dead: bytes | None = None
    _snapshot = Snapshot({}, False)

    def __init__(
        self, directory: Directory, visit: Visit | None = None, key: str | None = None
    ) -> None:
        self.directory = directory
        self.life = Life()
        self.visit = visit
        self._key = key
        self._arrived = visit.arrived if visit else directory.clock()
        self._mutex = threading.RLock()

    @property
    def dropped(self) -> bool:
        return self.life.stage in DROPPED

    @property
    def id(self) -> SessionId | None:
        """That of the live session."""
        return self.life.id if self.resolve() else None

    def resolve(self) -> State | None:
        """Find out whether the cookie names a live session."""
        if self.life.stage is UNSEEN:
            with self._mutex:
                if self.life.stage is UNSEEN:
                    self._find(())
        return self.life.state

    # Reading

    def read(self, key: str, fresh: bool = False) -> bytes | None:
        """The first read brings along the rest of an ordinary session."""
        if not fresh:
            snapshot = self._snapshot
            record = snapshot.records.get(key)
            if record is not None or (snapshot.complete and key not in snapshot.records):
                return record
        with self._mutex:
            if self.life.stage is not UNSEEN:
                return self.read_many((key,), fresh)[0]
            self._find((key,))
            return self._snapshot.records.get(key)

    def read_many(self, keys: Sequence[str], fresh: bool = False) -> list[bytes | None]:
        with self._mutex:
            if self.life.stage is UNSEEN:
                self._load(keys[:_BATCH])
                fresh = False
            wanted = keys if fresh else [key for key in keys if not self._snapshot.knows(key)]
            for start in range(0, len(wanted), _BATCH):
                self._read(wanted[start : start + _BATCH])
            records = {} if fresh and not self.life.state else self._snapshot.records
            return [records.get(key) for key in keys]

    def has(self, key: str) -> bool:
        """Unlike ``read``, this does not fetch a large record that is known to be there."""
        if self.life.stage is UNSEEN:
            self.resolve()
        return key in self._snapshot.records or self.read(key) is not None

    def names(self, fresh: bool = False) -> Iterable[str]:
        """Every key, the hidden ones too, in no order."""
        with self._mutex:
            if fresh or self.life.stage is UNSEEN:
                self._load()
            if not self._snapshot.complete and self.life.state and self.life.id:
                self._snapshot.name(self.directory.store.keys(self.life.id.bucket, ""))
            return () if fresh and not self.life.state else list(self._snapshot.records)

    @property
    def is_small(self) -> bool:
        """Whether listing every key costs no store call."""
        return self._snapshot.complete

    def keys(self, prefix: str, fresh: bool = False) -> list[str]:
        if bucket := self._large_bucket(fresh):
            return _visible(self.directory.store.keys(bucket, prefix))
        names = () if fresh and not self.life.state else self.names()
        return _visible(sorted(key for key in names if key.startswith(prefix)))

    def children(self, prefix: str, fresh: bool = False) -> list[str]:
        if bucket := self._large_bucket(fresh):
            return _visible(self.directory.store.children(bucket, prefix))
        keys = () if fresh and not self.life.state else self.keys(prefix)
        return sorted({key[len(prefix) :].partition("/")[0] for key in keys})

    def _large_bucket(self, fresh: bool) -> str | None:
        """The live session's, if it has too many records for the snapshot to name."""
        with self._mutex:
            if fresh or self.life.stage is UNSEEN:
                self._load()
            id = self.life.id
            return id.bucket if id and self.life.state and not self._snapshot.complete else None

    # Asking the store

    def _read(self, keys: Sequence[str]) -> None:
        if self.life.state and (id := self.life.id):
            record, *found = self.directory.store.read(id.bucket, (STATE, *keys))
            if self._opens(id, record):
                self._snapshot.update(dict(zip(keys, found, strict=True)))
                self._opened()
            else:
                self.life.overtaken(id)

    def _load(self, keys: Sequence[str] = ()) -> None:
        """Take a snapshot that has at least ``keys``."""
        life = self.life
        if life.stage is UNSEEN:
            self._find(keys)
        elif life.stage is LIVE and life.id and not self._peek(life.id, keys):
            life.overtaken(life.id)

    def _peek(self, id: SessionId, keys: Sequence[str]) -> bool:
        records, complete = self.directory.store.peek(id.bucket, (STATE, *keys))
        if not self._opens(id, records.pop(STATE, None)):
            return False
        self._snapshot = Snapshot(records, complete, keys)
        return True

    def _find(self, keys: Sequence[str]) -> None:
        ids = self._presented()
        carried = not ids and bool(ids := self._carried_over())
        dead = []
        for id in ids:
            if self._peek(id, keys):
                self._came_with = id
                if carried:
                    self.life.announce()
                self._opened()
                return
            dead.append((id, self._dead))
        self._settle_on(dead)
        self._came_with, self._snapshot = self.life.id, Snapshot({}, True)

    def _settle_on(self, dead: list[tuple[SessionId, bytes | None]]) -> None:
        """None of the ids opens anything. Was the request too slow, or is it a new visitor?"""
        for id, self._dead in dead:
            state = unpack(self._dead)
            if id in self._closed or not state:
                continue
            handing_over = self.directory.handover.holds_back(id, self._dead, self._arrived)
            if self._arrived < state.changed <= self.directory.clock() and (
                handing_over or not state.token
            ):
                return self.life.overtaken(id)
            if handing_over:
                return self.life.outdated(id)
        first, self._dead = dead[0] if dead else (None, None)
        return self.life.absent(first)

    def _opens(self, id: SessionId, record: bytes | None) -> bool:
        """Take ``id`` as the live one, if this state record says that it is."""
        state, directory = unpack(record), self.directory
        if state and state.is_opened_by(id.tokens) and directory.clock() < directory.end_of(state):
            if not state.owners or record == self.life.record or not self._has_lapsed(state):
                self.life.live(id, state, record)
                return True
            self._closed += (id,)
        self._dead = record
        return False

    def _opened(self) -> None:
        """Called when the store has shown the session to be alive."""

    def _has_lapsed(self, state: State) -> bool:
        """Whether the session belongs to a framework's login that no longer has its user."""
        source = self.visit.source if self.visit else None
        return bool(source and source.login_name() in state.owners and source.user() != state.user)

    # What the request brought

    def _header(self) -> str:
        header: str = self.visit.source.environ.get("HTTP_COOKIE", "") if self.visit else ""
        return header

    def _presented(self) -> list[SessionId]:
        directory = self.directory
        if self._key is not None:
            return directory.signer.verify(None, self._key)
        if not (header := self._header()):
            return []
        return directory.signer.verify(directory.rules.cookie_name(directory.settings), header)

    def _carried_over(self) -> list[SessionId]:
        if (previous := self.directory.rules.previous) is None:
            return []
        key = self._key
        cookies = cookie_values(previous.cookie_name(), self._header()) if key is None else [key]
        found = (carry_over(self.directory, previous, each) for each in [*cookies][:2] if each)
        return next(filter(None, found), [])


def _visible(keys: list[str]) -> list[str]:
    return [key for key in keys if key and not key.startswith(HIDDEN)]
