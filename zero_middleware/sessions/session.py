"""One request's view of its session."""

import logging
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InvalidOperation, StoreError
from ..stores import Change, Outcome
from .ids import handle_of, new_id, token_of
from .state import STATE, State, unpack

if TYPE_CHECKING:
    from ..scope import Scope

logger = logging.getLogger("zero_middleware")


class Session:
    """Records in a bucket that only the current id opens. Nothing is loaded until asked for.

    Every write is conditional on the state record that this request last saw, which is how
    a session that another request has ended stays ended.
    """

    #: The live session, if there is one.
    state: State | None = None
    #: Another request ended the session or replaced its id while this one was running.
    dropped = False
    #: The cookie to send: a signed id, ``""`` to remove it, or None for no change.
    outgoing: str | None = None

    _resolved = False
    _id: str | None = None  # Of the session, or reserved for one that has only been locked.
    _handle = ""
    _bucket = ""
    _record: bytes | None = None  # ``state`` as it is stored.
    _recheck_at = 0.0
    _complete = False  # Whether ``_cache`` has every record.
    _superseded = False
    _logged_in: str | None = None

    def __init__(self, scope: "Scope", cookies: Sequence[str], started: float) -> None:
        self.scope = scope
        self._runtime = scope.runtime
        self._cookies = cookies
        self._started = started
        self._cache: dict[str, bytes | None] = {}
        self._mutex = threading.RLock()

    # Reading

    def read(self, key: str, fresh: bool = False) -> bytes | None:
        """The first key costs a read of that key; the second, a snapshot of the rest."""
        with self._mutex:
            if fresh or not self._resolved:
                self._load((key,))
                return self._cache.get(key) if self.state else None
            if key not in self._cache and not self._complete:
                self._load(None if self._cache else (key,))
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
            if not self._resolved:
                self._load(())
            return self.state

    @property
    def resolved(self) -> bool:
        return self._resolved

    @property
    def handle(self) -> str | None:
        return self._handle if self.resolve() else None

    @property
    def cookie(self) -> str | None:
        """The value that opens the live session."""
        if not self.resolve() or self._id is None:
            return None
        return self.outgoing or next(each for each in self._cookies if each.startswith(self._id))

    @property
    def bucket(self) -> str:
        """Where the session is, or will be once a write makes it."""
        with self._mutex:
            self.resolve()
            if self._id is None:
                self._use(new_id())
            return self._bucket

    def _use(self, session_id: str) -> None:
        self._id = session_id
        self._handle = handle_of(session_id)
        self._bucket = self._runtime.directory.bucket(self._handle)

    def _load(self, keys: Sequence[str] | None) -> None:
        """Read the state with ``keys``, or with every record, in one store call."""
        if self._resolved:
            if self.state and not self._fetch(keys):
                self.dropped = True
        else:
            ended_meanwhile = None
            for session_id in self._runtime.signer.verify(self._cookies):
                self._use(session_id)
                if self._fetch(keys):
                    break
                if (state := unpack(self._record)) and state.changed > self._started:
                    ended_meanwhile = session_id
            else:
                self._id = None
                if ended_meanwhile:
                    self._use(ended_meanwhile)
                    self.dropped = True
            self._resolved = True
        if not self.state:
            self._complete = True

    def _fetch(self, keys: Sequence[str] | None) -> bool:
        runtime, settings = self._runtime, self._runtime.settings
        records: dict[str, Any]
        if keys is None:
            records = runtime.store.read_all(self._bucket)
            self._record = records.pop(STATE, None)
        else:
            self._record, *values = runtime.store.read(self._bucket, (STATE, *keys))
            records = dict(zip(keys, values, strict=True))
        state, now = unpack(self._record), settings.clock()
        self.state = None
        if not state or state.token != token_of(self._id or ""):
            self._superseded = bool(state and state.token)
            return False
        # The settings may have been tightened since the state was written.
        if now >= min(
            state.expires, state.used + settings.idle_timeout, state.created + runtime.lifetime
        ):
            return False
        self._adopt(state)
        if keys is None:
            self._cache, self._complete = records | self._cache, True
        else:
            self._cache.update(records)
        if now >= self._recheck_at:
            self._record_use(state)
        return True

    def _adopt(self, state: State) -> None:
        # Use is recorded once in a tenth of the idle timeout, so most reads write nothing.
        idle = min(self._runtime.settings.idle_timeout, state.own_idle)
        self.state = state
        self._recheck_at = min(state.used + idle / 10, state.expires)

    def _record_use(self, state: State) -> None:
        try:
            self._save_state(state)  # A conflict means that another request has just done it.
        except StoreError as error:  # A full disk need not stop people from reading.
            logger.warning("A session's use was not recorded: %s", error)
        else:
            self._runtime.directory.tidy()

    # Writing

    def write(self, change: Change) -> Outcome | None:
        """Apply ``change``, making the session if need be. None means that it was dropped."""
        with self._mutex:
            settings = self._runtime.settings
            if not self._resolved or settings.clock() >= self._recheck_at:
                self._load(())
            keys = list(change.put.items())
            change.max_records = settings.max_session_keys + 1
            outcome = None
            if self.state:
                outcome = self._write_existing(change)
            elif not self.dropped:
                writes = any(value is not None for _, value in keys)
                outcome = self._create(change, self.scope.user()) if writes else Outcome.DONE
            if outcome is Outcome.DONE:
                if (prefix := change.clear) is not None:
                    self._cache = {k: v for k, v in self._cache.items() if not k.startswith(prefix)}
                self._cache.update(keys)
            return outcome

    def _write_existing(self, change: Change) -> Outcome | None:
        while self.state:
            seen = change.expect[STATE] = self._record
            if change.clear == "":
                change.put[STATE] = seen
            outcome = self._runtime.store.commit(self._bucket, change)
            if outcome is Outcome.CONFLICT:
                self._load(())
                if self._record != seen or not self.state:
                    continue
            self._runtime.directory.tidy(len(change.put))
            return outcome
        return None

    def _save_state(self, state: State, change: Change | None = None) -> Outcome:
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
        outcome = self._runtime.store.commit(self._bucket, change)
        if outcome is Outcome.DONE:
            self._record = record
            self._adopt(state)
        return outcome

    def _sign(self, session_id: str) -> str:
        if not self.scope.can_send_cookie:
            raise InvalidOperation(
                "the session needs a new cookie, but the response's headers have left; make the"
                " first write to /user, or log in, before the response starts"
            )
        return self._runtime.signer.sign(session_id)

    def _create(self, change: Change, user: str | None) -> Outcome:
        session_id = self._id or new_id()
        cookie = self._sign(session_id)
        self._use(session_id)
        self._record = None
        now = self._runtime.settings.clock()
        state = State(token_of(session_id), now, now + self._runtime.lifetime, now, now, user=user)
        if user is not None:
            self._runtime.directory.add(user, self._handle, state.deadline)
        self._id = None  # If the reply is lost, a second try must not meet the first.
        outcome = self._save_state(state, change)
        self._id = session_id
        if outcome is Outcome.DONE:
            self.outgoing = cookie
            self._runtime.directory.tidy()
        return outcome

    def _revise(self, revise: Callable[[State], State], session_id: str) -> bool:
        """Change the state of the live session, and send its cookie anew."""
        cookie = self._sign(session_id)
        while self.state:
            if self._save_state(revise(self.state)) is Outcome.DONE:
                self._id, self.outgoing = session_id, cookie
                return True
            self._load(())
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
            session_id = new_id(self._id)
            changes |= {"token": token_of(session_id), "changed": self._runtime.settings.clock()}
            return self._revise(lambda state: state._replace(**changes), session_id)

    def limit(self, **limits: Any) -> None:
        """Set the session's ``own_idle``, ``own_deadline`` or ``persistent``."""
        with self._mutex:
            state = self.resolve()
            if state and self._id and state._replace(**limits) != state:
                self._revise(lambda state: state._replace(**limits), self._id)

    def login(self, user: str) -> bool:
        """Tag the session with ``user``, under a new id and with a new life."""
        with self._mutex:
            state = self.resolve()
            if state and self._logged_in == user:
                return True
            if state and state.user not in (None, user):
                self.end()
            elif state:
                now = self._runtime.settings.clock()
                deadline = now + self._runtime.lifetime
                self._runtime.directory.add(user, self._handle, deadline)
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
            if self.resolve() or self.dropped:
                self._runtime.directory.end(self._handle)
            self._forget()
            self.outgoing = "" if self._cookies or self.outgoing else None

    def _forget(self) -> None:
        self.state = self._id = self._logged_in = None
        self._cache, self._complete, self.dropped = {}, True, False
