"""Follows a framework's login that is kept in a session other than ours."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import UNAVAILABLE
from ..lifecycle.exchange import Exchange
from ..sessions.session import Session

logger = logging.getLogger("zero_middleware")


@contextmanager
def following_login(exchange: Exchange) -> Iterator[Session]:
    """The request's session, for a login or a logout that must not fail because our store has.

    The browser then loses our cookie, so what it had in ``/user`` passes to nobody.
    """
    session = exchange.session()
    try:
        yield session
    except UNAVAILABLE as error:
        logger.error("A login or logout went ahead without /user: %s", error)
        session.abandon()
