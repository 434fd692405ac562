"""Decides whether a response sets or removes the session's cookie, and makes that cookie."""

import math
from typing import Any, NamedTuple

from werkzeug.http import dump_cookie

from ..http.headers import Headers, add_vary, keep_private
from . import grace, mirror
from .identity import Absent, Ended, Live, Overtaken, Replaced
from .reader import Reader
from .state import REMOVED, State, unpack

#: Differs from every id, and from no cookie at all, so whatever is due gets sent.
_UNKNOWN = "unknown", None


class Cookie(NamedTuple):
    name: str
    #: Empty to remove the cookie.
    value: str
    #: Seconds from now, and the time that they lead to. None: it ends with the browser.
    max_age: int | None
    expires: float | None
    #: ``path``, ``domain``, ``secure``, ``httponly``, ``samesite`` and ``partitioned``.
    attributes: dict[str, Any]

    def line(self) -> str:
        """The ``Set-Cookie`` value."""
        return dump_cookie(
            self.name,
            self.value,
            max_age=self.max_age,
            expires=0 if self.max_age == 0 else None,
            sync_expires=False,
            **self.attributes,
        )


class CookieJar:
    """Compares what the browser has with what it should have.

    The cookie is not sent with every save, because a slow request's would replace that of a login
    which came after it.
    """

    __slots__ = ("_credentials", "_identity", "_reader", "_sent")

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._credentials = reader.credentials
        self._identity = reader.identity
        #: The value that the browser has and the state that it was made for. None: what the
        #: request came with.
        self._sent: tuple[str, State | None] | None = None

    def due(self) -> str | None:
        """The value to send: the session's id, "" to remove the cookie, or None for no change."""
        identity = self._identity
        if live := identity.live:
            value, state = self._sent or self._presented()
            if value != live.id.cookie or state is None:
                return live.id.cookie
            return live.id.cookie if _life_differs(state, live.state) else None
        # By now the browser of a Replaced request has a newer cookie, which is not its to remove.
        if type(identity.status) is Ended and not identity.has_been(Replaced):
            return "" if (self._sent[0] if self._sent else self._credentials.values()) else None
        return None

    def _presented(self) -> tuple[str, State | None]:
        first, *later = self._identity.history
        if type(first) is not Live or first.id.migrated:
            return "", None
        for each in later:  # Another request may have found the session empty, and removed it.
            if type(each) is Live and each.state.cookie_deadline == REMOVED:
                return first.id.cookie, each.state
        return first.id.cookie, first.state

    def may_remove_dead(self) -> bool:
        """Whether a cookie that opens nothing can be removed with no risk to a newer one."""
        directory, arrived = self._credentials.directory, self._credentials.arrived
        status, now = self._identity.status, directory.clock()
        if now > arrived + grace.LONG_OVER:
            return False  # It has been held open, and the browser may have logged in meanwhile.
        dead = status.id if type(status) is Absent else None
        if dead and (state := unpack(directory.record(dead.handle))):
            if state.successor and state.changed > arrived:
                return False
            if state.stale_password:
                return now >= state.changed + grace.SECONDS
            if state.changed and state.is_live(now):
                return state.is_opened_by(dead.tokens)
        return not self._identity.has_been(Overtaken, Replaced)

    def sent(self) -> None:
        """What was due has been dealt with, and is due no more."""
        live = self._identity.live
        self._sent = (live.id.cookie, live.state) if live else ("", None)

    def send_again(self) -> None:
        """The browser may not have the live session's cookie, or its latest lifetime."""
        self._sent = _UNKNOWN

    def made(self, value: str) -> Cookie:
        """The cookie with ``value``, which lasts as long as the session asks."""
        directory, visit = self._credentials.directory, self._credentials.visit
        settings, rules, live = directory.settings, directory.rules, self._identity.live
        max_age = expires = None
        if not value or not live:
            max_age, expires = 0, 0.0
        elif live.state.persistent or (live.state.persistent is None and settings.cookie_max_age):
            expires = min(live.state.deadline, live.state.own_deadline)
            max_age = max(0, math.ceil(expires - directory.clock() - 0.01))
        attributes = rules.cookie(settings, bool(visit and visit.source.fact("scheme") == "https"))
        return Cookie(rules.cookie_name(settings), value, max_age, expires, attributes)

    def delivery(self, value: str | None) -> tuple[list[Cookie], Headers]:
        """The cookies to set, and the ``session_header``, that give the client ``value``.

        A client that came with the cookie never gets the header, which a page's scripts can read.
        """
        if value is None:
            return [], []
        credentials = self._credentials
        if not (name := credentials.directory.settings.session_header):
            return self._cookies(value), []
        if credentials.header() is not None:
            return [], [(name, value)]
        return self._cookies(value), [] if credentials.values() else [(name, value)]

    def _cookies(self, value: str) -> list[Cookie]:
        """Ours alone, or with ``keep_previous`` the signed cookie and its companion."""
        credentials, ours, live = self._credentials, self.made(value), self._identity.live
        previous = credentials.directory.rules.previous
        if not (previous and previous.is_signed):
            return [ours]
        name = credentials.companion_name()
        if not (value and live and credentials.directory.settings.keep_previous):
            has_companion = credentials.companion()[0]
            return [ours, self.made("")._replace(name=name)] if has_companion else [ours]
        self._reader.fetch_all()
        records = self._reader.snapshot.fetched()
        signed, companion = mirror.signed_pair(credentials, previous, live, records)
        cookies = [] if signed is None else [ours._replace(value=signed)]
        return [*cookies, ours._replace(name=name, value=companion)]

    def follow_changes(self) -> None:
        """With ``keep_previous``, a signed cookie holds the session, so each change sends it."""
        reader, previous = self._reader, self._credentials.directory.rules.previous
        if previous and previous.is_signed and (live := self._identity.live) and self._sent is None:
            reader.fetch_all()
            if mirror.is_stale(self._credentials, live, reader.snapshot.fetched()):
                reader.load()  # A login may have overtaken the request.
                if self._identity.live and self._credentials.header() is None:
                    self.send_again()

    def for_caches(self, headers: Headers) -> Headers:
        """With a ``session_header``: shared caches do not know that it is a credential."""
        name = self._credentials.directory.settings.session_header
        return keep_private(add_vary(headers, [name])) if name else headers


def _life_differs(old: State, new: State) -> bool:
    """Whether a cookie made for ``old`` no longer lasts as long as it should."""
    if old is new:
        return False
    if not new.renewed:
        return (new.own_idle, new.own_deadline, new.persistent) != (
            (old.own_idle, old.own_deadline, old.persistent)
        )
    if REMOVED in (old.cookie_deadline, new.cookie_deadline):
        return new.cookie_deadline != REMOVED
    return new.persistent != old.persistent or (
        new.persistent is not False and new.cookie_deadline != old.cookie_deadline
    )
