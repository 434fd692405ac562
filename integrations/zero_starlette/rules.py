"""Starlette's rules for its session: JSON, the cookie, and how long it lasts."""

import json
from typing import Any, NamedTuple

from zero_middleware.adapter import (
    NEVER,
    Cookie,
    DropInRules,
    Runtime,
    SessionSerializer,
    Settings,
    Term,
)

TWO_WEEKS = 14 * 24 * 60 * 60


class Options(NamedTuple):
    """The arguments of Starlette's middleware that describe its cookie, with their defaults."""

    session_cookie: str = "session"
    max_age: int | None = TWO_WEEKS
    path: str = "/"
    same_site: str = "lax"
    https_only: bool = False
    domain: str | None = None
    partitioned: bool = False


class _JSON(SessionSerializer):
    def dump_session(self, session: dict[Any, Any]) -> bytes:
        return json.dumps(session).encode()

    def load_session(self, payload: bytes) -> dict[Any, Any]:
        return dict(json.loads(payload))

    def is_json(self) -> bool:
        return True


class StarletteRules(DropInRules):
    clear_logs_out = True

    def __init__(self, runtime: Runtime, options: Options) -> None:
        # Starlette has no login of its own. Flask-Login's key counts, for a shared session.
        super().__init__(runtime, _JSON(), login_key="_user_id", common_logins=True)
        self.options = options

    def their_cookie(self) -> dict[str, Any]:
        options = self.options
        return {
            "path": options.path,
            "domain": options.domain,
            "secure": options.https_only,
            "httponly": True,
            "samesite": options.same_site,
            "partitioned": options.partitioned,
        }

    def cookie_name(self, settings: Settings) -> str:
        return settings.cookie_name if self.is_given("cookie_name") else self.options.session_cookie

    def first_term(self) -> Term:
        max_age = self.options.max_age
        return self.term(TWO_WEEKS if max_age is None else max_age, max_age is not None)

    def longest_term(self) -> float:
        return NEVER if self.idles else self.first_term().seconds


def cookie_line(cookie: Cookie) -> str:
    """The ``Set-Cookie`` value, spelt as Starlette spells it."""
    given = cookie.attributes
    if not cookie.value:
        life = "expires=Thu, 01 Jan 1970 00:00:00 GMT"
    else:
        life = "" if cookie.max_age is None else f"Max-Age={cookie.max_age}"
    parts = (
        f"{cookie.name}={cookie.value or 'null'}",
        f"path={given['path']}",
        life,
        "httponly",
        given["samesite"] and f"samesite={given['samesite']}",
        given["secure"] and "secure",
        given["domain"] is not None and f"domain={given['domain']}",
        given["partitioned"] and "partitioned",
    )
    return "; ".join(part for part in parts if part)
