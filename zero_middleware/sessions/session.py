"""One request's session: all that the layers above can do with it."""

import re
import threading
import weakref
from collections.abc import Collection, Iterable, Sequence
from typing import Any, Protocol

from ..errors import StoreError
from ..http.visit import Visit
from ..stores import Change, Outcome
from .cookie import CookieJar
from .credentials import Credentials
from .directory import Directory
from .glance import has_lapsed
from .identity import Absent, Ended, Identity, Lapsed, Overtaken, Unloaded
from .ids import SessionId
from .reader import Reader
from .revision import Plan, Step
from .state import State, unpack
from .turn import Turn
from .writer import Writer, too_late

#: The keys in which django-hijack, django-loginas, django-su and their like keep the real user.
_ACTING = re.compile("hijack|impersonat|login_?as|exit_users|(original|real)_?(user|admin)", re.I)


class Pending(Protocol):
    """The changes that a framework's session has yet to write."""

    def flush(self, key: str | None = None) -> None:
        """Write them now. The context is about to change ``key``."""

    def unsaved(self, key: str | None = None) -> tuple[bool, dict[str, bytes | None]]:
        """Whether they start by clearing the session, and their records: all, or ``key``'s."""

    def forget(self, keys: Collection[str] | None = None) -> None:
        """These keys, or with None all, have been replaced: let go of their old values."""

    def close(self) -> None:
        """The request is over, and nothing more of theirs will be saved."""

    def refresh(self, key: str) -> None:
        """This key's value has been updated: bring the old one up to date."""


class Session:
    """Loads nothing until it is asked. Threads and tasks of the request may share it.

    The ``plan_`` methods leave their change for the next write. The others make it now.
    """

    def __init__(
        self, directory: Directory, visit: Visit | None = None, key: str | None = None
    ) -> None:
        self.directory = directory
        self.credentials = Credentials(directory, visit, key)
        self.identity = Identity()
        self.reader = Reader(self.credentials, self.identity)
        self.cookie = CookieJar(self.reader)
        self.mutex = threading.RLock()
        #: The turn that it holds or waits for. Only a framework's session asks for one.
        self.turn: Turn | None = None
        #: Whether ``request.gc``, as opposed to the framework's session, has changed it.
        self.changed_by_context = False
        self._writer: Writer | None = None
        self._pending: weakref.ref[Pending] | None = None

    def attach(self, visit: Visit, from_cookie: bool) -> None:
        """Go on as the session of a request, having been opened by its key."""
        self.credentials.visit = visit
        if from_cookie:
            self.credentials.key = None
            if type(self.identity.status) is Ended:
                self._end_others()
        self.reader.record_use()

    def share_with(self, pending: Pending) -> None:
        """Have ``/user`` take account of ``pending``, for as long as something else keeps that."""
        self._pending = weakref.ref(pending)

    @property
    def pending(self) -> Pending | None:
        return self._pending() if self._pending else None

    # Whose it is

    @property
    def is_loaded(self) -> bool:
        return type(self.identity.status) is not Unloaded

    @property
    def dropped(self) -> bool:
        return self.identity.drops_writes

    def load(self) -> State | None:
        """The state of the live session, if the credentials open one."""
        if type(self.identity.status) is Unloaded:
            self.read_many(())
        return live.state if (live := self.identity.live) else None

    @property
    def id(self) -> SessionId | None:
        """That of the live session."""
        return self.identity.status.id if self.load() else None

    @property
    def next_id(self) -> SessionId | None:
        """The id that it has once the plan is carried out. None if there will be no session."""
        state, plan = self.load(), self.plan
        return plan.id if plan.id and (state or plan.start) else self.id

    def reserve_id(self) -> SessionId:
        """The ``next_id``, or else the one that a write would start the session with."""
        with self.mutex:
            if id := self.next_id or (self.dropped and self.identity.status.id):
                return id
            id = self.plan.id = self.plan.id or self.directory.new_id()
            return id

    @property
    def bucket(self) -> str:
        """Where the session is, or will be once a write makes it."""
        return (self.id or self.reserve_id()).bucket

    @property
    def user(self) -> str | None:
        """Whose session it is, once the plan is carried out."""
        state, plan = self.load(), self.plan
        return plan.user if plan.step else state.user if state else None

    @property
    def trusted_user(self) -> str | None:
        """The ``user``, unless only one of the application's own keys names them."""
        state, step = self.load(), self.plan.step
        was_trusted = state and state.user == self.user and not state.own_login
        return self.user if was_trusted or step is Step.LOGIN else None

    @property
    def is_someones(self) -> bool:
        """Whether the request presented a user's session, even one whose login has lapsed."""
        return self.user is not None or type(self.identity.status) is Lapsed

    @property
    def was_ended(self) -> bool:
        """Whether another request has ended it, as opposed to rotating its id."""
        status = self.identity.status
        state = unpack(status.record) if type(status) is Overtaken else None
        return type(status) is Overtaken and not (state and (state.token or state.successor))

    @property
    def failed_to_load(self) -> bool:
        """The view has already had that error, so there is nothing to save or to raise."""
        return self.reader.failure is not None

    def check_login(self) -> None:
        """Go on with no session, if the framework no longer has the user whose session it is."""
        if (
            (live := self.identity.live)
            and live.state.owners
            and has_lapsed(live.state, self.credentials.visit)
        ):
            self._leave(Lapsed(live.id))

    # Reading

    def read(self, key: str, fresh: bool = False) -> bytes | None:
        """The first read brings along the rest of an ordinary session."""
        if not fresh:
            snapshot = self.reader.snapshot
            record = snapshot.records.get(key)
            if record is not None or (snapshot.complete and key not in snapshot.records):
                return record
        return self.read_many((key,), fresh)[0]

    def read_many(self, keys: Sequence[str], fresh: bool = False) -> list[bytes | None]:
        with self.mutex:
            return self.reader.read_many(keys, fresh)

    def reload(self, keys: Sequence[str] = (), turn: Turn | None = None) -> bool:
        """Read the session afresh. With a ``turn``, False means that others are ahead."""
        with self.mutex:
            return self.reader.load(keys, turn)

    def names(self, fresh: bool = False) -> Iterable[str]:
        with self.mutex:
            return self.reader.names(fresh)

    def keys(self, prefix: str, fresh: bool = False) -> list[str]:
        with self.mutex:
            return self.reader.keys(prefix, fresh)

    def children(self, prefix: str, fresh: bool = False) -> list[str]:
        with self.mutex:
            return self.reader.children(prefix, fresh)

    # Writing

    @property
    def writer(self) -> Writer:
        if self._writer is None:
            self._writer = Writer(self.reader)
        return self._writer

    @property
    def plan(self) -> Plan:
        return self.writer.plan

    @property
    def has_plan(self) -> bool:
        return self._writer is not None and self._writer.plan.changes_state

    def write(self, change: Change) -> Outcome | None:
        """Apply ``change`` and the plan, starting the session if need be. None: it was dropped."""
        with self.mutex:
            live = self.identity.live
            if not live or self.directory.clock() >= live.state.expires:
                self.reader.load()
            self.check_login()
            try:
                return self.writer.write(change, self.turn)
            except StoreError:
                if self.turn:
                    self.turn.let_lapse()
                raise

    def carry_out(self) -> bool:
        """Write what has been planned, if anything has. False means that it was dropped."""
        if self.has_plan:
            self.write(Change())
        return not self.dropped

    def plan_start(self) -> None:
        """Make the session, even with nothing in it."""
        self.plan.start = True

    def plan_rotation(self) -> None:
        with self.mutex:
            replaced = self.identity.status.id if self.load() or self.dropped else None
            if replaced or not self.plan.id or self.plan.start:
                self.plan.id = self.directory.new_id(replacing=replaced)

    def plan_step(self, step: Step, user: str | None, rotate: bool) -> None:
        """Log in or out, and keep the records. ``user`` is whose session it is afterwards."""
        with self.mutex:
            state, plan = self.load(), self.plan
            if step is Step.LOGOUT:
                self._end_others()
                if not state and type(self.identity.status) is not Overtaken:
                    plan.step = plan.user = None
                    return
            plan.step, plan.user = step, user
            # If this request made the id, and no other opens the session, nobody has planted it.
            id_is_new = state and self.identity.has_new_id and not state.twins
            if rotate and not (plan.id or id_is_new) and self.credentials.can_send_cookie():
                self.plan_rotation()

    def plan_login(self, user: str) -> None:
        """A login that keeps nothing of another user's: their session ends first."""
        with self.mutex:
            before = self.trusted_user
            if before not in (None, user) or type(self.identity.status) is Lapsed:
                self.end()
            if before != user or not (self.identity.has_new_id or self.plan.step):
                self.plan_step(Step.LOGIN, user, rotate=before != user)

    def drop_plan(self) -> None:
        """The session is not being saved. Only a new id that the application asked for holds."""
        self.writer.plan = Plan(self.plan.id, start=True) if self.plan.start else Plan()

    def cancel_plan(self) -> None:
        """As ``drop_plan``, but a new id that was asked for and is not yet stored goes too."""
        self.writer.plan = Plan()

    def login(self, user: str) -> bool:
        with self.mutex:
            visit = self.credentials.visit
            if visit and not visit.can_start_session() and self.trusted_user != user:
                raise too_late()
            self.plan_login(user)
            return self.carry_out()

    def rotate(self) -> bool:
        with self.mutex:
            if self.load() and not self.credentials.can_send_cookie():
                raise too_late()
            if self.identity.live or self.dropped:
                self.plan_rotation()
            return not self.dropped and self.carry_out()

    def amend(self, **fields: Any) -> None:
        """Set fields of the live session's state, such as the limits on its life."""
        with self.mutex:
            if (state := self.load()) and state._replace(**fields) != state:
                if (visit := self.credentials.visit) and not visit.can_start_session():
                    raise too_late()
                self.plan.fields |= fields
                self.carry_out()

    # Ending

    def end(self, reason: str = "logout") -> None:
        """End this session, and any other that the request has presented."""
        with self.mutex:
            self.load()
            status, live = self.identity.status, self.identity.live
            # Also when overtaken: a request that rotated the id meanwhile must not undo a logout.
            if status.id and (live or type(status) in (Overtaken, Lapsed)):
                self.directory.end(
                    status.id.handle, live.record if live else None, reason, self.reader.notices
                )
            self._end_others()
            self.abandon()

    def end_for_stale_password(self) -> None:
        """End it, unless it has been rotated: the user may have just changed their own password."""
        with self.mutex:
            if (id := self.id) and self.directory.end_for_stale_password(id, self.reader.notices):
                self._leave(Absent(id, self.directory.record(id.handle)))
            elif id := self.identity.status.id:
                self.reader.load()
                self._leave(None)

    def delete(self) -> None:
        """End it as if another request had: what has been read stays, and cannot be saved."""
        with self.mutex:
            if id := self.id:
                self.directory.end(id.handle, None, "logout", self.reader.notices)
                self.identity.move(Overtaken(id, None))
                self._writer = None

    @property
    def was_deleted(self) -> bool:
        return self.identity.status == Overtaken(self.identity.status.id, None)  # type: ignore[arg-type]

    def abandon(self) -> None:
        """Let go of the session, and remove its cookie, with no store call."""
        self._leave(Ended(self.identity.status.id))

    def _leave(self, status: Absent | Lapsed | Ended | None) -> None:
        self.reader.start_over(status)
        self._writer = None
        if pending := self.pending:
            pending.forget()

    def _end_others(self) -> None:
        own = self.identity.status.id
        for id in self.credentials.ids():
            if not own or id.bucket != own.bucket:
                record = self.directory.record(id.handle)
                if (state := unpack(record)) and state.is_opened_by(id.tokens):
                    self.directory.end(id.handle, record, "logout", self.reader.notices)

    # The response

    def respond(self) -> None:
        """The response is leaving, with the cookie if one is due. Safe to call again."""
        if self.turn:
            self.turn.end()
        if self.directory.records_use_with_response:
            self.reader.record_use()
        if self.directory.settings.keep_previous:
            with self.mutex:
                self.cookie.follow_changes()
        if (writer := self._writer) and self.cookie.due():
            self._limit_sessions_after_change_of_user()
            if begun := writer.grace_begun:
                bucket, since = begun
                if not 0 <= (now := self.directory.clock()) - since < 0.1:
                    writer.grace_begun = bucket, now
                    self.directory.grace.restart(bucket)

    def _limit_sessions_after_change_of_user(self) -> None:
        """Apply ``max_user_sessions``, unless the first user is only acting as the second."""
        live, visit = self.identity.live, self.credentials.visit
        if self.directory.settings.max_user_sessions and live and visit and live.state.user:
            if not self.identity.has_changed_user:
                return
            if any(_ACTING.search(str(key)) for key in visit.source.session_keys()):
                self.plan.fields["acting"] = True
                self.carry_out()
            else:
                self.directory.make_room(live.state.user, live.id.handle, self.reader.notices)

    def withhold_cookie(self) -> None:
        """The response will not carry the new id after all, so the old one has no grace period."""
        if self._writer and self._writer.grace_begun:
            self.directory.grace.cancel(self._writer.grace_begun[0])
        self.cookie.sent()
