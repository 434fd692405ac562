"""One request's session: starting it, giving it a new id, and ending it."""

from typing import Any

from ..http.visit import Visit
from ..stores import Change
from .life import ENDED, OVERTAKEN, UNSEEN
from .snapshot import Snapshot
from .state import REMOVED, STATE, unpack
from .writer import Writer


class Session(Writer):
    """The ``plan_`` methods leave their change for the next write. The others make it now."""

    #: Whether the context, as opposed to the framework's session, has changed it.
    changed_by_context = False
    #: The cookie's value and the state record, as they were when the middleware sent that cookie.
    sent: tuple[str, bytes | None] | None = None

    def attach(self, visit: Visit, from_cookie: bool) -> None:
        """Go on as the session of a request, having been opened by its key before that began."""
        self.visit = visit
        if from_cookie:
            self._key = None
            if self.life.stage is ENDED:
                self._end_others()

    @property
    def bucket(self) -> str:
        """Where the session is, or will be once a write makes it."""
        with self._mutex:
            if (self.resolve() or self.dropped) and self.life.id:
                return self.life.id.bucket
            plan = self.planned()
            plan.id = plan.id or self.directory.signer.new_id()
            return plan.id.bucket

    @property
    def key(self) -> str | None:
        """The cookie's value once the plan is carried out. None if there will be no session."""
        with self._mutex:
            state, plan = self.resolve(), self.plan
            if plan and plan.id and (state or plan.start):
                return plan.id.cookie
            return self.life.id.cookie if state and self.life.id else None

    @property
    def reserved_key(self) -> str:
        """The ``key``, or the one that the session will start with."""
        with self._mutex:
            if key := self.key:
                return key
            _ = self.bucket
            id = self.life.id if self.dropped else self.planned().id
            assert id is not None
            return id.cookie

    @property
    def user(self) -> str | None:
        """Whose session it is, once the plan is carried out."""
        state, plan = self.resolve(), self.plan
        return plan.user if plan and plan.tag else state.user if state else None

    @property
    def is_someones(self) -> bool:
        """Whether the request presented a user's session, even one whose login has lapsed."""
        return self.user is not None or bool(self._closed)

    @property
    def was_ended(self) -> bool:
        """Whether another request has ended it, as opposed to giving it a new id."""
        state = unpack(self._dead)
        return self.life.stage is OVERTAKEN and not (state and (state.token or state.successor))

    # Plans

    def carry_out(self) -> bool:
        """Write what has been planned, if anything has. False means that it was dropped."""
        if (plan := self.plan) and (plan.start or plan.tag or self.life.state):
            self.write(Change())
        return not self.dropped

    def plan_new_id(self) -> None:
        with self._mutex:
            replaced = self.life.id if self.resolve() or self.dropped else None
            plan = self.planned()
            if replaced or not plan.id or plan.start:
                plan.id = self.directory.signer.new_id(replacing=replaced)

    def plan_login(self, user: str, *, keep: bool = False) -> None:
        """Another user's session ends first, unless the framework's rule is to ``keep`` it."""
        with self._mutex:
            before, plan = self.user, self.plan
            if before == user and (self.life.minted or (plan and plan.tag)):
                return
            if not keep and (before not in (None, user) or (self._closed and not self.life.state)):
                self.end()
            self._plan_tag(user, new_id=not (self.life.minted and before is None))
            if self.dropped:
                self._log_in_again([])

    def plan_logout(self) -> None:
        """Make the session nobody's, and keep its records."""
        with self._mutex:
            if self.resolve() or self.life.stage is OVERTAKEN:
                self._plan_tag(None, new_id=True)
            elif self.plan:
                self.plan.tag, self.plan.user = False, None
            self._end_others()

    def _plan_tag(self, user: str | None, new_id: bool) -> None:
        plan = self.planned()
        plan.tag, plan.user = True, user
        if new_id and not plan.id and self._can_send_cookie():
            self.plan_new_id()

    # Changes

    def start(self) -> bool:
        """Make the session now, if there is none."""
        with self._mutex:
            if not self.resolve():
                self.planned().start = True
            return self.carry_out()

    def regenerate(self) -> bool:
        with self._mutex:
            if self.resolve():
                if not self._can_send_cookie():
                    raise self._too_late()
                self.plan_new_id()
                return self.carry_out()
            return not self.dropped

    def limit(self, **limits: Any) -> None:
        """Set the session's ``own_idle``, ``own_deadline`` or ``persistent``."""
        with self._mutex:
            if (state := self.resolve()) and state._replace(**limits) != state:
                if self.visit and not self.visit.can_start_session():
                    raise self._too_late()
                self.planned().limits |= limits
                self.carry_out()

    def login(self, user: str) -> bool:
        """Tag the session with ``user``, under a new id and with a new life."""
        with self._mutex:
            repeated = self.life.minted and self.user == user
            if self.visit and not self.visit.can_start_session() and not repeated:
                raise self._too_late()
            self.plan_login(user)
            return self.carry_out()

    def end(self) -> None:
        """End this session, and any other that the request has presented."""
        with self._mutex:
            life = self.life
            # Also when overtaken: a request that replaced the id meanwhile must not undo a logout.
            if (self.resolve() or life.stage is OVERTAKEN) and life.id:
                self.directory.end(life.id.handle, life.record)
            self._end_others()
            self.abandon()

    def abandon(self) -> None:
        """Let go of the session, and remove its cookie, with no store call."""
        name = self.directory.rules.cookie_name(self.directory.settings)
        self.life.ended(bool(self._key or self._came_with) or f"{name}=" in self._header())
        self._snapshot, self.plan, self._handover, self._closed = Snapshot({}, True), None, None, ()

    def _end_others(self) -> None:
        own = self.life.id
        for id in self._presented():
            if id in self._closed or not own or id.bucket != own.bucket:
                (record,) = self.directory.store.read(id.bucket, (STATE,))
                if (state := unpack(record)) and state.is_opened_by(id.tokens):
                    self.directory.end(id.handle, record)

    # The response

    def respond(self) -> None:
        """The response is leaving, with the cookie if one is due."""
        if self._use_waits:
            self.record_use()
        if self._handover and self.life.outgoing:
            bucket, since = self._handover
            if not 0 <= (now := self.directory.clock()) - since < 0.1:
                self._handover = bucket, now
                self.directory.handover.restart(bucket)

    def note_cookie_removed(self) -> None:
        """Have the next request that saves the session send its cookie."""
        if self.life.state:
            self.planned().limits["cookie_deadline"] = REMOVED
            self.carry_out()

    def take_cookie(self) -> str | None:
        """The cookie's value, if one is due, for a plugin that sends it."""
        value = self.life.outgoing
        self.life.withhold()
        return value

    def withhold_cookie(self) -> None:
        """The browser keeps the id that it has, so its next request is not to be held back."""
        if self._handover:
            self.directory.handover.cancel(self._handover[0])
        self.life.withhold()

    @property
    def is_unseen(self) -> bool:
        return self.life.stage is UNSEEN
