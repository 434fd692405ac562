"""What has happened to a session, on its way to the handlers of the session events."""

from typing import NamedTuple

START, LOGIN, END = "sessionStart", "sessionLogin", "sessionEnd"


class Notice(NamedTuple):
    event: str
    user: str | None
    #: The id that is safe to show.
    session: str
    #: Why it ended: "logout", "revoked", "limit" or "password".
    reason: str | None = None


class Notices:
    """One request's. They wait until its write is over, since a handler may use ``/user``."""

    __slots__ = ("_given", "waiting")

    def __init__(self) -> None:
        self.waiting: list[Notice] = []
        self._given: list[Notice] = []

    def add(self, notice: Notice) -> None:
        """A login or a logout may take more than one write, and is still one event."""
        for earlier in reversed(self._given):
            if earlier.session == notice.session:
                if earlier.event == notice.event and (notice.event == END or earlier == notice):
                    return
                break
        self._given.append(notice)
        self.waiting.append(notice)
