"""Which session a request has, as named states and one table of moves. Nothing here does I/O."""

from dataclasses import dataclass

from .ids import SessionId
from .notices import Notices
from .state import State


@dataclass(slots=True)
class Unloaded:
    """The store has not been asked about the cookie."""

    id: None = None


@dataclass(slots=True)
class Live:
    """``id`` opens a session. ``record`` is its ``state`` as the store has it."""

    id: SessionId
    state: State
    record: bytes
    #: Whether the application asked for this id. Otherwise it came with the request, or a login
    #: or logout called for it.
    is_asked_for: bool = False


@dataclass(slots=True)
class Absent:
    """No cookie, or one whose ``id`` is dead and leads to ``record``. A write starts a session."""

    id: SessionId | None = None
    record: bytes | None = None


@dataclass(slots=True)
class Lapsed:
    """The session is a user's, and the framework's login no longer has them. As ``Absent``."""

    id: SessionId


@dataclass(slots=True)
class Overtaken:
    """The id stopped opening the session while this request ran. Writes are dropped.

    Usually another request has ended or rotated it. Django's ``delete()`` leads here too.
    """

    id: SessionId
    record: bytes | None


@dataclass(slots=True)
class Replaced:
    """The id had been rotated shortly before this request arrived. Writes are dropped."""

    id: SessionId
    record: bytes | None


@dataclass(slots=True)
class Ended:
    """This request ended the session. A write starts another."""

    id: SessionId | None


Status = Unloaded | Live | Absent | Lapsed | Overtaken | Replaced | Ended

_MOVES: dict[type[Status], set[type[Status]]] = {
    Unloaded: {Live, Absent, Lapsed, Overtaken, Replaced, Ended},
    Live: {Live, Absent, Lapsed, Overtaken, Ended},
    Absent: {Live, Replaced, Ended},
    Lapsed: {Live, Ended},
    # Only a request that logs in, logs out or asks for a new id gets past these two.
    Overtaken: {Live, Absent, Overtaken, Ended},
    Replaced: {Live, Absent, Ended},
    Ended: {Live, Ended},
}
_UNLOADED = Unloaded()


class Identity:
    """One request's status, and those that it has been through."""

    __slots__ = ("history", "live", "notices", "status")

    def __init__(self) -> None:
        self.status: Status = _UNLOADED
        #: The status again, if that is ``Live``.
        self.live: Live | None = None
        #: Every status so far, the oldest first.
        self.history: list[Status] = []
        self.notices = Notices()

    def move(self, new: Status) -> None:
        old = self.status
        assert type(new) in _MOVES[type(old)], (type(old), type(new))
        if new != old:
            self.history.append(new)
        self.status, self.live = new, new if type(new) is Live else None

    def has_been(self, *kinds: type[Status]) -> bool:
        return not set(map(type, self.history)).isdisjoint(kinds)

    @property
    def drops_writes(self) -> bool:
        return type(self.status) is Overtaken or type(self.status) is Replaced

    @property
    def first_id(self) -> SessionId | None:
        """The id that the request came with."""
        return self.history[0].id if self.history else None

    @property
    def last_live(self) -> Live | None:
        return next((each for each in reversed(self.history) if type(each) is Live), None)

    @property
    def was_asked_for(self) -> bool:
        return any(type(each) is Live and each.is_asked_for for each in self.history)

    @property
    def has_changed_user(self) -> bool:
        """Whether the request has had the sessions of two users."""
        states = [each.state for each in self.history if type(each) is Live]
        return len({state.user for state in states} - {None}) + self.has_been(Lapsed) > 1

    @property
    def has_new_id(self) -> bool:
        """Whether this request made the live id, so that nobody else can have it yet."""
        first = self.first_id
        return self.live is not None and (first is None or first.tokens != self.live.id.tokens)
