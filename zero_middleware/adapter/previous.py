"""The engine that an application had before ours, in terms of its sessions' values."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgpack

from ..errors import ConfigError, ZeroError
from ..sessions.lifetime import Term
from ..sessions.rules import PreviousEngine, PreviousSession
from ..sessions.state import ORDER
from ..types import NO_VALUE
from .encoding import name_of
from .rules import FrameworkRules

logger = logging.getLogger("zero_middleware")


class OldSession(NamedTuple):
    data: Mapping[Any, Any]
    #: What is left of its life.
    term: Term
    #: When it was last saved, if the engine can tell.
    saved: float | None = None


class OldEngine(PreviousEngine):
    """A plugin gives it ``cookie_name``, ``identity``, ``read``, ``write`` and ``delete``."""

    def __init__(self, rules: FrameworkRules) -> None:
        self.rules = rules

    def read(self, cookie: str) -> OldSession | None:
        raise NotImplementedError

    def write(self, cookie: str, data: dict[Any, Any], term: Term) -> str:
        """Store a session under ``cookie``, or else return the signed cookie that holds it."""
        raise NotImplementedError

    def load(self, cookie: str) -> PreviousSession | None:
        if not cookie or (old := self.read(cookie)) is None or old.term.seconds <= 0:
            return None
        records, encoding, logins = {}, self.rules.encoding, self.rules.logins
        for name, value in old.data.items():
            try:
                key = encoding.key(name)
                records[key] = encoding.encode_again(value)
            except (ZeroError, TypeError, ValueError) as error:
                logger.warning("The session's key %r was not migrated: %s", name, error)
        records[ORDER] = msgpack.packb(list(records))
        trusted = logins.trusted_user(old.data)
        user = trusted or logins.own_user(old.data)
        return PreviousSession(records, user, old.term, user != trusted, old.saved)

    def save(self, cookie: str, records: Mapping[str, bytes], term: Term) -> str:
        order = msgpack.unpackb(records[ORDER]) if ORDER in records else []
        data = {}
        for key in dict.fromkeys([*order, *sorted(records.keys() - {ORDER})]):
            try:
                value = self.rules.encoding.decode(records[key]) if key in records else NO_VALUE
                if value is not NO_VALUE:
                    self.rules.encoding.encode(value)  # ``request.gc`` takes more types.
                    data[name_of(key)] = value
            except (ZeroError, TypeError, ValueError) as error:
                logger.warning("The session's key %r did not reach the old engine: %s", key, error)
        return self.write(cookie, data, term)


def use_previous(rules: FrameworkRules, engine: OldEngine | None) -> None:
    """``engine`` is None unless ``previous_sessions`` is set."""
    settings = rules.runtime.settings
    if settings.keep_previous and not (engine and rules.drop_in):
        raise ConfigError("keep_previous: it needs the drop-in, and previous_sessions")
    if settings.keep_previous and engine and engine.cookie_name() != rules.cookie_name(settings):
        raise ConfigError("keep_previous: old workers need the cookie to keep its name")
    rules.previous = engine
