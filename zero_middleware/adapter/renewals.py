"""Lets a session's life slide on requests that ignore it, without their needing the store."""

import logging
import time
from functools import partial

from ..errors import StoreError
from ..lifecycle.exchange import Exchange
from ..sessions.credentials import Credentials
from ..sessions.ids import SessionId
from ..sessions.lifetime import RESEND, slack, was_last_renewed
from ..sessions.state import State, unpack
from ..threads import within

logger = logging.getLogger("zero_middleware")

_MOST = 20_000
#: How long such a request gives the store to answer, and how long a slow one is then left alone.
_PATIENCE, _REST = 0.25, 5.0


class Renewals:
    """Remembers, in one process, between which times each session needs no renewal."""

    def __init__(self, all_slide: bool) -> None:
        #: Whether a session slides even if its cookie ends with the browser.
        self._all_slide = all_slide
        #: By bucket, and also by ``Cookie`` header, which is quicker to look up.
        self._known: dict[str, tuple[float, float]] = {}
        self._resting_until = 0.0

    def is_due(self, exchange: Exchange) -> bool:
        """Whether a request that ignored its session should now load it, and renew it."""
        visit = exchange.visit
        if not (header := visit.source.environ.get("HTTP_COOKIE")):
            return False
        if (known := self._known.get(header)) and known[0] <= visit.arrived < known[1]:
            return False
        directory = exchange.directory
        try:
            credentials = Credentials(directory, exchange.visit, None)
            ids = credentials.ids()
            if not ids and directory.settings.keep_previous:
                ids = directory.signer.verify(None, credentials.companion()[0])
            now = directory.clock()
            for id in ids:
                if (known := self._known.get(id.bucket)) and known[0] <= now < known[1]:
                    self._keep(header, known)
                    return False
            if not ids or time.monotonic() < self._resting_until:
                return False
            states = [unpack(within(_PATIENCE, partial(directory.record, id.handle))) for id in ids]
        except (StoreError, TimeoutError) as error:
            self._resting_until = time.monotonic() + _REST
            logger.warning("A session was not renewed: %s", str(error) or "the store is slow")
            return False
        if any(state and (state.persistent or self._all_slide) for state in states):
            return True
        self._remember(ids[0].bucket, None, now, directory.rules.longest_term())
        return False

    def note(self, exchange: Exchange, id: SessionId | None, state: State | None) -> None:
        """The response of a request that read the session with this ``id`` has been made."""
        if id is not None:
            state = state if state and (state.persistent or self._all_slide) else None
            now, known = exchange.visit.arrived, self._known.get(id.bucket)
            if not (known and known[0] <= now < known[1]) or (state and exchange.opened_session):
                self._known.pop(exchange.visit.source.environ.get("HTTP_COOKIE", ""), None)
                self._remember(id.bucket, state, now, exchange.runtime.rules.longest_term())

    def _remember(self, bucket: str, state: State | None, now: float, lifetime: float) -> None:
        since = start = min(now, state.cookie_deadline - lifetime) if state else now
        if state and was_last_renewed(state):
            start += min(RESEND, slack(lifetime))
        self._keep(bucket, (start, since + slack(lifetime)))

    def _keep(self, subject: str, times: tuple[float, float]) -> None:
        if len(self._known) >= _MOST:
            self._known.clear()
        if len(subject) <= 2048:
            self._known[subject] = times
