"""``request.session``, and what becomes of it when the response starts."""

from collections.abc import Mapping
from typing import Any

from starlette.middleware import sessions as theirs

from zero_middleware.adapter import (
    Exchange,
    Headers,
    PreloadedSession,
    SessionDict,
    Term,
    finish,
    remove_cookie_if_empty,
)

from .rules import StarletteRules, cookie_line

#: Before 1.0, Starlette notes neither reads nor changes, and saves the session with every response.
ALWAYS_SAVES = not hasattr(theirs, "Session")


class NoSession(dict[str, Any]):
    """For middleware that reads the session on an excluded path. Nothing ever saves it."""

    accessed = modified = False


class StarletteSession(SessionDict):
    zero: PreloadedSession
    accessed = False

    def __init__(self, exchange: Exchange, rules: StarletteRules) -> None:
        self._exchange = exchange
        self._rules = rules
        self.zero = PreloadedSession(exchange, self)

    def mark_accessed(self) -> None:
        self.accessed = True

    def mark_modified(self) -> None:
        self.accessed = self.modified = True

    def __repr__(self) -> str:
        return repr(self.copy())

    # What the adapter asks

    def would_save(self) -> bool:
        return (self.modified or ALWAYS_SAVES) and not self.zero.is_closed

    def term(self) -> Term:
        return self._rules.first_term()

    # What the middleware asks

    def serves(self, rules: StarletteRules) -> bool:
        """Whether its request is still running, and has the cookie that ``rules`` describe."""
        ours, other = self._rules.options, rules.options
        is_same = (ours.session_cookie, ours.path) == (other.session_cookie, other.path)
        return is_same and not self._exchange.ended

    def give_way_to(self, other: Mapping[Any, Any] | None) -> None:
        """The application has put ``other`` in ``scope["session"]``."""
        # A session middleware further in puts its own there, which is not this one's to save.
        if isinstance(other, StarletteSession) or not getattr(other, "modified", True):
            return
        values = dict(other or ())
        if values.keys().isdisjoint(self):
            self.clear()
        self.zero.restore(values)
        self.mark_modified()

    def is_used(self) -> bool:
        return self.accessed or self.modified or (ALWAYS_SAVES and bool(self))

    def needs_store(self) -> bool:
        return self.modified or self.zero.needs_store(self.would_save(), self.term())

    def finish(self) -> None:
        """Save what Starlette would, and give up the turn."""
        finish(self.zero, self.zero.save if self.would_save() else None)
        if self.modified:
            remove_cookie_if_empty(self.zero.session)

    def cookie_headers(self) -> Headers:
        jar = self.zero.session.cookie
        if (value := jar.due()) is None:
            return []
        cookies, headers = jar.delivery(value)
        jar.sent()
        return [*(("Set-Cookie", cookie_line(cookie)) for cookie in cookies), *headers]
