"""``pop(key, default)``, which gives a stored value to one request only."""

import logging
from collections.abc import Collection, Hashable
from typing import Any

from ..errors import StoreError, blaming
from ..sessions.session import Session
from ..sessions.state import SAVES
from ..stores import Change, Outcome
from ..zones.user import UserZone
from .baseline import Baseline
from .encoding import key_of
from .rules import FrameworkRules
from .touches import Touches, with_save

logger = logging.getLogger("zero_middleware")


class Popper:
    def __init__(self, session: Session, baseline: Baseline, rules: FrameworkRules) -> None:
        self._session = session
        self._baseline = baseline
        self._rules = rules
        #: By name, the records that this request has been given since its last save.
        self.taken: dict[Any, bytes] = {}
        #: Those of them that are still in the store, as ``Claims`` knows them.
        self._claimed: list[Hashable] = []
        #: The keys that the request had touched at its last pop, which others therefore know of.
        self._recorded: Collection[str] = ()

    @property
    def has_touched_more(self) -> bool:
        """Whether a pop has been stored, and the request has touched more keys since."""
        return bool(self.taken and self._baseline.touched().keys() - self._recorded)

    def take(self, zone: UserZone, name: Any) -> bytes | None:
        """Remove a record now, and return it if this request was the one to remove it.

        If the request saw none, the store is still asked, and notes that the key was touched.
        """
        session, baseline, key = self._session, self._baseline, key_of(name)
        record: bytes | None = None

        def attempt() -> Outcome | None:
            nonlocal record
            saves, touched = baseline.saves(), baseline.touched()
            # If this request acted on values that have changed since, and whoever changed them
            # counted on this one, it is no longer this request's to take.
            is_stale = any(session.read(k) != old for k, old in touched.items() if k != key)
            record = None if is_stale and baseline.rivals.have_touched(key) else session.read(key)
            if record is None and (touched.get(key) or session.read(key)):
                return Outcome.DONE
            removed = [key] if record else []
            after = with_save(saves, Touches(False, touched, (), removed, removed))
            change = Change({key: None, SAVES: after}, expect={key: record, SAVES: saves})
            if (outcome := zone.commit(change)) is Outcome.DONE:
                baseline.rivals.record, self._recorded = after, touched
            return outcome

        with blaming(f"/user/{key}"):
            if zone.contend(SAVES, attempt) is None or record is None:
                return None
        was_contested = baseline.rivals.have_touched(key)
        self.taken[name] = session.writer.popped[key] = record
        baseline.move(key, None)
        if was_contested:  # Whoever touched it counted on its being there.
            baseline.rivals.touched.add(key)
        if name not in self._rules.logins.watched:
            self._rules.habits.of(session.credentials.visit).note_changes([key])
        return record

    def claim(self, name: Any, record: bytes, loaded_at: float) -> bool:
        """``take`` for an event loop, which must not wait: the removal is left for the save."""
        value = self._session.bucket, key_of(name), hash(record)
        if won := self._rules.claims.claim(value, loaded_at):
            self.taken[name] = record
            self._claimed.append(value)
        return won

    def keep(self) -> None:
        """The session has been saved, so what was popped stays popped."""
        if self.taken:
            self._rules.claims.close(self._claimed, removed=True)
            self.taken, self._claimed = {}, []

    def put_back(self) -> None:
        """The session is not being saved, so it gets back what was popped."""
        session, taken = self._session, self.taken
        self._rules.claims.close(self._claimed, removed=False)
        self.taken, self._claimed = {}, []
        try:
            for name, record in taken.items():
                if session.identity.live and session.read(key := key_of(name)) is None:
                    session.write(Change({key: record}, expect={key: None}))
        except StoreError as error:
            logger.warning("A popped value was not put back in the session: %s", error)
