"""A framework's session under the framework's own rules."""

import logging
from abc import abstractmethod
from contextlib import suppress
from typing import Any

import msgpack

from ..config.settings import KEYS, Settings
from ..errors import StoreError
from ..lifecycle.runtime import Runtime
from ..sessions.lifetime import UNLIMITED, Term
from ..sessions.rules import Rules
from ..stores import Change
from ..types import NO_VALUE
from .changes import ORDER, key_of, name_of
from .held import Held
from .mapping import SessionMapping
from .values import SessionSerializer

logger = logging.getLogger("zero_middleware")

#: Our own timeouts are off, unless they are given.
DROP_IN_DEFAULTS = {"idle_timeout": UNLIMITED, "invalidation_timeout": UNLIMITED}
_ATTRIBUTES = {
    name: KEYS[f"cookie_{name}"] for name in ("path", "domain", "secure", "samesite", "partitioned")
}


class DropInRules(Rules):
    """The framework's settings as they are at each moment, under those of ours that are given."""

    drop_in = True

    def __init__(self, runtime: Runtime, serializer: SessionSerializer) -> None:
        self._runtime = runtime
        if "user" not in runtime.serialized_by_choice:
            serializers = runtime.memory("config")[0]["zoneSerializers"]
            runtime.configure({"zoneSerializers": {**serializers, "user": ["msgpack", serializer]}})

    @abstractmethod
    def their_cookie(self) -> dict[str, Any]:
        """The attributes of the framework's cookie."""

    def cookie(self, settings: Settings, https: bool) -> dict[str, Any]:
        ours, given = super().cookie(settings, https), self._runtime.given
        overrides = {name: ours[name] for name, key in _ATTRIBUTES.items() if key in given}
        if overrides.get("partitioned") or overrides.get("samesite") == "None":
            overrides["secure"] = True
        if KEYS["cookie_name"] in given and settings.cookie_needs_https:
            overrides["secure"] = True
        return self.their_cookie() | overrides

    @property
    def idles(self) -> bool:
        """Whether ``idle_timeout`` has taken the place of the framework's lifetime."""
        return self._runtime.settings.idle_timeout < UNLIMITED

    def lifetime(self, theirs: float) -> float:
        return self._runtime.settings.idle_timeout if self.idles else theirs

    def persistence(self, theirs: bool) -> bool | None:
        return theirs or (None if self._runtime.settings.cookie_max_age else False)


class DropInMapping(SessionMapping):
    """Changes wait for the response, and are saved only if the framework would save them."""

    modified = False
    #: Keys that were new when they were assigned, which a dict lists last.
    _added: dict[Any, None] = {}

    @abstractmethod
    def term(self) -> Term:
        """The life that the framework would give the session if it saved it now."""

    def keeps_order(self) -> bool:
        """Whether the framework gives keys back as they were added, and not sorted."""
        return True

    def would_save(self) -> bool:
        return self.modified

    # The mapping

    def _name(self, name: Any) -> Any:
        return name

    def _check(self, name: Any) -> None:
        # No character takes more than nine to quote.
        if isinstance(name, str) and 6 + 9 * len(name) > self.scope.runtime.settings.max_uri_length:
            super()._check(name)

    def _changed(self, names: list[Any]) -> None:
        self.modified = True

    def _assign(self, name: Any, value: Any) -> None:
        if self._is_missing(name):
            self._added = self._added or {}  # The class's own stays empty.
            self._added.pop(name, None)
            self._added[name] = None
        super()._assign(name, value)

    def _is_missing(self, name: Any) -> bool:
        """Told without decoding, so that an assignment can replace a record that is corrupt."""
        if name in self._held or name in self.transient or not isinstance(name, str):
            return name not in self
        return self._cleared or not self.core.has(key_of(name))

    def update(self, other: Any = (), /, **values: Any) -> None:
        for name, value in dict(other or (), **values).items():
            self._assign(name, value)
        self.modified = True

    def _log_in(self, user: Any) -> None:
        if user is None:
            self.core.plan_logout()
        else:
            self.core.plan_login(str(user), keep=True)

    def log_in_again(self) -> None:
        """The framework has logged in the user whom it already had."""
        if (user := self.get(self.login_key)) is not None:
            self._log_in(user)

    def _remove(self, name: Any, taken: bytes | None = None) -> None:
        if name == self.login_key:
            self.core.plan_logout()
        super()._remove(name, taken)

    def _pop_stored(self, name: str, value: Any, default: Any) -> Any:
        if default is NO_VALUE:
            self._remove(name, self._last[name] if name != self.login_key else None)
            return value
        if name == self.login_key:
            self.core.plan_logout()
        self.modified = True
        return super()._pop_stored(name, value, default)

    def clear(self) -> None:
        if self.core.user is not None:
            self.core.plan_logout()
        self.forget()
        self._held.clear()
        self._cleared = self.modified = True
        self.scope.defer(self)

    def forget(self, keep: Any = ()) -> None:
        super().forget(keep)
        self._added = {name: None for name in self._added if name in keep}

    def restore(self, values: dict[Any, Any], logs_in: bool = True) -> None:
        """Have these values, unsaved, without that counting as a change."""
        for name, value in values.items():
            self._hold(name, Held(value, None, True))
        self._added = dict.fromkeys(values)
        if logs_in and (user := values.get(self.login_key)) is not None:
            self._log_in(user)

    # The order of the keys

    def _in_order(self, stored: list[Any]) -> list[Any]:
        names = sorted(stored)
        if names and self.keeps_order() and (record := self.core.read(ORDER)):
            ranks = {key: rank for rank, key in enumerate(msgpack.unpackb(record))}
            names.sort(key=lambda name: ranks.get(key_of(name), len(ranks)))
        return names

    def _names(self, stored: list[Any]) -> list[Any]:
        names = dict.fromkeys(super()._names(stored))
        added = dict.fromkeys(name for name in self._added if name in names)
        return [*(name for name in names if name not in added), *added]

    def _completed(self, change: Change) -> Change:
        """The order is a record of its own, so adding keys is never a conflict."""
        session = self.core
        if self._added and self.keeps_order() and session.is_small:
            names = self._names(self._in_order(self._stored_names()))
            names = [name if isinstance(name, str) else self._values.name(name) for name in names]
            if names != sorted(names) or session.read(ORDER):
                change.put[ORDER] = msgpack.packb([key_of(name) for name in names])
        return change

    # Saving

    def settle(self, key: str | None = None) -> None:
        visit = self.scope.visit
        if self._saving or not (visit is None or visit.can_start_session() or self.core.resolve()):
            return
        if self.would_save():
            self.save()
        elif key is not None and name_of(key) in self._held:
            # An edit of this key came first, though the view may not set ``modified`` till later.
            with suppress(TypeError):
                self.save([name_of(key)])

    def save(self, names: Any = None) -> bool:
        self.core.planned().term = self.term
        try:
            return super().save(names)
        finally:
            if plan := self.core.plan:
                plan.term, plan.answering = None, False

    def answer(self, saves: bool) -> None:
        """The response is being made, and the framework ``saves`` the session or does not."""
        session = self.core
        if not saves and (self._held or self._cleared or session.plan):
            self._discard()
        state = session.resolve() if saves else session.life.state
        idles = session.directory.settings.idle_timeout < UNLIMITED
        if saves or (state and (idles or session.changed_by_context or not state.renewed)):
            only_renews = not (self.modified or session.plan or any(self.unsaved()))
            session.planned().answering = True
            try:
                self.save()
            except StoreError as error:
                if not only_renews:
                    raise
                logger.warning("A session was not renewed: %s", error)
        if session.plan:
            session.carry_out()
        session.respond()

    def start_afresh(self) -> None:
        """End the session, and keep the changes for the one that starts in its place."""
        self.core.end()
        self._departures = self.scope.session().life.departures

    def leave_if_empty(self) -> None:
        """Remove the cookie of a session that has nothing in it, as Flask does."""
        session = self.core
        if session.user is not None or not session.is_small or self._has_records(fresh=False):
            return
        if session.life.minted:
            session.end()
            return
        # A request that writes meanwhile is seen by the second look, or else finds the note.
        session.note_cookie_removed()
        if not self._has_records(fresh=True) and not session.life.was_held_back:
            session.abandon()

    def _has_records(self, fresh: bool) -> bool:
        return any(key != ORDER for key in self.core.names(fresh))

    def _discard(self) -> None:
        """Django's ``cycle_key`` holds even if the session is not saved. Nothing else does."""
        session = self.core
        self.forget()
        if (plan := session.plan) and plan.start:
            plan.tag, plan.user = False, None
        else:
            session.plan = None
