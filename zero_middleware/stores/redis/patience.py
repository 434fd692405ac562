"""How long to bear with a server that answers, but is loading, busy or read-only."""

import time

from .failures import is_read_only, will_pass

#: Seconds between new connections to a demoted server: while callers wait, and from then on.
_LOOK_SOON, _LOOK_LATER = 0.1, 1.0


class Patience:
    """Callers share one wait, from the first refusal. Once it is over, a refusal is final.

    So a restart or a failover goes unnoticed, and a server that stays read-only slows nobody down.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        #: When the wait ends, or None while the server refuses nothing.
        self.deadline: float | None = None
        self._serves_reads = False
        self._next_look = 0.0

    def allows(self, error: BaseException) -> bool:
        """Whether to send the command that met ``error`` again."""
        if not will_pass(error):
            return False
        now = time.monotonic()
        self.deadline = deadline = self.deadline or now + self._seconds
        self._serves_reads = is_read_only(error)
        return now < deadline

    def served(self, was_write: bool) -> None:
        if was_write or not self._serves_reads:
            self.deadline = None

    def may_look_again(self) -> bool:
        """Whether to connect anew to a demoted server, whose name may lead elsewhere by now."""
        now = time.monotonic()
        if now < self._next_look:
            return False
        self._next_look = now + (_LOOK_SOON if now <= (self.deadline or now) else _LOOK_LATER)
        return True
