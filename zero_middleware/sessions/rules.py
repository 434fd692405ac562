"""The rules of a session's cookie and life: ours, unless a plugin gives its framework's."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..config.settings import Settings
from .lifetime import Term
from .state import NEVER


class PreviousSession(NamedTuple):
    """A live session of the engine that the application had before ours."""

    records: Mapping[str, bytes]
    user: str | None
    #: What is left of its life.
    term: Term
    #: Whether only one of the application's own keys names ``user``.
    own_login: bool = False
    #: When it was last saved, if the engine can tell.
    saved: float | None = None


class PreviousEngine:
    """Where the application kept its sessions before it had ours."""

    #: Whether a cookie holds the session itself, and so has no id.
    is_signed = False

    def cookie_name(self) -> str:
        raise NotImplementedError

    def identity(self, cookie: str) -> str | None:
        """One text for every spelling of a valid cookie, which only its holder can have sent."""
        raise NotImplementedError

    def load(self, cookie: str) -> PreviousSession | None:
        raise NotImplementedError

    # For ``keep_previous``

    def save(self, cookie: str, records: Mapping[str, bytes], term: Term) -> str:
        """Store the session that ``cookie`` opens. A signed cookie is returned instead."""
        raise NotImplementedError

    def delete(self, cookie: str) -> None:
        raise NotImplementedError

    def cookie_for(self, key: str) -> str:
        """The cookie with which the engine's own workers would open this key."""
        return key


class Rules:
    """The rules of ``/user`` alone."""

    #: Whether these are a framework's, whose plugin renews the session and sends the cookie.
    drop_in = False
    previous: PreviousEngine | None = None
    #: Whether a cookie may be a key of a previous engine, even one that has since been removed.
    adopts_keys = False

    def cookie_name(self, settings: Settings) -> str:
        return settings.cookie_name

    def cookie(self, settings: Settings, https: bool) -> dict[str, Any]:
        """The cookie's attributes, but for its life."""
        secure = https if settings.cookie_secure is None else settings.cookie_secure
        return {
            "path": settings.cookie_path,
            "domain": settings.cookie_domain,
            "secure": secure or settings.cookie_needs_https,
            "httponly": True,
            "samesite": None if settings.cookie_samesite == "Omit" else settings.cookie_samesite,
            "partitioned": settings.cookie_partitioned,
        }

    def first_term(self) -> Term | None:
        """The life of a session that has not asked for another."""
        return None

    def longest_term(self) -> float:
        """A limit that holds even for sessions that were given more before it was set."""
        return NEVER

    def has_login(self, records: Mapping[str, bytes]) -> bool:
        """Whether a session with these records is logged in, by the application's own keys."""
        return False

    def has_same_login(self, one: Mapping[str, bytes], other: Mapping[str, bytes]) -> bool:
        return True
