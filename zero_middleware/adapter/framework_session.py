"""The framework's session on ``/user``: what a plugin's session object is a thin face of."""

import asyncio
import time
import weakref
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, Protocol, Self

from ..context import GlobalContext
from ..errors import ConfigError, ZeroError
from ..sessions.accounts import user_text
from ..sessions.directory import Directory
from ..sessions.lifetime import Term
from ..sessions.marks import NO_TURN
from ..sessions.session import Session
from ..sessions.state import SAVES, STATE
from ..stores import Change
from ..types import NO_VALUE
from ..zones.scope import Scope
from ..zones.shared import Shared
from ..zones.user import UserZone
from . import loading
from .conflicts import How
from .draft import TESTED, Draft
from .encoding import is_name, key_of, name_of
from .merge import MERGEABLE
from .rules import FrameworkRules
from .saving import Saver


class Owner(Protocol):
    """The plugin's session object, which the drop-in asks what the framework would do."""

    def would_save(self) -> bool:
        """Whether the framework would save the session if the response were made now."""

    def term(self) -> Term:
        """The life that the framework would give the session if it saved it now."""


class FrameworkSession:
    """``session[name]`` is ``/user/<name>``. Nothing is loaded until a value is asked for.

    In the drop-in, changes wait for ``finish``. Under write-through, each is saved as it is made.
    """

    def __init__(self, scope: Scope, owner: Owner) -> None:
        page: Any
        page, scope.page = scope.page, None
        self.scope = scope
        self.session = session = scope.session()
        self.rules: FrameworkRules = session.directory.rules  # type: ignore[assignment]
        self.draft = Draft(session, self.rules)
        self._owner = weakref.ref(owner)
        #: The records as they were loaded, and when. None until they have been, turn and all.
        self._loaded: dict[str, bytes | None] | None = None
        self._loaded_at = 0.0
        self._saver: Saver | None = None
        self.is_closed = False
        if page is not None:
            self._loaded, self._loaded_at = dict(page.records), page.glance.taken_at
            self.draft.take_over(page.values, page.offered, page.records)
        session.share_with(self)

    @classmethod
    def alone(cls, runtime: Shared, directory: Directory, owner: Owner, key: str | None) -> Self:
        """The session with this key, in a context that has nothing else of a request."""
        GlobalContext(scope := Scope(runtime, directory))
        scope.use_session(Session(directory, key=key or ""))
        return cls(scope, owner)

    def move_to(self, scope: Scope | None) -> None:
        """Carry on with the same session in another context or, with None, in one of its own."""
        if scope is None:
            GlobalContext(scope := Scope(self.scope.runtime, self.session.directory))
        scope.use_session(self.session)
        self.scope = scope

    # Loading

    @property
    def is_loaded(self) -> bool:
        return self._loaded is not None

    def load(self, name: Any = None) -> None:
        """Read the session, in its turn. ``name`` is the value that the view is asking for."""
        if self._loaded is None and name not in self.rules.transient:
            visit = self.session.credentials.visit
            everything = bool(visit and visit.source.is_async)
            for pause in self._loading(name, loading.may_block(visit), everything):
                time.sleep(pause)

    async def aload(self, in_thread: Callable[..., Awaitable[Any]]) -> None:
        """``load`` for an event loop. It fetches every record, so that no later read blocks."""
        if self._loaded is None or not self.session.reader.snapshot.is_fetched:
            steps = self._loading(None, may_wait=True, everything=True)
            while (pause := await in_thread(next, steps, None)) is not None:
                await asyncio.sleep(pause)

    def _loading(self, name: Any, may_wait: bool, everything: bool) -> Iterator[float]:
        session, started = self.session, time.monotonic()
        keys = (SAVES, key_of(name)) if type(name) is str else (SAVES,)
        if self._loaded is None and loading.takes_turn(session, self.rules.habits):
            # A key that counts for nothing takes the turn only if it is free.
            optional = name in session.directory.settings.last_wins_keys
            if optional and session.turn is not None:
                return
            seconds = loading.patience(session, bool(self.scope.held_locks))
            yield from loading.load_in_turn(session, keys, seconds * (may_wait and not optional))
            if optional and session.turn and session.turn.has_waited:
                return
        elif not session.is_loaded:
            session.reload(keys)
        if everything or not session.reader.snapshot.complete:
            with session.mutex:
                session.reader.fetch_all() if everything else session.reader.fetch_all_if_cheap()
                session.read(SAVES)
        if self._loaded is None:
            self._loaded, self._loaded_at = dict(session.reader.snapshot.records), started
            self._saver = None

    @property
    def saver(self) -> Saver:
        """Made on first use, since a page that only reads needs none."""
        if self._saver is None:
            loaded = {} if self._loaded is None else self._loaded
            self._saver = Saver(self.session, self.draft, self.rules, loaded)
        return self._saver

    @property
    def _zone(self) -> UserZone:
        zone = self.scope.zones.get("user") or self.scope.zone("user")
        if not isinstance(zone, UserZone):
            raise ConfigError("the framework's session needs the built-in /user zone")
        return zone

    # Reading

    def get(self, name: Any, default: Any = None) -> Any:
        if type(name) is not str and not self.rules.drop_in:
            name = str(name)
        if self._loaded is None:
            self.load(name)
        if self.scope.held_locks:
            self._read_fresh([name])
        if (value := self.draft.get(name)) is not NO_VALUE:
            return value
        if default is TESTED or (default is not None and isinstance(default, MERGEABLE)):
            self.draft.offer(name, default)
        return default

    def has(self, name: Any) -> bool:
        return self.get(name, TESTED) is not TESTED

    def everything(self) -> dict[Any, Any]:
        """Every value, for a view that goes through the whole session. Not to be changed."""
        self.load()
        if self.scope.held_locks:
            stored = [name_of(key) for key in self.session.names(fresh=True) if is_name(key)]
            self._read_fresh([*dict.fromkeys([*stored, *self.draft.base])])
        self.draft.walked = True
        return self.draft.whole()

    def is_empty(self, but_for: str | None = None) -> bool:
        self.load()
        return self.draft.is_empty(but_for)

    def mirror_in(self, mirror: dict[Any, Any]) -> None:
        self.load()
        self.draft.mirror_in(mirror)

    def _read_fresh(self, names: list[Any]) -> None:
        """Inside a lock, a read sees what the lock's last holder stored."""
        names = [name for name in names if type(name) is str and name not in self.rules.transient]
        if names and self.session.identity.live and not self.draft.cleared:
            _, *records = self.session.read_many([SAVES, *map(key_of, names)], fresh=True)
            if self.session.identity.live:
                self.saver.baseline.saves()
                for name, record in zip(names, records, strict=True):
                    self._follow(name, record)

    def _follow(self, name: Any, record: bytes | None) -> None:
        if self.draft.refresh(name, record):
            self.saver.baseline.move(key_of(name), record)

    # Changing

    def assign(self, name: Any, value: Any) -> None:
        if self.rules.drop_in and self._loaded is not None:
            self._check(name)
            self.draft.assign(name, value)
        else:
            self.update({name: value})

    def update(self, values: Mapping[Any, Any], how: How | None = None) -> None:
        """Assign these values. ``NO_VALUE`` removes."""
        drop_in = self.rules.drop_in
        values = values if drop_in else {str(name): value for name, value in values.items()}
        for name in values:
            self._check(name)
            if self._loaded is None:
                self.load(name)
        if (
            not drop_in
            and (user := values.get(self.rules.logins.framework, NO_VALUE)) is not NO_VALUE
        ):
            self._log_in(user)
        for name, value in values.items():
            self.draft.assign(name, value, how)
        if not drop_in:
            self._write_through(values)

    def _check(self, name: Any) -> None:
        """Refuse a name that would not make a URI. No character takes more than nine to quote."""
        runtime = self.scope.runtime
        if name == "" and not self.rules.drop_in:
            _ = runtime.addresses["/user/"]
        elif isinstance(name, str) and 6 + 9 * len(name) > runtime.settings.max_uri_length:
            _ = runtime.addresses[f"/user/{key_of(name)}"]

    def _log_in(self, user: Any) -> None:
        """Under write-through, a login as someone else first ends the session."""
        if self._can_start_session() and self.draft.glance(self.rules.logins.framework) != user:
            self.session.plan_login(user_text(user))

    def _can_start_session(self) -> bool:
        visit = self.session.credentials.visit
        return visit is None or visit.can_start_session()

    def _write_through(self, names: Collection[Any]) -> None:
        """A login that comes too late for its cookie, in a stream, lasts for this request alone."""
        unsaved = () if self._can_start_session() else self.rules.logins.watched
        if names := [n for n in names if n not in unsaved and n not in self.rules.transient]:
            try:
                self.saver.save(self._zone, names)
            except ZeroError:
                self.draft.forget(names)
                raise

    def setdefault(self, name: Any, default: Any) -> Any:
        """Whatever another request has stored meanwhile is kept."""
        if (value := self.get(name, NO_VALUE)) is not NO_VALUE:
            return value
        self.draft.offer(name, default)
        is_scalar = not isinstance(default, MERGEABLE) and name not in self.draft.assigned
        self.update({name: default}, How.DEFAULTED if is_scalar else None)
        return self.get(name, default)

    def remove(self, name: Any) -> Any:
        """Remove a value with the save, and return it."""
        if (value := self.get(name, NO_VALUE)) is NO_VALUE:
            raise KeyError(name)
        self.update({name: NO_VALUE})
        return value

    def take(self, name: Any) -> Any:
        """``pop`` with a default: a stored value goes to one request only. Or ``NO_VALUE``."""
        draft, session = self.draft, self.session
        name = name if self.rules.drop_in else str(name)
        if (value := self.get(name, NO_VALUE)) is NO_VALUE:
            # A rotation came before the first read, so a logout by hand finds nothing to remove.
            if name in self.rules.logins.own and not (self._loaded or session.identity.last_live):
                self.saver.logins.logged_out()
            return self._take_missing(name)
        seen, visit = draft.base[name], session.credentials.visit
        is_shared = draft.assigned.get(name, How.EDITED) is How.EDITED and session.identity.live
        counts = name not in session.directory.settings.last_wins_keys
        if not (
            seen and is_shared and counts and (self._can_start_session() or not self.rules.drop_in)
        ):
            return self.remove(name)
        if self.rules.drop_in and not loading.may_block(visit):
            won = visit is None or self.saver.popper.claim(name, seen, self._loaded_at)
            return self.remove(name) if won else NO_VALUE
        record = self.saver.popper.take(self._zone, name)
        is_still_there = record is None and session.read(key_of(name)) == seen
        if is_still_there and not isinstance(value, MERGEABLE):
            self.remove(name)  # This may be a logout, which the save must not let a rival undo.
            return NO_VALUE
        if record is not None and record != seen:
            draft.refresh(name, record)
            value = draft.glance(name)
        draft.assign(name, NO_VALUE)
        if not session.dropped:
            draft.saved({name: session.read(key_of(name))})
        if not self.rules.drop_in:
            self.saver.save(self._zone, ())
        return NO_VALUE if record is None else value

    def _take_missing(self, name: Any) -> Any:
        """Under write-through, what the request has already stored may depend on this removal."""
        draft, session = self.draft, self.session
        ignored = {*session.directory.settings.last_wins_keys, *self.rules.transient}
        if self.rules.drop_in or name in ignored or not draft.written - ignored:
            return NO_VALUE
        if not (session.identity.live and loading.may_block(session.credentials.visit)):
            return NO_VALUE
        record = self.saver.popper.take(self._zone, name)
        self.saver.save(self._zone, ())
        return NO_VALUE if record is None else self.rules.encoding.decode(record)

    def clear(self) -> None:
        self.load()
        self.draft.clear()
        if not self.rules.drop_in:
            self.saver.save(self._zone)

    def restore(self, values: Mapping[Any, Any]) -> None:
        """Have just these values, unsaved."""
        self.load()
        held = self.draft.whole()
        changes = {name: NO_VALUE for name in held if name not in values}
        changes |= {name: v for name, v in values.items() if name not in held or held[name] != v}
        for name, value in changes.items():
            self.draft.assign(name, value)

    def reopen(self) -> None:
        """Drop what is unsaved, and load the session as a request that arrived just now would."""
        session = self.session
        if session.credentials.visit is None and (id := session.identity.status.id):
            self.session = Session(session.directory, key=id.cookie)
            self.scope.use_session(self.session)
            self.session.share_with(self)
            self.draft = Draft(self.session, self.rules)
        else:
            session.reload()
        self._loaded = self._saver = None
        self.draft.forget()

    @property
    def key(self) -> str | None:
        """The cookie's value once the changes so far are saved. None if there is no session."""
        if self.draft.assigned and self.rules.drop_in:
            self.saver.logins.follow(self.draft.assigned, {})
        next_id = self.session.next_id
        return next_id.key if next_id else None

    # What /user asks

    def flush(self, key: str | None = None) -> None:
        if not (self.draft.base or self.draft.cleared):
            return
        if not (self._can_start_session() or self.session.identity.live):
            return
        if self._would_save():
            self.save()
        elif key is not None and is_name(key) and name_of(key) in self.draft.base:
            # An edit of this key came first, though the view may not set ``modified`` till later.
            with suppress(TypeError):
                self.save([name_of(key)])

    def unsaved(self, key: str | None = None) -> tuple[bool, dict[str, bytes | None]]:
        draft = self.draft
        if not (draft.base or draft.cleared) or not self._would_save():
            return False, {}
        edits = draft.edits(None if key is None else [name_of(key)] if is_name(key) else ())
        return draft.cleared, {
            self.rules.encoding.key(name): edit.record for name, edit in edits.items()
        }

    def forget(self, keys: Collection[str] | None = None) -> None:
        if keys is None:
            self._saver = None
            if self._loaded is not None:
                self._loaded = dict(self.session.reader.snapshot.records)
            self.draft.forget()
        elif keys := [key for key in keys if is_name(key)]:
            for key in keys:
                self.saver.baseline.move(key, self.session.read(key))
            self.draft.forget(map(name_of, keys))

    def refresh(self, key: str) -> None:
        if is_name(key) and self.session.identity.live:
            self._follow(name_of(key), self.session.read(key))

    def _would_save(self) -> bool:
        owner = self._owner()
        return not self.rules.drop_in or (owner is not None and owner.would_save())

    # Saving

    def save(self, names: Collection[Any] | None = None, confirm: bool = False) -> bool:
        """Write the changes now. False means that they were dropped.

        With ``confirm``, the store is asked whether the session is alive even if nothing changed.
        """
        session = self.session
        if not self.rules.drop_in and not self._can_start_session():
            names = self.draft.base.keys() - self.rules.logins.watched
        if self.draft.cleared and self.rules.clear_logs_out:
            self._rotate_after_clear()
        plan = session.plan
        plan.term = self._term if self.rules.drop_in else None
        try:
            self.saver.save(self._zone, names)
            if session.plan is plan and (live := session.identity.live):
                # Nothing has been written, but the session's life may be due for renewal.
                session.write(Change(expect={STATE: live.record} if confirm else {}))
            return not session.dropped
        finally:
            session.plan.term = None

    def _term(self) -> Term:
        """Asked anew at each attempt, since another request may have changed what it depends on."""
        if (name := self.rules.lifetime_key) and name not in self.draft.assigned:
            self.draft.refresh(name, self.session.read(key_of(name)))
        owner = self._owner()
        term = owner.term() if owner is not None else self.rules.first_term()
        assert term is not None
        return term

    def _rotate_after_clear(self) -> None:
        """With no login to follow, only the session's end can stop a request in flight."""
        session, draft = self.session, self.draft
        if not session.credentials.can_send_cookie():
            return
        if self.saver.logins.follow((), {}) or self.rules.logins.has_login(draft.values):
            if not (session.plan.id or session.identity.has_new_id):
                session.plan_rotation()
        elif not session.identity.has_new_id:
            values, is_last = dict(draft.values), session.plan.last
            session.end()
            session.plan.last = is_last
            self.restore(values)

    def discard(self) -> None:
        """The framework is not saving the session, so nothing of this request's doing stays."""
        has_popped = self._saver is not None and self._saver.popper.taken
        if has_popped or self.draft.assigned or self.draft.cleared or self.session.has_plan:
            self.session.drop_plan()
            self.saver.popper.put_back()
            self.forget()

    def stop_taking_turns(self) -> None:
        """The response is being made, so a first read from now on needs no turn."""
        if self._loaded is None and (visit := self.session.credentials.visit):
            visit.marks += (NO_TURN,)

    def close(self) -> None:
        """The request is over, however it went. Safe to call again."""
        session, self.is_closed = self.session, True
        if self._saver and self._saver.popper.taken:
            self.discard()
        if turn := session.turn:
            session.turn = None
            turn.end()
            self.rules.habits.of(session.credentials.visit).note_run(turn.has_waited)
        if session.identity.notices.waiting:
            self.scope.announce()
