"""The records of one request's session."""

import logging
import threading
from collections.abc import Sequence

from ..errors import InvalidOperation, StoreError
from ..http.visit import Visit
from ..stores import Change, Outcome
from . import lifetime
from .directory import Directory
from .ids import SessionId
from .life import OVERTAKEN, UNSEEN, Life
from .state import STATE, State, unpack

logger = logging.getLogger("zero_middleware")


class Records:
    """Records in a bucket that only the current id opens. Nothing is loaded until asked for.

    Every write is conditional on the state record that this request last saw, which is how
    a session that another request has ended stays ended. ``cookies`` is the ``Cookie`` header.
    """

    def __init__(self, directory: Directory, cookies: str, visit: Visit | None = None) -> None:
        self.directory = directory
        self.life = Life()
        self.visit = visit
        self._cookies = cookies
        self._started = visit.arrived if visit else directory.settings.clock()
        self._mutex = threading.RLock()
        self._cache: dict[str, bytes | None] = {}
        self._complete = False  # Whether ``_cache`` has every record.
        self._found: State | None = None  # The last state read, live or not.

    @property
    def dropped(self) -> bool:
        return self.life.stage is OVERTAKEN

    # Reading

    def read(self, key: str, fresh: bool = False) -> bytes | None:
        """The first key costs a read of that key; the second, a snapshot of the rest."""
        with self._mutex:
            if fresh or self.life.stage is UNSEEN:
                self._load(key)
                return self._cache.get(key) if self.life.state else None
            if key not in self._cache and not self._complete:
                self._load(None if self._cache else key)
            return self._cache.get(key)

    def keys(self, prefix: str, fresh: bool = False) -> list[str]:
        with self._mutex:
            if fresh:
                self._cache, self._complete = {}, False
            if not self._complete:
                self._load(None)
            records = self._cache.items()
            return sorted(k for k, v in records if v is not None and k.startswith(prefix))

    def children(self, prefix: str, fresh: bool = False) -> list[str]:
        return sorted({key[len(prefix) :].partition("/")[0] for key in self.keys(prefix, fresh)})

    def read_many(self, keys: Sequence[str], fresh: bool = False) -> list[bytes | None]:
        self.keys("", fresh)
        return [self.read(key) for key in keys]

    def resolve(self) -> State | None:
        """Find out whether the cookie names a live session."""
        with self._mutex:
            if self.life.stage is UNSEEN:
                self._load(STATE)
            return self.life.state

    @property
    def id(self) -> SessionId | None:
        """That of the live session."""
        return self.life.id if self.resolve() else None

    @property
    def bucket(self) -> str:
        """Where the session is, or will be once a write makes it."""
        with self._mutex:
            self.resolve()
            session_id = self.life.id or self.directory.signer.new_id()
            self.life.reserve(session_id)
            return session_id.bucket

    def _load(self, key: str | None) -> None:
        """Read the state and ``key``, or with None every record, in one store call."""
        life, directory = self.life, self.directory
        if life.stage is UNSEEN:
            ended_meanwhile = None
            for session_id in directory.signer.verify(
                directory.settings.cookie_name, self._cookies
            ):
                if self._fetch(session_id, key):
                    return
                if self._found and self._found.changed > self._started:
                    ended_meanwhile = session_id
            life.overtaken(ended_meanwhile) if ended_meanwhile else life.absent()
        elif life.state and life.id and not self._fetch(life.id, key):
            life.overtaken(life.id)
        if not life.state:
            self._complete = True

    def _fetch(self, session_id: SessionId, key: str | None) -> bool:
        store, settings = self.directory.store, self.directory.settings
        if key is None:
            records = store.read_all(session_id.bucket)
            stored = records.pop(STATE, None)
        else:
            stored, record = store.read(session_id.bucket, (STATE, key))
        state = self._found = unpack(stored)
        if not state or state.token != session_id.token:
            return False
        if not lifetime.is_alive(state, settings, now := settings.clock()):
            return False
        self.life.live(session_id, state, stored)
        if key is None:
            self._cache, self._complete = {**records, **self._cache}, True
        elif key != STATE:
            self._cache[key] = record
        if lifetime.use_is_due(state, settings, now):
            self._record_use(session_id, state)
        return True

    def _record_use(self, session_id: SessionId, state: State) -> None:
        try:
            self._save_state(session_id, state)  # A conflict: another request has just done it.
        except StoreError as error:  # A full disk need not stop people from reading.
            logger.warning("A session's use was not recorded: %s", error)
        else:
            self.directory.tidy()

    # Writing

    def write(self, change: Change) -> Outcome | None:
        """Apply ``change``, making the session if need be. None means that it was dropped."""
        with self._mutex:
            directory = self.directory
            state, now = self.life.state, directory.settings.clock()
            if (
                not state
                or now >= state.expires
                or lifetime.use_is_due(state, directory.settings, now)
            ):
                self._load(STATE)
            records = change.put.copy()
            change.max_records = directory.settings.max_session_keys + 1
            while self.life.state and self.life.id:
                seen = change.expect[STATE] = self.life.record
                if change.clear == "":
                    change.put[STATE] = seen
                outcome = directory.store.commit(self.life.id.bucket, change)
                if outcome is not Outcome.CONFLICT:
                    directory.tidy(len(records))
                    break
                self._load(STATE)
                if self.life.state and self.life.record == seen:  # So the conflict is the caller's.
                    break
            else:
                if self.dropped:
                    return None
                writes = any(record is not None for record in records.values())
                outcome = self._create(change, self._user()) if writes else Outcome.DONE
            if outcome is Outcome.DONE:
                if (prefix := change.clear) is not None:
                    self._cache = {k: v for k, v in self._cache.items() if not k.startswith(prefix)}
                self._cache.update(records)
            return outcome

    def _save_state(
        self, session_id: SessionId, state: State, change: Change | None = None
    ) -> Outcome:
        """Store ``state`` as used just now, unless the stored one has changed."""
        now = self.directory.settings.clock()
        state = lifetime.used(state, self.directory.settings, now)
        change = change or Change()
        record = change.put[STATE] = state.pack()
        change.expect[STATE] = self.life.record
        change.ttl = max(state.expires - now, 0.0)
        outcome = self.directory.store.commit(session_id.bucket, change)
        if outcome is Outcome.DONE:
            self.life.live(session_id, state, record)
        return outcome

    def _user(self) -> str | None:
        """Who the framework says is logged in, to tag a session that starts after the login."""
        return self.visit.source.user() if self.visit else None

    def _check_cookie_can_go(self) -> None:
        if self.visit and not self.visit.can_send_cookie():
            raise InvalidOperation(
                "the session needs a new cookie, but the response's headers have left; make the"
                " first write to /user, or log in, before the response starts"
            )

    def _create(self, change: Change, user: str | None) -> Outcome:
        self._check_cookie_can_go()
        session_id = self.life.id or self.directory.signer.new_id()
        self.life.reserve(None)  # If the reply is lost, a second try takes another id.
        now = self.directory.settings.clock()
        state = State(
            session_id.token, now, now + lifetime.span(self.directory.settings), now, now, user=user
        )
        if user is not None:
            self.directory.add(user, session_id.handle, state.deadline)
        outcome = self._save_state(session_id, state, change)
        self.life.reserve(session_id)
        if outcome is Outcome.DONE:
            self.life.announce()
            self.directory.tidy()
        return outcome
