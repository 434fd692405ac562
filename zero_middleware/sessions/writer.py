"""Writes a session's records and its state in one commit, starting the session if need be."""

from ..errors import InvalidOperation
from ..stores import Change, Outcome
from . import grace, mirror, revision
from .identity import Absent, Live, Replaced
from .ids import SessionId
from .notices import END, LOGIN, START, Notice
from .reader import Reader
from .recovery import recover
from .revision import Plan, Step
from .state import BEFORE, BOOKKEEPING, MIRROR, STATE, State, unpack
from .turn import Turn


class Writer:
    """Every write is conditional on the state record that this request last saw.

    That is how a session that another request has ended stays ended. The caller holds the
    session's mutex.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._credentials = reader.credentials
        self._directory = reader.directory
        self._identity = reader.identity
        self.plan = Plan()
        #: The bucket in which this request has begun a grace period, and when.
        self.grace_begun: tuple[str, float] | None = None
        #: The records of an anonymous session, as they were when this request rotated its id.
        self._anonymous: dict[str, bytes] | None = None
        #: Every record that this request has popped. The copy from before a login has them too.
        self.popped: dict[str, bytes] = {}

    def write(self, change: Change, turn: Turn | None) -> Outcome | None:
        """Apply ``change`` and the plan. None means that they were dropped."""
        identity, outcome, before = self._identity, None, self._identity.live
        while outcome is None:
            if identity.live:
                outcome = self._update(identity.live, change, turn)
            elif not identity.drops_writes:
                outcome = self._create(change)
            elif not recover(self._reader, self.plan, change):
                # If a new id is all that was asked for, keep it: a later write starts a session.
                self.plan = Plan(None if self.plan.step or change.put else self.plan.id)
                return None
        if outcome is Outcome.DONE:
            self._reader.snapshot.update(change.put, change.clear)
            has_written = change.put or change.clear is not None or identity.live != before
            if has_written and (kept := self._directory.kept_engine) and identity.live:
                mirror.push(self._directory, kept, identity.live.id)
        return outcome

    def _update(self, live: Live, change: Change, turn: Turn | None) -> Outcome | None:
        """None means that the state was not as this request knew it, and has been read again."""
        if self.plan.id and self._directory.rules.drop_in and not self._identity.has_new_id:
            self._anonymous = self._records_if_anonymous(live)
            if not self._is_still(live):
                return None
        id, state = revision.revised(self._credentials, self._identity, self.plan)
        if state is not live.state:
            outcome = self._commit_state(id, state, change, live, turn)
        elif change.put or change.expect or change.clear is not None:
            state_again = {STATE: live.record} if change.clear == "" else {}
            outcome = self._commit(id, change, state_again, live, turn)
        else:
            outcome = Outcome.DONE
        if outcome is Outcome.CONFLICT:
            self._reader.load_after_conflict(change)
            return outcome if self._is_still(live) else None
        if outcome is Outcome.DONE:
            self.plan = Plan()
            self._directory.tidy(len(change.put))
        return outcome

    def _is_still(self, live: Live) -> bool:
        return self._identity.live is not None and self._identity.live.record == live.record

    def _records_if_anonymous(self, live: Live) -> dict[str, bytes] | None:
        if live.state.user is not None:
            return None
        self._reader.fetch_all()
        records = self._reader.values_to_copy() | self.popped
        return None if self._directory.rules.has_login(records) else records

    def _commit_state(
        self, id: SessionId, state: State, change: Change, old: Live | None, turn: Turn | None
    ) -> Outcome:
        """Store ``state`` with ``change``, and keep the index of its user's sessions in step."""
        directory, now, first_id = self._directory, state.used, self._identity.first_id
        old_user = old.state.user if old else None
        lasts_longer = old is None or state.deadline > old.state.deadline
        if state.user and (state.user != old_user or lasts_longer):
            directory.index.add(state.user, id.handle, state.deadline, now)
        put = {STATE: (record := state.pack()), **self._reader.leftovers(state, now)}
        if old and first_id and self.plan.logs_in and self._anonymous:
            put[BEFORE] = grace.pack_before_login(state, first_id, self._anonymous)
        elif old and self.plan.step and BEFORE in self._reader.snapshot.records:
            put |= {BEFORE: None} if state.changed != old.state.changed else {}
        outcome = self._commit(id, change, put, old, turn, max(state.expires - now, 0.0))
        if outcome is not Outcome.DONE:
            return outcome
        self._identity.move(Live(id, state, record, self.plan.start))
        if old and state.changed != old.state.changed:
            self.grace_begun = id.bucket, now
        if old and self.plan.step is Step.LOGOUT:
            directory.bar_origin(old.state)
        if old_user is not None and old_user != state.user:
            directory.index.remove(old_user, id.handle)
        # A change of user may be an admin acting as someone, which only the response can tell.
        waits = self._credentials.visit and self._identity.has_changed_user
        if state.user and state.user != old_user and not waits:
            directory.make_room(state.user, id.handle, self._reader.notices)
        self._notify(id, state, old)
        return outcome

    def _notify(self, id: SessionId, state: State, old: Live | None) -> None:
        notify, notices = self._directory.notify, self._reader.notices
        if old is None:
            notify(Notice(START, state.user, id.handle), notices)
        if self.plan.logs_in:
            notify(Notice(LOGIN, state.user, id.handle), notices)
        elif old and self.plan.step is Step.LOGOUT and state.user is None:
            notify(Notice(END, old.state.user, id.handle, "logout"), notices)

    def _commit(
        self,
        id: SessionId,
        change: Change,
        ours: dict[str, bytes] | dict[str, bytes | None],
        old: Live | None,
        turn: Turn | None,
        ttl: float | None = None,
    ) -> Outcome:
        """``change`` with records of ``ours``, unless the stored state is no longer ``old``."""
        put, known = {**change.put, **ours}, self._reader.snapshot.records
        if change.clear == "" and old and self._directory.kept_engine:
            put[MIRROR] = mirror.note(old.id.cookie, None)
        most = self._directory.settings.max_session_keys + 1
        most += len(put.keys() & BOOKKEEPING | known.keys() & BOOKKEEPING)
        expect = {**change.expect, STATE: old.record if old else None}
        whole = Change(put, change.clear, ttl, change.locks, expect, most)
        if turn and self.plan.last and turn.is_held_on(id.bucket):
            return turn.commit_and_end(whole)
        return self._directory.store.commit(id.bucket, whole)

    # Starting a session

    def _create(self, change: Change) -> Outcome | None:
        """The snapshot is empty, unless ``recover`` has left records in it to start with."""
        plan, visit, seed = self.plan, self._credentials.visit, self._reader.snapshot.fetched()
        if any(record != seed.get(key) for key, record in change.expect.items()):
            return Outcome.CONFLICT
        if not (plan.start or plan.logs_in or any(change.put.values())):
            return Outcome.DONE
        if visit and not visit.can_start_session() and not plan.start:
            raise too_late()
        asked_for = plan.id if plan.start else None
        id = plan.id = plan.id or self._directory.new_id()
        if not self._take_place_of_dead_id(id):
            plan.id = asked_for
            return None
        state = revision.started(self._credentials, self._identity, plan, id)
        seed.pop(MIRROR, None)
        first = Change({**({} if change.clear == "" else seed), **change.put}, locks=change.locks)
        plan.id = None  # If the reply is lost, or the id is taken, a second try has another.
        outcome = self._commit_state(id, state, first, None, None)
        if outcome is Outcome.DONE:
            self.plan = Plan()
            self._directory.tidy()
        elif outcome is not Outcome.CONFLICT:
            plan.id = id
        return None if outcome is Outcome.CONFLICT else outcome

    def _take_place_of_dead_id(self, id: SessionId) -> bool:
        """Keep other requests with this one's dead id from each starting a session too.

        False means that one of them came first, and this request gives way.
        """
        directory, status, dead = self._directory, self._identity.status, self._identity.first_id
        if dead is None or self.grace_begun or not self._credentials.can_send_cookie():
            return True
        is_absent = type(status) is Absent
        record = status.record if type(status) is Absent else directory.record(dead.handle)
        while not ((state := unpack(record)) and state.is_live(directory.clock())):
            if directory.grace.begin_for_dead(dead, record, id.handle):
                self.grace_begun = dead.bucket, directory.clock()
                break
            record = directory.record(dead.handle)
            if is_absent and directory.grace.covers(dead, record, self._credentials.arrived):
                if self.plan.logs_in or self._identity.has_been(Replaced):
                    break
                self._reader.start_over(Replaced(dead, record))
                return False
        return True


def too_late() -> InvalidOperation:
    return InvalidOperation(
        "the session needs a new cookie, but the response's headers have left; make the first"
        " write to /user, or log in, before the response starts"
    )
