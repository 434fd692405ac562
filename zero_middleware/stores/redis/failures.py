"""What redis-py's errors mean, and what may be said of them."""

import re

import redis
from redis import exceptions

from ...errors import StoreError
from ..outage import Unreachable

FAILURES = (redis.RedisError, exceptions.RedisClusterException, OSError)
_NO_ANSWER = (
    redis.ConnectionError,
    redis.TimeoutError,
    exceptions.ClusterError,
    exceptions.RedisClusterException,
    OSError,
)
#: redis-py counts these as connection errors, though they say nothing of the way to the server.
_ANSWERS = (
    exceptions.AuthenticationError,
    exceptions.BusyLoadingError,
    exceptions.MaxConnectionsError,
)
#: Redis repeats the arguments of a command that it does not know, which may be AUTH. Some versions
#: of redis-py print each sentinel's settings.
_MAY_HOLD_A_PASSWORD = re.compile(r",? with args beginning with.*|[ :]*<redis\..*", re.DOTALL)


def is_read_only(error: BaseException) -> bool:
    """Before Redis 7, a script's error has its code inside."""
    return isinstance(error, exceptions.ReadOnlyError) or "-READONLY " in str(error)


def is_demoted(error: BaseException) -> bool:
    """Whether the server is now a replica."""
    return is_read_only(error) or "Link with MASTER is down" in str(error)


def will_pass(error: BaseException) -> bool:
    """Whether the server ran nothing, and it or its successor should soon be able to."""
    return (
        isinstance(error, exceptions.BusyLoadingError)
        or str(error).startswith("BUSY ")
        or is_demoted(error)
    )


def failure(error: BaseException) -> StoreError:
    """Our error for theirs, from which anything that may be a password is cut too."""
    pending: list[BaseException | None] = [error]
    seen = set()
    while pending:
        if (each := pending.pop()) is not None and id(each) not in seen:
            seen.add(id(each))
            if isinstance(each, FAILURES) and _MAY_HOLD_A_PASSWORD.search(str(each)):
                each.args = (_MAY_HOLD_A_PASSWORD.sub("", str(each)),)
            pending += each.__cause__, each.__context__
    unanswered = isinstance(error, _NO_ANSWER) and not isinstance(error, _ANSWERS)
    return (Unreachable if unanswered else StoreError)(f"the Redis store failed: {error}")
