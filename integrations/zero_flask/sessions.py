"""What ``flask.session`` has on ``/user``, both in the drop-in and under write-through."""

import dataclasses
import sys
from typing import Any

from flask import Request, Response
from flask.ctx import RequestContext
from flask.sessions import SessionInterface, SessionMixin
from markupsafe import Markup

from zero_middleware.adapter import Exchange, FrameworkSession, Session, SessionDict, exchange_of

#: Where Flask-Login keeps the user's id in the session.
USER_KEY = "_user_id"
SLIDES = "SESSION_REFRESH_EACH_REQUEST"
#: Flask-Login's note to its own response hook, which looks for it after every request.
_REMEMBER = "_remember"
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
    _accessed = False

    def __init__(self, request: Request) -> None:
        self.exchange = exchange_of(request.gc)  # type: ignore[attr-defined]
        if not _TELLS_OF_ACCESS:
            dict.__setitem__(self, "", None)  # Or the json module would take it for empty.

    def __getattr__(self, name: str) -> FrameworkSession:
        """``zero`` is made on first use, so a request that ignores the session pays nothing."""
        if name != "zero":
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        self.zero = FrameworkSession(self.exchange, self)  # type: ignore[arg-type]
        return self.zero

    @property
    def is_unused(self) -> bool:
        return "zero" not in self.__dict__

    @property
    def accessed(self) -> bool:
        return self._accessed

    @accessed.setter
    def accessed(self, value: bool) -> None:
        """Flask sets this each time that it hands out this object.

        Usually that is to the proxy ``flask.session``, which goes on to call a method. Anyone else
        may pass it to code in C, so they get it filled.
        """
        self._accessed = value
        if value and not _is_for_the_proxy() and not self.zero.draft.is_mirrored:
            self.fill()

    def __contains__(self, name: object) -> bool:
        return not (name == _REMEMBER and self.is_unused) and self.zero.has(name)

    @property
    def sid(self) -> str:
        """The session's key, as Flask-Session has it. Keep it secret."""
        return self.zero.key or self.zero.session.reserve_id().key


def _is_for_the_proxy() -> bool:
    """The callers are ``accessed``, the context's property, the proxy's getter, and its lookup."""
    try:
        return sys._getframe(4).f_code.co_qualname == "_ProxyLookup.__get__"
    except ValueError:
        return False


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
