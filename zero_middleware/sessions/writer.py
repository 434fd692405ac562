"""Writes a session's records and its state in one commit, starting the session if need be."""

import logging
from dataclasses import replace

from ..errors import InvalidOperation, StoreError
from ..stores import Change, Outcome
from . import lifetime
from .ids import SessionId
from .life import NONE, OVERTAKEN
from .passive import is_passive
from .records import Records
from .revision import Plan, logged_in, needs_cookie, owned, revised
from .snapshot import Snapshot
from .state import STATE, State, unpack

logger = logging.getLogger("zero_middleware")

_MOST_TWINS = 32
_NO_PLAN = Plan()


class Writer(Records):
    """Every write is conditional on the state record that this request last saw.

    That is how a session that another request has ended stays ended.
    """

    plan: Plan | None = None
    _use_waits = False
    #: Where the id that the browser is leaving leads, and when this request replaced it.
    _handover: tuple[str, float] | None = None

    def planned(self) -> Plan:
        self.plan = self.plan or Plan()
        return self.plan

    def write(self, change: Change) -> Outcome | None:
        """Apply ``change``, making the session if need be. None means that it was dropped."""
        with self._mutex:
            life, state = self.life, self.life.state
            if not state or self.directory.clock() >= state.expires:
                self._load()
            if life.state and life.state.owners:
                self.check_login()
            outcome: Outcome | None = None
            while outcome is None:
                if life.state and life.id:
                    outcome = self._update(life.id, life.state, change)
                elif not self.dropped:
                    outcome = self._create(change)
                elif not self._log_in_again(list(change.expect)):
                    return None
            if outcome is Outcome.DONE:
                self._snapshot.update(change.put, change.clear)
            return outcome

    def _update(self, id: SessionId, state: State, change: Change) -> Outcome | None:
        """None means that the state was not as this request knew it, and has been read again."""
        directory, seen, plan = self.directory, self.life.record, self.plan
        new_id, new = revised(directory, self.visit, self.life, plan or _NO_PLAN)
        if new is state and not (change.put or change.clear is not None):
            outcome = Outcome.DONE
        elif new is state:
            outcome = self._commit(id, change, seen, seen if change.clear == "" else None)
        else:
            outcome = self._save(new_id, new, change, state)
        if outcome is Outcome.CONFLICT:
            self._load(list(change.expect)[:400])
            return outcome if self.life.record == seen else None
        if outcome is Outcome.DONE:
            self.plan = None
            directory.tidy(len(change.put))
        return outcome

    def _save(self, id: SessionId, state: State, change: Change, old: State | None) -> Outcome:
        """Store ``state``, and ``change`` with it, unless the stored state is not ``old``."""
        directory, life, now = self.directory, self.life, state.used
        tagged = state.user != (old and old.user)
        if state.user is not None and (tagged or not old or state.deadline > old.deadline):
            directory.index.add(state.user, id.handle, state.deadline, now)
        record = state.pack()
        outcome = self._commit(id, change, life.record, record, max(state.expires - now, 0.0))
        if outcome is not Outcome.DONE:
            return outcome
        minted = not old or not life.id or id.tokens != life.id.tokens
        announces = minted or id != life.id or (old and needs_cookie(old, state))
        life.live(id, state, record)
        if announces:
            life.announce(minted)
        if old and state.changed != old.changed:
            self._handover = id.bucket, now
        if old and old.user is not None and tagged:
            directory.index.remove(old.user, id.handle)
        if state.user is not None and tagged:
            directory.make_room(state.user, id.handle)
        return outcome

    def _commit(
        self,
        id: SessionId,
        change: Change,
        seen: bytes | None,
        record: bytes | None,
        ttl: float | None = None,
    ) -> Outcome:
        put = change.put if record is None else {**change.put, STATE: record}
        most = self.directory.settings.max_session_keys + 1
        expect = {**change.expect, STATE: seen}
        return self.directory.store.commit(
            id.bucket, Change(put, change.clear, ttl, change.locks, expect, most)
        )

    # Starting a session

    def _create(self, change: Change) -> Outcome | None:
        directory, plan = self.directory, self.plan or Plan()
        if any(change.expect.values()):
            return Outcome.CONFLICT
        if not (plan.start or plan.user is not None or any(change.put.values())):
            return Outcome.DONE
        if self.visit and not self.visit.can_start_session() and not plan.start:
            raise self._too_late()
        # If the reply is lost, or the locator is taken, a second try has another id.
        id, plan.id = plan.id or directory.signer.new_id(), None
        if not self._take_over(id, plan):
            plan.id = id
            return None
        settings, now = directory.settings, directory.clock()
        state = State(id.tokens[0], now, now + lifetime.span(settings), now, now, **plan.limits)
        if plan.user is not None:
            state = logged_in(state, settings, self.visit, plan.user, now)
        state = owned(state, self.visit)
        if term := plan.term() if plan.term else directory.rules.first_term():
            state = lifetime.renewed(state, settings, term, now, with_cookie=True)
        outcome = self._save(id, lifetime.used(state, settings, now), change, None)
        if outcome is Outcome.CONFLICT:
            return None
        if outcome is Outcome.DONE:
            self.plan = None
            directory.tidy()
        else:
            plan.id = id
        return outcome

    def _take_over(self, id: SessionId, plan: Plan) -> bool:
        """Hold back other requests that have this one's dead id, unless one of them came first."""
        old, directory = self._came_with, self.directory
        if old is None or self._handover or not self._can_send_cookie():
            return True
        if self.life.stage is not NONE:
            (self._dead,) = directory.store.read(old.bucket, (STATE,))
        while not ((state := unpack(self._dead)) and state.is_live(directory.clock())):
            if directory.handover.claim(old, self._dead, id.handle):
                self._handover = old.bucket, directory.clock()
                break
            (self._dead,) = directory.store.read(old.bucket, (STATE,))
            yields = self.life.stage is NONE and plan.user is None
            if yields and directory.handover.holds_back(old, self._dead, self._arrived):
                self.life.outdated(old)
                return False
        return True

    def _log_in_again(self, keys: list[str]) -> bool:
        """Carry out a planned login or logout whose id has been replaced. True if it is in."""
        plan, old, directory = self.plan, self.life.id, self.directory
        logs_out = plan and plan.tag and plan.user is None and self.life.stage is OVERTAKEN
        if logs_out and old and (state := directory.state(old.handle)) and state.user is not None:
            directory.end(old.handle)
        while plan and plan.user is not None and old and self._can_send_cookie():
            (record,) = directory.store.read(old.bucket, (STATE,))
            state, now = unpack(record), directory.clock()
            if state and not state.token and not state.successor and self.life.stage is OVERTAKEN:
                break  # A login in flight must not bring the user back after a logout.
            if not (state and state.is_live(now) and _was_theirs(state, old, plan.user)):
                self._dead = record
                if plan.id and plan.id.bucket == old.bucket:
                    plan.id = None
                self.life.absent(old)
                self._snapshot = Snapshot({}, True)
                return True
            # A form sent twice logs in twice, and the browser may keep either answer.
            id = plan.id if plan.id and plan.id.bucket == old.bucket else None
            id = id or directory.signer.new_id(replacing=old)
            state = state._replace(twins=(*state.twins, id.tokens[0])[-_MOST_TWINS:])
            if self._commit(id, Change(), record, state.pack()) is Outcome.DONE:
                self.plan = replace(plan, id=id, tag=False)
                if not self._peek(id, keys[:400]):
                    break
                self.life.announce(minted=True)
                return True
        self.plan = None
        return False

    def check_login(self) -> None:
        """Go on with no session, if the framework no longer has the user whose session it is."""
        life = self.life
        if life.state and life.id and life.state.owners and self._has_lapsed(life.state):
            self._closed += (life.id,)
            life.absent(None)
            self._snapshot, self.plan = Snapshot({}, True), None

    # Use

    def _opened(self) -> None:
        """Use waits for the response if there is no idle timeout, or no request as yet."""
        directory = self.directory
        self._use_waits = self.visit is None or (
            directory.rules.drop_in and directory.settings.idle_timeout >= lifetime.UNLIMITED
        )
        if not self._use_waits:
            self.record_use()

    def record_use(self) -> None:
        state, directory = self.life.state, self.directory
        if not (state and lifetime.use_is_due(state, directory.settings, now := directory.clock())):
            return
        id = self.life.id
        if not (id and self.visit) or now >= directory.end_of(state) or is_passive(self.visit):
            return
        try:  # A conflict: another request has just done it.
            self._save(id, lifetime.used(state, directory.settings, now), Change(), state)
        except StoreError as error:  # A full disk need not stop people from reading.
            logger.warning("A session's use was not recorded: %s", error)
        else:
            directory.tidy()

    def _can_send_cookie(self) -> bool:
        return self.visit is None or self.visit.can_send_cookie()

    def _too_late(self) -> InvalidOperation:
        return InvalidOperation(
            "the session needs a new cookie, but the response's headers have left; make the"
            " first write to /user, or log in, before the response starts"
        )


def _was_theirs(state: State, old: SessionId, user: str) -> bool:
    return state.user == user and any(token in state.former for token in old.tokens)
