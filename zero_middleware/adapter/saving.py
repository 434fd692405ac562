"""Stores what a request has done to its draft, on condition that what it read still holds."""

from collections.abc import Iterable
from typing import Any

from ..errors import ZeroError, blame
from ..sessions.identity import Overtaken, Replaced
from ..sessions.session import Session
from ..sessions.state import ORDER, SAVES
from ..stores import Change, Outcome
from ..zones.user import UserZone
from .baseline import Baseline, Records
from .conflicts import Edit, How, Request, Verdict, settle
from .draft import Draft
from .encoding import key_of
from .following import LoginFollower
from .loading import is_unsafe
from .popping import Popper
from .rules import FrameworkRules
from .touches import Touches, with_save


class Saver:
    def __init__(
        self, session: Session, draft: Draft, rules: FrameworkRules, loaded: Records
    ) -> None:
        self._session = session
        self._draft = draft
        self._rules = rules
        self.baseline = Baseline(session, draft, loaded)
        self.popper = Popper(session, self.baseline, rules)
        self.logins = LoginFollower(session, draft, rules)

    def save(self, zone: UserZone, names: Iterable[Any] | None = None) -> None:
        """Write the changes to these names, or to all, in one commit with the session's plan."""
        draft, session = self._draft, self._session
        edits = draft.edits(names)
        logs_in_or_out = self.logins.follow(edits, self.popper.taken)
        if not (edits or draft.cleared or self.popper.has_touched_more):
            self.popper.keep()
            session.carry_out()
            return
        counted = {self._rules.encoding.key(name): edit for name, edit in edits.items()}
        ignored = map(key_of, edits.keys() & self.baseline.ignored)
        always = {key: counted.pop(key).record for key in ignored}
        verdicts: list[Verdict] = []

        def attempt() -> Outcome | None:
            verdict, change = self._change(counted, always, logs_in_or_out, is_retry=bool(verdicts))
            verdicts.append(verdict)
            if (outcome := zone.commit(change)) is Outcome.DONE and SAVES in change.put:
                self.baseline.rivals.record = change.put[SAVES]
            return outcome

        try:
            outcome = zone.contend(SAVES, attempt)
        except ZeroError as error:
            # The write may have happened. Trying it again for the error page could double it.
            draft.saved({name: edit.record for name, edit in edits.items()})
            blame(error, f"/user/{next(iter(counted))}" if len(counted) == 1 else "/user")
            raise
        if outcome is not None:
            self._learn(counted, verdicts[-1], logs_in_or_out)
            self._follow_store(edits, verdicts[-1])
            self.popper.keep()  # Even if it gave way, since the view has used the value.

    def _change(
        self, edits: dict[str, Edit], always: Records, logs_in_or_out: bool, is_retry: bool
    ) -> tuple[Verdict, Change]:
        """The first attempt takes it that nothing has changed. A conflict has read what has."""
        draft, baseline = self._draft, self.baseline
        saves, touched = baseline.saves(), baseline.touched()
        verdict = Verdict({key: edit.record for key, edit in edits.items()})
        acted_after_pop = self.popper.has_touched_more
        if draft.cleared or not (edits or acted_after_pop) or self._id_was_rotated_away():
            expect: Records = {}
        elif is_retry or baseline.rivals.are_any:
            verdict, expect = self._settle(touched, edits, logs_in_or_out)
        else:
            expect = dict(touched)
        put = {**(verdict.put or {}), **always}
        if not (self._session.identity.live or any(put.values())):
            return verdict, Change()  # Our own records are no reason to start a session.
        if verdict.put or draft.cleared or (acted_after_pop and verdict.put is not None):
            expect[SAVES], put[SAVES] = saves, with_save(saves, self._touches(touched, edits))
        if verdict.put is not None and (order := draft.order()):
            put[ORDER] = order
        return verdict, Change(put, "" if draft.cleared else None, expect=expect)

    def _id_was_rotated_away(self) -> bool:
        """If so, what the request read is not of the session that it now writes to."""
        return self._session.identity.has_been(Overtaken, Replaced)

    def _touches(self, touched: Records, edits: dict[str, Edit]) -> Touches:
        replaced, removed = [], []
        for key, (_, how) in edits.items():
            if how is How.REPLACED:
                replaced.append(key)
            elif how is How.REMOVED:
                removed.append(key)
        taken = set(map(key_of, self.popper.taken)).intersection(removed)
        return Touches(self._draft.walked, (*touched, *edits), replaced, removed, taken)

    def _settle(
        self, touched: Records, edits: dict[str, Edit], logs_in_or_out: bool
    ) -> tuple[Verdict, Records]:
        """The verdict on a late save, and the stored records that it depends on."""
        before, stored = self.baseline.before_and_now(edits)
        request = Request(
            before,
            stored if self._draft.walked else touched,
            edits,
            {key_of(name) for name in self.popper.taken},
            logs_in_or_out,
            is_unsafe(self._session.credentials.visit),
        )
        verdict = settle(request, stored, self.baseline.rivals, self._rules.encoding)
        depends_on = () if verdict.put is None else {*request.touched, *verdict.put}
        return verdict, {key: stored[key] for key in depends_on}

    def _learn(self, edits: dict[str, Edit], verdict: Verdict, logs_in_or_out: bool) -> None:
        """Note that the view changes the session, and warn if a change was lost."""
        draft, session = self._draft, self._session
        habit = self._rules.habits.of(session.credentials.visit)
        if not logs_in_or_out:
            habit.note_changes(edits)
        if verdict.merged:
            self._rules.runtime.count("merges")
        if (lost := verdict.lost) and verdict.put is not None:
            # To assign without reading is as good as coming last.
            lost = {*lost} - {self._rules.encoding.key(name) for name in draft.written - draft.read}
        if lost:
            self._rules.runtime.count("lost")
            habit.warn_of_loss(lost, session.directory.clock())

    def _follow_store(self, edits: dict[Any, Edit], verdict: Verdict) -> None:
        """A request that gave way keeps its changes, unsaved, so that it can still read them."""
        if (put := verdict.put) is not None:
            draft = self._draft
            draft.saved({name: edit.record for name, edit in edits.items()})
            for name in edits if verdict.merged else ():
                if (key := self._rules.encoding.key(name)) in verdict.merged:
                    draft.merged(name, put[key])
            self.logins.saved()
            if self._id_was_rotated_away():
                draft.forget([name for name in draft.base if name not in {*edits, *draft.assigned}])
