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
_STORAGE = (
    *("open_session", "save_session", "session_class", "get_signing_serializer"),
    # Flask-Session's
    *("should_set_storage", "regenerate", "_generate_sid"),
    *("_retrieve_session_data", "_upsert_session", "_delete_session"),
)


def _package(thing: object) -> str:
    return str(getattr(thing, "__module__", "")).partition(".")[0]


def is_flask_session(interface: object) -> bool:
    return any(_package(each) == "flask_session" for each in type(interface).__mro__)


def _is_the_apps(part: object) -> bool:
    """Whether the application wrote it. ``functools.wraps`` hides that from ``__module__``."""
    module = getattr(part, "__globals__", {}).get("__name__") or _package(part)
    return part is not None and module.partition(".")[0] not in ("flask", "flask_session")


def warn_of_replacing(theirs: object, keeps_cookie_rules: bool) -> None:
    """Its storage goes. That is the point if it is Flask's or Flask-Session's, and else news."""
    names = _STORAGE if keeps_cookie_rules else (*_STORAGE, *_COOKIE_RULES)
    if lost := [name for name in names if _is_the_apps(getattr(theirs, name, None))]:
        logger.warning(
            "Zero(app) replaces the session interface, so these parts of %s are no longer used: %s",
            type(theirs).__name__,
            ", ".join(lost),
        )


def inherit(ours: SessionInterface, theirs: Any) -> None:
    """Keep what the application's own interface has changed of Flask's rules for the cookie."""
    for name in _COOKIE_RULES:
        if _is_the_apps(method := getattr(theirs, name, None)):
            setattr(ours, name, method)
    if isinstance(theirs, SecureCookieSessionInterface):
        ours.serializer = theirs.serializer  # type: ignore[attr-defined]
