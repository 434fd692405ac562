"""What ``flask.session`` has on ``/user``, both in the drop-in and under write-through."""

import dataclasses
import sys
from typing import Any

from flask import Request, Response
from flask.ctx import RequestContext
from flask.sessions import SessionInterface, SessionMixin
from markupsafe import Markup
from werkzeug.local import LocalProxy

from zero_middleware.adapter import (
    Exchange,
    FrameworkSession,
    Page,
    Reads,
    Session,
    SessionDict,
    exchange_of,
)
from zero_middleware.types import NO_VALUE

#: Where Flask-Login keeps the user's id in the session.
USER_KEY = "_user_id"
SLIDES = "SESSION_REFRESH_EACH_REQUEST"
#: Flask-Login's note to its own response hook, which looks for it after every request.
_REMEMBER = "_remember"
_PROXY = vars(LocalProxy)["__getitem__"].__get__.__code__
#: Before 3.1.3, Flask does not tell a session when it hands it out.
_TELLS_OF_ACCESS = hasattr(RequestContext, "session")


def convert(value: Any) -> Any:
    """Stand a storable value in for one that Flask's session would take."""
    if callable(getattr(value, "__html__", None)):
        return Markup(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    return value


#: What both kinds of rules are told of Flask.
FLASK: dict[str, Any] = {
    "login_key": USER_KEY,
    "common_logins": True,
    "transient": (_REMEMBER,),
    "convert": convert,
}


class FlaskSession(SessionDict, SessionMixin):
    """Nothing is made until it is used, so a request that ignores the session pays nothing."""

    #: What answers a read: a ``Page`` until the request does more, and from then on ``zero``.
    reads: Reads | None = None
    _zero: FrameworkSession | None = None
    _accessed = False

    def __init__(self, request: Request) -> None:
        self.exchange = exchange_of(request.gc)  # type: ignore[attr-defined]
        if not _TELLS_OF_ACCESS:
            dict.__setitem__(self, "", None)  # Or the json module would take it for empty.

    @property
    def zero(self) -> FrameworkSession:  # type: ignore[override]
        if self._zero is None:
            self._zero = self.reads = FrameworkSession(self.exchange, self)  # type: ignore[arg-type]
        return self._zero

    def _first_read(self, name: Any) -> Reads:
        page = None if name == _REMEMBER else Page.open(self.exchange, self, name)
        self.reads = reads = page or self.zero
        return reads

    def get(self, name: Any, default: Any = None) -> Any:
        return (self.reads or self._first_read(name)).get(name, default)

    def __getitem__(self, name: Any) -> Any:
        if (value := (self.reads or self._first_read(name)).get(name, NO_VALUE)) is NO_VALUE:
            raise KeyError(name)
        return value

    def __contains__(self, name: object) -> bool:
        if name == _REMEMBER and self._zero is None:
            return False
        return (self.reads or self._first_read(name)).has(name)

    @property
    def accessed(self) -> bool:
        return self._accessed

    @accessed.setter
    def accessed(self, value: bool) -> None:
        """Flask sets this each time that it hands out this object.

        Usually that is to the proxy ``flask.session`` or to Flask-Login, which go on to call its
        methods. Anyone else may pass it to code in C, so they get it filled.
        """
        self._accessed = value
        try:  # Below us are the context's property and the proxy's ``_get_current_object``.
            taker = sys._getframe(3)
        except ValueError:
            taker = sys._getframe()
        if taker.f_code is _PROXY or taker.f_globals.get("__package__") == "flask_login":
            return
        if value and not self.zero.draft.is_mirrored:
            self.fill()

    @property
    def sid(self) -> str:
        """The session's key, as Flask-Session has it. Keep it secret."""
        return self.zero.key or self.zero.session.reserve_id().key


class Interface(SessionInterface):
    def regenerate(self, session: FlaskSession) -> None:
        """Give the session a new id, as Flask-Session's method of this name does."""
        if session.exchange.visit.can_send_cookie():
            session.zero.load()
            session.zero.session.rotate()


def send_cookie(exchange: Exchange, session: Session, response: Response) -> None:
    """Put the session's cookie in the response, if one is due."""
    if (value := session.cookie.due()) is None:
        return
    cookies, headers = session.cookie.delivery(value)
    session.cookie.sent()
    if exchange.visit.is_socket:
        # No cookie can follow an event, so a session that one starts is its socket's alone.
        environ: Any = exchange.source.environ
        kept = [f"{cookie.name}={cookie.value}" for cookie in cookies if cookie.value]
        environ["HTTP_COOKIE"] = "; ".join([*kept, environ.get("HTTP_COOKIE", "")])
        return
    response.headers.extend(headers)
    for cookie in cookies:
        if not session.directory.rules.drop_in:
            response.headers.add("Set-Cookie", cookie.line())
        elif cookie.value:
            response.set_cookie(
                cookie.name, cookie.value, None, cookie.expires, **cookie.attributes
            )
        else:
            response.delete_cookie(cookie.name, **cookie.attributes)
