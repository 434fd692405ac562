"""``start``, ``ready`` and ``stop``: once in each process that serves requests."""

import atexit
import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

from ..context import GlobalContext
from ..errors import ConfigError
from .dispatch import Events


class Process:
    """Tracks the process id, since a server may fork after the application is loaded."""

    def __init__(
        self,
        context: Callable[[], AbstractContextManager[GlobalContext]],
        events: Callable[[], Events],
    ) -> None:
        self._context = context
        self._events = events
        self._mutex = threading.RLock()
        self._begun = self._ready = self._stopped = 0
        self._failure: Exception | None = None

    def start(self) -> None:
        """Fire ``start`` and ``ready``, unless this process has. If they failed, raise."""
        pid = os.getpid()
        if self._ready == pid:
            return
        with self._mutex:
            if self._begun != pid:
                self._begun, self._failure = pid, None
                self._fire_start()
            if self._failure is not None:
                raise ConfigError(
                    f"the application has stopped, since it failed to start: {self._failure!r}"
                ) from self._failure
            self._ready = pid

    def _fire_start(self) -> None:
        atexit.register(self.stop)
        try:
            with self._context() as gc:
                gc.fire("start")
                gc.fire("ready")
        except Exception as error:
            self._failure = error
            self.stop()

    def stop(self) -> None:
        """Fire ``stop``, if this process has started and not yet stopped."""
        with self._mutex:
            if self._begun == os.getpid() != self._stopped:
                self._stopped = self._begun
                atexit.unregister(self.stop)
                with self._context() as gc:
                    self._events().fire_regardless(gc, "stop")
