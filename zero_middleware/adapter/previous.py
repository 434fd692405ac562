"""What the plugins' readers of previous sessions have in common."""

import logging
from collections.abc import Mapping
from typing import Any

import msgpack

from ..errors import ZeroError
from ..sessions.lifetime import Term
from ..sessions.rules import PreviousSession
from ..sessions.state import ORDER
from .encoding import key_of
from .rules import FrameworkRules

logger = logging.getLogger("zero_middleware")


def previous_session(
    data: Mapping[Any, Any], rules: FrameworkRules, term: Term
) -> PreviousSession | None:
    """None for a session that is empty or over."""
    if not data or term.seconds <= 0:
        return None
    records = {}
    for name, value in data.items():
        try:
            records[key_of(str(name))] = rules.encoding.encode_again(value)
        except (ZeroError, TypeError, ValueError) as error:
            logger.warning("The session's key %r was not migrated: %s", name, error)
    records[ORDER] = msgpack.packb(list(records))
    return PreviousSession(records, rules.logins.trusted_user(data), term)
