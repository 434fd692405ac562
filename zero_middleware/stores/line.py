"""The line for a bucket's turn, and how a store with only ``read`` and ``commit`` keeps it."""

import json
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from .change import Change, Outcome

#: A waiter who has not asked for this many seconds is passed over.
SILENCE = 0.5
#: A waiter's place is renewed for this much longer, so that most of its calls change nothing.
_SLACK = 0.1


class Place(NamedTuple):
    until: float
    has_turn: bool


class Line:
    """Each holder's place, in order of arrival. Only the first can have the turn."""

    def __init__(self, places: dict[str, Place] | None = None) -> None:
        self.places = places or {}

    def drop_lapsed(self, now: float) -> None:
        self.places = {holder: place for holder, place in self.places.items() if place.until > now}

    def ask(self, holder: str, seconds: float, now: float) -> int:
        """Join or stay in the line, and say how many are ahead. With 0 the turn is taken."""
        self.drop_lapsed(now)
        place = self.places.setdefault(holder, Place(now, has_turn=False))
        ahead = list(self.places).index(holder)
        if not ahead and not place.has_turn:
            self.places[holder] = Place(now + seconds, has_turn=True)
        elif ahead and place.until < now + SILENCE:
            self.places[holder] = Place(now + SILENCE + _SLACK, has_turn=False)
        return ahead

    def leave(self, holder: str, now: float) -> int:
        """Give up the turn or a place, and say how many are left."""
        self.drop_lapsed(now)
        self.places.pop(holder, None)
        return len(self.places)


class _Records(Protocol):
    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]: ...

    def commit(self, bucket: str, change: Change) -> Outcome: ...


def edit_stored(store: _Records, bucket: str, edit: Callable[[Line, float], int]) -> int:
    """Apply ``edit(line, now)`` atomically to a line that is one record, in a bucket of its own.

    The times in it are by the callers' clocks. That bucket goes when the last holder leaves, and
    expires if they all vanish.
    """
    name = f"line:{bucket}"
    while True:
        (old,) = store.read(name, ("",))
        before = {holder: Place(*place) for holder, place in json.loads(old or "{}").items()}
        line, now = Line(dict(before)), time.time()
        answer = edit(line, now)
        if line.places == before:
            return answer
        change = Change({"": None}, expect={"": old})
        if line.places:
            change.put[""] = json.dumps(line.places).encode()
            change.ttl = max(place.until for place in line.places.values()) - now + 1
        if store.commit(name, change) is Outcome.DONE:
            return answer
