"""What the session interface that an application had means for the one that replaces it."""

import logging
from typing import Any

from flask.sessions import SecureCookieSessionInterface, SessionInterface

logger = logging.getLogger("zero_middleware")

COOKIE_ATTRIBUTES = "path", "domain", "secure", "httponly", "samesite", "partitioned"
_COOKIE_RULES = (
    *(f"get_cookie_{name}" for name in ("name", *COOKIE_ATTRIBUTES)),
    *("should_set_cookie", "get_expiration_time"),
)


def _package(thing: object) -> str:
    return str(getattr(thing, "__module__", "")).partition(".")[0]


def is_flask_session(interface: object) -> bool:
    return any(_package(each) == "flask_session" for each in type(interface).__mro__)


def warn_of_replacing(theirs: object) -> None:
    """Its storage goes. That is the point if it is Flask's or Flask-Session's, and else news."""
    for name in "open_session", "save_session", "_upsert_session":
        method = getattr(theirs, name, None)
        if method is not None and _package(method) not in ("flask", "flask_session"):
            logger.warning(
                "Zero(app) replaces the session interface, so %s.%s no longer runs.",
                type(theirs).__name__,
                name,
            )


def inherit(ours: SessionInterface, theirs: Any) -> None:
    """Keep what the application's own interface has changed of Flask's rules for the cookie."""
    for name in _COOKIE_RULES:
        if (method := getattr(theirs, name, None)) and _package(method) != "flask":
            setattr(ours, name, method)
    if isinstance(theirs, SecureCookieSessionInterface):
        ours.serializer = theirs.serializer  # type: ignore[attr-defined]
