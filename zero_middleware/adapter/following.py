"""Rotates the session's id when its values show that someone has logged in or out."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..sessions.identity import Overtaken
from ..sessions.revision import Step
from ..sessions.session import Session
from ..types import NO_VALUE, copy_containers
from .draft import Draft
from .encoding import key_of
from .rules import FrameworkRules


class LoginFollower:
    def __init__(self, session: Session, draft: Draft, rules: FrameworkRules) -> None:
        self._session = session
        self._draft = draft
        self._rules = rules
        #: The values of the login keys, as they were when a change was last planned.
        self._planned: dict[str, Any] | None = None

    def follow(self, names: Iterable[Any], taken: Mapping[Any, bytes]) -> bool:
        """Plan what a change of these names calls for, and say if the next save logs in or out.

        ``taken`` has the records that have been popped, and so are no longer in the store.
        """
        draft, session, logins = self._draft, self._session, self._rules.logins
        if draft.cleared or self._planned or not logins.watched.isdisjoint((*names, *taken)):
            watched = self._watched(taken)
            before = self._stored(watched, taken) if self._planned is None else self._planned
            after = {name: v for name in watched if (v := draft.glance(name)) is not NO_VALUE}
            if (step := self._step(before, after)) is not None:
                # Outside a request no cookie can follow, so the id must stay as it is.
                rotates = session.credentials.visit is not None
                session.plan_step(step, self._user(before, after), rotates)
                self._planned = copy_containers(after)
        return self._planned is not None

    def _watched(self, taken: Mapping[Any, bytes]) -> list[str]:
        """The login keys that the session has or had. All of them, if its keys are not known."""
        logins, snapshot = self._rules.logins, self._session.reader.snapshot
        if not snapshot.complete:
            return list(logins.watched)
        return list(logins.watched & {*self._draft.base, *taken, *logins.among(snapshot.records)})

    def _stored(self, names: list[str], taken: Mapping[Any, bytes]) -> dict[str, Any]:
        draft = self._draft
        stored = dict(zip(names, self._session.read_many([*map(key_of, names)]), strict=True))
        records = {**stored, **({} if draft.cleared else draft.base), **taken}
        return {name: self._rules.encoding.decode(r) for name in names if (r := records[name])}

    def _step(self, before: dict[str, Any], after: dict[str, Any]) -> Step | None:
        logins = self._rules.logins
        step = logins.step(before, after)
        if not self._rules.drop_in and logins.framework in before.keys() - after.keys():
            return None  # Under write-through, the framework's logout ends the session.
        if step is None and self._draft.cleared and not logins.has_login(after):
            return Step.LOGOUT if self._session.user and self._rules.drop_in else None
        return step

    def _user(self, before: dict[str, Any], after: dict[str, Any]) -> str | None:
        """Whose session it is after the change.

        A user whom only ``gc.login`` named is kept, unless the session was cleared. Otherwise the
        new values of the login keys say.
        """
        logins, session = self._rules.logins, self._session
        named = session.trusted_user
        was_cleared = self._draft.cleared and not session.identity.has_new_id
        if was_cleared or named in (logins.trusted_user(before), logins.own_user(before)):
            named = None
        return logins.trusted_user(after) or named or logins.own_user(after)

    def saved(self) -> None:
        self._planned = None

    def logged_in(self) -> None:
        """The framework has logged a user in. The same user keeps the id, with a new lifetime."""
        key, session = self._rules.logins.framework, self._session
        user = self._rules.logins.trusted_user({key: self._draft.glance(key)})
        if not self.follow(self._draft.assigned, {}) and user is not None:
            session.plan_step(Step.LOGIN, user, rotate=session.trusted_user != user)

    def logged_out(self) -> None:
        """The view is logging out. That counts even if it was overtaken, and so saw no user."""
        session = self._session
        if type(session.identity.status) is Overtaken:
            session.plan_step(Step.LOGOUT, None, rotate=False)
            session.carry_out()
        else:
            self.follow(self._draft.assigned, {})
