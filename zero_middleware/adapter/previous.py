"""What the plugins' readers of previous sessions have in common."""

import logging
from collections.abc import Mapping
from typing import Any

import msgpack

from ..errors import ZeroError
from ..sessions.lifetime import Term
from ..sessions.rules import Inheritance
from .changes import ORDER, key_of
from .values import Values

logger = logging.getLogger("zero_middleware")


def inheritance(
    data: Mapping[Any, Any], values: Values, login_key: str, term: Term
) -> Inheritance | None:
    """None for a session that is empty or over."""
    if not data or term.seconds <= 0:
        return None
    records = {}
    for name, value in data.items():
        try:
            records[key_of(str(name))] = values.keep(value)
        except (ZeroError, TypeError, ValueError) as error:
            logger.warning("The session's key %r was not carried over: %s", name, error)
    records[ORDER] = msgpack.packb(list(records))
    user = data.get(login_key)
    return Inheritance(records, None if user is None else str(user), term)
