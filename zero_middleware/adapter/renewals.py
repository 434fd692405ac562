"""Spares the store a read for each request that ignores a session whose life may slide."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from ..errors import StoreError
from ..lifecycle.exchange import Exchange
from ..sessions.directory import Directory
from ..sessions.lifetime import slack
from ..sessions.session import Session

logger = logging.getLogger("zero_middleware")

_MOST = 20_000
_NOT_DUE = nullcontext(False)


class Renewals:
    """Remembers, in one process, until when each session is known to need no renewal."""

    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._known: dict[str, tuple[float, float]] = {}

    def note(self, session: Session) -> None:
        directory, life = self._directory, session.life
        if life.id is not None:
            state, since = life.state, directory.clock()
            known = self._known.get(life.id.handle)
            if known and known[0] <= since < known[1] and not (state and state.persistent):
                return
            lifetime = directory.rules.longest_term()
            if state and state.persistent:
                since = min(since, state.cookie_deadline - lifetime)
            if len(self._known) >= _MOST:
                self._known.clear()
            self._known[life.id.handle] = since, since + slack(lifetime)

    def checking(self, exchange: Exchange) -> AbstractContextManager[bool]:
        """Whether the session of a request that ignored it should be looked at, in this block."""
        directory = self._directory
        if not (header := exchange.visit.source.environ.get("HTTP_COOKIE")):
            return _NOT_DUE
        try:
            ids = directory.signer.verify(directory.rules.cookie_name(directory.settings), header)
        except StoreError:
            return _NOT_DUE
        if not ids:
            return self._look(exchange) if directory.rules.previous else _NOT_DUE
        now = directory.clock()
        for id in ids:
            if (known := self._known.get(id.handle)) and known[0] <= now < known[1]:
                return _NOT_DUE
        return self._look(exchange)

    @contextmanager
    def _look(self, exchange: Exchange) -> Iterator[bool]:
        session = exchange.session()
        try:
            yield True
        except StoreError as error:  # This request does not need the store.
            logger.warning("A session was not renewed: %s", error)
        self.note(session)
        state = session.life.state
        if session.life.outgoing is None and not (state and state.persistent):
            exchange.use_session(None)  # So the response does not vary on the cookie.
