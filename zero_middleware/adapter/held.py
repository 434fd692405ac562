"""A value that a request has from its session, and what to store once it has changed that."""

import logging
from dataclasses import dataclass
from typing import Any

from ..types import NO_VALUE
from .merge import MERGEABLE, Conflict, become, merge
from .values import Values

logger = logging.getLogger("zero_middleware")

IMMUTABLE = frozenset({str, int, float, bool, bytes, type(None)})


@dataclass(slots=True)
class Held:
    #: ``NO_VALUE`` once it has been deleted.
    value: Any
    #: The record that it was made from, or was last saved as.
    base: bytes | None = None
    #: Whether it must be written, edited or not.
    due: bool = False
    #: What it started as, if it was the default for a missing key.
    default: Any = NO_VALUE
    #: The record that the request popped from this key. Only what that had is removed.
    taken: bytes | None = None

    @property
    def merges(self) -> bool:
        """Whether it builds on what is stored, as opposed to replacing that."""
        return self.base is not None or self.taken is not None or self.default is not NO_VALUE

    def edited(self, values: Values) -> bytes | None:
        """Its record, if that is no longer ``base``."""
        if self.base is not None and (
            type(self.value) in IMMUTABLE or values.is_unchanged(self.value, self.base)
        ):
            return None
        record = values.encode(self.value)
        return None if self.base is not None and values.are_same(record, self.base) else record

    def onto(
        self, key: str, record: bytes | None, stored: bytes | None, values: Values
    ) -> bytes | None:
        """What to store in place of ``stored``, where this request alone would store ``record``."""
        if stored == (self.taken or self.base):
            return record
        theirs = NO_VALUE if stored is None else values.decode(stored)
        if self.taken is not None:
            theirs = _rest(values.decode(self.taken), theirs)
            if record is None or theirs is NO_VALUE:
                return record if theirs is NO_VALUE else values.keep(theirs)
        assert record is not None
        ours = values.decode(record)
        base = values.decode(self.base or values.encode(self.default))
        if theirs is NO_VALUE and type(base) in MERGEABLE:
            theirs = type(base)()
        try:
            merged = merge(base, ours, theirs)
        except Conflict:
            logger.warning(
                "Two requests changed the same part of %r. The later one's value replaces the"
                " other's; take a lock to make them take turns.",
                f"/user/{key}",
            )
            return record
        return None if merged is NO_VALUE else values.keep(merged)

    def catch_up(self, key: str, stored: bytes | None, values: Values) -> None:
        """Bring in what has been stored since ``base``, keeping this request's own edits."""
        try:
            record = self.edited(values)
        except (TypeError, ValueError):  # Scratch edits, which could never have been saved.
            record = None
        new = stored if record is None else self.onto(key, record, stored, values)
        if new is None:
            self.value, self.due = NO_VALUE, False
        elif new is not record:
            self.value = become(self.value, values.decode(new))
        self.base, self.default = stored, NO_VALUE
        if stored is None and type(self.value) in MERGEABLE:
            self.default = type(self.value)()


def _rest(taken: Any, stored: Any) -> Any:
    """What others have added to a container since this request took it."""
    try:
        rest = merge(taken, type(taken)(), stored) if type(taken) in MERGEABLE else NO_VALUE
    except Conflict:
        return NO_VALUE
    return rest or NO_VALUE
