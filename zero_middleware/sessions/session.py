"""One request's view of its session."""

import logging
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..errors import InvalidOperation, StoreError
from ..stores import Change, Outcome
from .ids import SessionId
from .state import STATE, State, unpack

if TYPE_CHECKING:
    from ..scope import Scope

logger = logging.getLogger("zero_middleware")


class Session:
    """Records in a bucket that only the current id opens. Nothing is loaded until asked for.

    Every write is conditional on the state record that this request last saw, which is how
    a session that another request has ended stays ended. ``cookies`` is the ``Cookie`` header.
    """

    def __init__(self, scope: "Scope", cookies: str, started: float) -> None:
        self.scope = scope
        #: Whether the store has been asked about the cookie yet.
        self.resolved = False
        #: The live session, if there is one.
        self.state: State | None = None
        #: Another request ended the session or replaced its id while this one was running.
        self.dropped = False
        #: The cookie to send: a signed id, ``""`` to remove it, or None for no change.
        self.outgoing: str | None = None

        self._runtime = scope.runtime
        self._cookies = cookies
        self._started = started
        self._mutex = threading.RLock()
        self._id: SessionId | None = None  # Also reserved for a session that is only locked.
        self._record: bytes | None = None  # ``state`` as it is stored.
        self._recheck_at = 0.0
        self._cache: dict[str, bytes | None] = {}
        self._complete = False  # Whether ``_cache`` has every record.
        self._superseded = False
        self._logged_in: str | None = None

    # Reading

    def read(self, key: str, fresh: bool = False) -> bytes | None:
        """The first key costs a read of that key; the second, a snapshot of the rest."""
        with self._mutex:
            if fresh or not self.resolved:
                self._load(key)
                return self._cache.get(key) if self.state else None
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

    def resolve(self) -> State | None:
        """Find out whether the cookie names a live session."""
        with self._mutex:
            if not self.resolved:
                self._load(STATE)
            return self.state

    @property
    def id(self) -> SessionId | None:
        """That of the live session."""
        return self._id if self.resolve() else None

    @property
    def bucket(self) -> str:
        """Where the session is, or will be once a write makes it."""
        with self._mutex:
            self.resolve()
            self._id = self._id or self._runtime.signer.new_id()
            return self._id.bucket

    def _load(self, key: str | None) -> None:
        """Read the state and ``key``, or with None every record, in one store call."""
        if not self.resolved:
            name, ended_meanwhile = self._runtime.settings.cookie_name, None
            for session_id in self._runtime.signer.verify(name, self._cookies):
                if self._fetch(session_id, key):
                    self._id, self.resolved = session_id, True
                    return
                if (state := unpack(self._record)) and state.changed > self._started:
                    ended_meanwhile = session_id
            self._id, self.dropped, self.resolved = ended_meanwhile, bool(ended_meanwhile), True
        elif self.state and self._id and not self._fetch(self._id, key):
            self.dropped = True
        if not self.state:
            self._complete = True

    def _fetch(self, session_id: SessionId, key: str | None) -> bool:
        runtime = self._runtime
        if key is None:
            records = runtime.store.read_all(session_id.bucket)
            self._record = records.pop(STATE, None)
        else:
            self._record, record = runtime.store.read(session_id.bucket, (STATE, key))
        state = unpack(self._record)
        if not state or state.token != session_id.token:
            self.state, self._superseded = None, bool(state and state.token)
            return False
        now, idle = runtime.settings.clock(), runtime.settings.idle_timeout
        # The settings may have been tightened since the state was written.
        if (
            now >= state.expires
            or now >= state.used + idle
            or now >= state.created + runtime.lifetime
        ):
            self.state = None
            return False
        self.state = state
        if key is None:
            self._cache, self._complete = {**records, **self._cache}, True
        elif key != STATE:
            self._cache[key] = record
        # Use is recorded once in a tenth of the idle timeout, so most reads write nothing.
        self._recheck_at = state.used + (idle if idle < state.own_idle else state.own_idle) / 10
        if now >= self._recheck_at:
            self._record_use(session_id, state)
        return True

    def _record_use(self, session_id: SessionId, state: State) -> None:
        try:
            self._save_state(session_id, state)  # A conflict: another request has just done it.
        except StoreError as error:  # A full disk need not stop people from reading.
            logger.warning("A session's use was not recorded: %s", error)
        else:
            self._runtime.directory.tidy()

    # Writing

    def write(self, change: Change) -> Outcome | None:
        """Apply ``change``, making the session if need be. None means that it was dropped."""
        with self._mutex:
            runtime = self._runtime
            state, now = self.state, runtime.settings.clock()
            if not state or now >= state.expires or now >= self._recheck_at:
                self._load(STATE)
            records = change.put.copy()
            change.max_records = runtime.settings.max_session_keys + 1
            while self.state and self._id:
                seen = change.expect[STATE] = self._record
                if change.clear == "":
                    change.put[STATE] = seen
                outcome = runtime.store.commit(self._id.bucket, change)
                if outcome is not Outcome.CONFLICT:
                    runtime.directory.tidy(len(records))
                    break
                self._load(STATE)
                if self.state and self._record == seen:  # So the conflict is the caller's.
                    break
            else:
                if self.dropped:
                    return None
                writes = any(record is not None for record in records.values())
                outcome = self._create(change, self.scope.user()) if writes else Outcome.DONE
            if outcome is Outcome.DONE:
                if (prefix := change.clear) is not None:
                    self._cache = {k: v for k, v in self._cache.items() if not k.startswith(prefix)}
                self._cache.update(records)
            return outcome

    def _save_state(
        self, session_id: SessionId, state: State, change: Change | None = None
    ) -> Outcome:
        """Store ``state`` as used just now, unless the stored one has changed."""
        settings = self._runtime.settings
        now = settings.clock()
        idle = min(settings.idle_timeout, state.own_idle)
        state = state._replace(
            used=now, expires=min(now + idle, state.deadline, state.own_deadline)
        )
        change = change or Change()
        record = change.put[STATE] = state.pack()
        change.expect[STATE] = self._record
        change.ttl = max(state.expires - now, 0.0)
        outcome = self._runtime.store.commit(session_id.bucket, change)
        if outcome is Outcome.DONE:
            self._record, self.state, self._recheck_at = record, state, now + idle / 10
        return outcome

    def _check_cookie_can_go(self) -> None:
        if not self.scope.can_send_cookie:
            raise InvalidOperation(
                "the session needs a new cookie, but the response's headers have left; make the"
                " first write to /user, or log in, before the response starts"
            )

    def _create(self, change: Change, user: str | None) -> Outcome:
        self._check_cookie_can_go()
        session_id = self._id or self._runtime.signer.new_id()
        self._id = self._record = None  # If the reply is lost, a second try takes another id.
        now = self._runtime.settings.clock()
        state = State(session_id.token, now, now + self._runtime.lifetime, now, now, user=user)
        if user is not None:
            self._runtime.directory.add(user, session_id.handle, state.deadline)
        outcome = self._save_state(session_id, state, change)
        self._id = session_id
        if outcome is Outcome.DONE:
            self.outgoing = session_id.cookie
            self._runtime.directory.tidy()
        return outcome

    def _revise(self, session_id: SessionId, changes: Mapping[str, Any]) -> bool:
        """Change the state of the live session, and send its cookie anew."""
        self._check_cookie_can_go()
        while self.state:
            if self._save_state(session_id, self.state._replace(**changes)) is Outcome.DONE:
                self._id, self.outgoing = session_id, session_id.cookie
                return True
            self._load(STATE)
        return False

    # The session's life

    def start(self) -> bool:
        """Make the session now, if there is none."""
        with self._mutex:
            if not self.resolve() and not self.dropped:
                self._create(Change(), self.scope.user())
            return not self.dropped

    def regenerate(self, **changes: Any) -> bool:
        with self._mutex:
            if not self.resolve():
                return not self.dropped
            new = self._runtime.signer.new_id(replacing=self._id)
            now = self._runtime.settings.clock()
            return self._revise(new, {**changes, "token": new.token, "changed": now})

    def limit(self, **limits: Any) -> None:
        """Set the session's ``own_idle``, ``own_deadline`` or ``persistent``."""
        with self._mutex:
            state = self.resolve()
            if state and self._id and state._replace(**limits) != state:
                self._revise(self._id, limits)

    def login(self, user: str) -> bool:
        """Tag the session with ``user``, under a new id and with a new life."""
        with self._mutex:
            state = self.resolve()
            if state and self._logged_in == user:
                return True
            if state and state.user not in (None, user):
                self.end()
            elif state and self._id:
                now = self._runtime.settings.clock()
                deadline = now + self._runtime.lifetime
                self._runtime.directory.add(user, self._id.handle, deadline)
                self.regenerate(user=user, created=now, deadline=deadline)
            # A form sent twice logs in twice, and the browser keeps only the second answer.
            # After a logout, though, a login in flight must not bring the user back.
            if self.dropped and self._superseded:
                self._forget()
            if not self.state and not self.dropped:
                self._create(Change(), user)
            self._logged_in = user
            return not self.dropped

    def end(self) -> None:
        with self._mutex:
            # Also when dropped: a request that replaced the id meanwhile must not undo a logout.
            if (self.resolve() or self.dropped) and self._id:
                self._runtime.directory.end(self._id.handle)
            self._forget()
            presented = f"{self._runtime.settings.cookie_name}=" in self._cookies
            self.outgoing = "" if presented or self.outgoing else None

    def _forget(self) -> None:
        self.state = self._id = self._logged_in = None
        self._cache, self._complete, self.dropped = {}, True, False
