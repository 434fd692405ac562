"""What this process has learnt of each view: whether it needs the turn, and what to warn of."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, field

from ..http.visit import Visit

logger = logging.getLogger("zero_middleware")

#: After this many runs with no change to the session, a view goes without the turn.
_RUNS_TO_TRUST = 20
_WAITS_TO_WARN = 10
_MOST_KEYS = 10
_MOST_VIEWS = 10_000
#: What the frameworks' logins write. Under write-through each of these is a save of its own.
_OF_A_LOGIN = frozenset(
    {"_user_id", "_fresh", "_id", "_auth_user_id", "_auth_user_backend", "_auth_user_hash"}
)


@dataclass(slots=True)
class Habit:
    """One view's, for one method."""

    name: str
    runs: int = 0
    waits: int = 0
    #: Some of the keys that it has changed, other than in a login or a logout.
    keys: set[str] = field(default_factory=set)
    has_warned_of_waits: bool = False
    warned_of_loss_at: float = float("-inf")

    @property
    def needs_turn(self) -> bool:
        return bool(self.keys) or self.runs < _RUNS_TO_TRUST

    def note_changes(self, keys: Collection[str]) -> None:
        if len(self.keys) < _MOST_KEYS and not self.keys.issuperset(keys):
            self.keys = self.keys.union(keys) - _OF_A_LOGIN

    def note_run(self, waited: bool) -> None:
        self.runs += 1
        self.waits += waited
        often = self.waits >= max(_WAITS_TO_WARN, self.runs / 5)
        if often and self.keys and not self.has_warned_of_waits:
            self.has_warned_of_waits = True
            logger.warning(
                "Requests to %s often wait for their session's turn, since it changes %s. Waiting"
                " keeps every write. Only if the later write may simply win, name those keys in"
                " last_wins_keys, or mark the view with @no_turn.",
                self.name,
                _listed(self.keys),
            )

    def warn_of_loss(self, keys: Collection[str], now: float) -> None:
        if keys and not 0 <= now - self.warned_of_loss_at < 60:
            self.warned_of_loss_at = now
            logger.warning(
                "A request to %s overlapped another of its session, and a change to %s was lost."
                " Make both views POSTs, or mark them with @in_turn.",
                self.name,
                _listed(keys),
            )


class Habits:
    def __init__(self) -> None:
        self._known: dict[tuple[object, str | None], Habit] = {}

    def of(self, visit: Visit | None) -> Habit:
        view = visit.source.view() if visit else None
        method = visit.source.environ.get("REQUEST_METHOD") if visit else None
        # An object that is a view need not be hashable, and a bound method is new each time.
        subject = id(getattr(view, "__func__", view)), method
        if (habit := self._known.get(subject)) is None:
            if len(self._known) >= _MOST_VIEWS:
                self._known.clear()
            habit = self._known.setdefault(subject, Habit(_name(view)))
        return habit


def _name(view: object) -> str:
    if view is None:
        return "an unknown view"
    named = getattr(view, "view_class", None) or getattr(view, "cls", None) or view
    name = getattr(named, "__qualname__", type(named).__qualname__)
    return f"{getattr(named, '__module__', '')}.{name}"


def _listed(keys: Collection[str]) -> str:
    return ", ".join(repr(f"/user/{key}"[:100]) for key in sorted(keys)[:_MOST_KEYS])
