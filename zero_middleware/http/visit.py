"""One request as HTTP sees it, and the phases that it goes through. Only this file moves it."""

import enum

from .outgoing import Outgoing
from .source import Source


class Phase(enum.IntEnum):
    #: The application is at work, and anything about the response can change.
    RUNNING = enum.auto()
    #: The whole body is made, and the headers have not left.
    MADE = enum.auto()
    #: The headers have left, and the application may have more of the body to make.
    STREAMING = enum.auto()
    #: The headers have left, with a body that was already made.
    SENT = enum.auto()
    #: The response has gone on to the framework's outer layers, which can still set a cookie.
    RELAYED = enum.auto()
    #: The request has ended, but its response has yet to pass those layers.
    LINGERING = enum.auto()
    OVER = enum.auto()
    #: An event on a socket, which has no response of its own.
    SOCKET = enum.auto()


RUNNING, MADE, STREAMING, SENT, RELAYED, LINGERING, OVER, SOCKET = Phase

# The moves. A phase that a table leaves out stays as it is.
_BODY_MADE = {RUNNING: MADE, STREAMING: SENT}
_HEADERS_LEFT = {RUNNING: STREAMING, MADE: SENT, RELAYED: STREAMING, LINGERING: OVER}
_RELAYED = {RUNNING: RELAYED, MADE: RELAYED, STREAMING: RELAYED, SENT: RELAYED}
_ENDED = {RUNNING: LINGERING, MADE: LINGERING, RELAYED: LINGERING, STREAMING: OVER, SENT: OVER}
_RESUMED = {LINGERING: RUNNING}

ENDED = frozenset({LINGERING, OVER})
#: No more of the application will run.
COMPLETE = frozenset({MADE, SENT})
_TAKES_COOKIES = frozenset({RUNNING, MADE, RELAYED, LINGERING})


class Visit:
    """What the request says, what has been added to its response, and how far it has got."""

    __slots__ = ("additions", "arrived", "marks", "phase", "source", "status")

    def __init__(self, source: Source, arrived: float) -> None:
        self.source = source
        self.arrived = arrived
        self.phase = RUNNING
        #: The marks of ``sessions/marks.py`` that the request has met on its way.
        self.marks: tuple[str, ...] = ()
        #: The status that was sent, once there is one.
        self.status: int | None = None
        #: What has been put in ``/request``, if anything.
        self.additions: Outgoing | None = None

    def outgoing(self) -> Outgoing:
        if self.additions is None:
            self.additions = Outgoing()
        return self.additions

    def can_send_cookie(self) -> bool:
        return self.phase in _TAKES_COOKIES

    def can_start_session(self) -> bool:
        """A socket can keep one to itself."""
        return self.phase in _TAKES_COOKIES or self.phase is SOCKET

    @property
    def is_socket(self) -> bool:
        return self.phase is SOCKET

    def on_socket(self) -> None:
        self.phase = SOCKET

    def body_made(self) -> None:
        self.phase = _BODY_MADE.get(self.phase, self.phase)

    def headers_left(self, status: int) -> None:
        self.status = status
        self.phase = _HEADERS_LEFT.get(self.phase, self.phase)

    def relayed(self) -> None:
        self.phase = _RELAYED.get(self.phase, self.phase)

    def end(self) -> None:
        self.phase = _ENDED.get(self.phase, self.phase)

    def resume(self) -> None:
        """A test has entered its request again."""
        self.phase = _RESUMED.get(self.phase, self.phase)
