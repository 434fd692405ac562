"""How commands reach Redis, and when they are sent again. Every one of ours is safe to repeat."""

import random
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import redis

from ...errors import StoreError
from ..outage import Outage
from .failures import FAILURES, failure
from .patience import Patience
from .scripts import Script

Result = TypeVar("Result")
#: Sends a command over one particular connection, and returns the reply as it came.
Ask = Callable[..., Any]
Command = tuple[bytes, ...]

#: The most commands in one trip, so that it ends well within the timeout.
_MOST_AT_ONCE = 1000


class _NotLoaded(StoreError):
    """The server does not know a script by its hash."""


class Link(ABC):
    """Its public methods fail only with ``StoreError``."""

    is_cluster = False

    def __init__(self, patience: float) -> None:
        self._patience = Patience(patience)
        self._outage = Outage()

    @abstractmethod
    def _send(self, command: Command) -> Any: ...

    @abstractmethod
    def _send_each(self, commands: list[Command]) -> list[Any]:
        """One trip to each server concerned. A command that is refused has its error as reply."""

    @abstractmethod
    def _converse(self, talk: Callable[[Ask], Result], key: bytes | None) -> list[Result]: ...

    @abstractmethod
    def close(self) -> None: ...

    def _outage_of(self, key: bytes) -> Outage:
        """That of the server which has ``key``."""
        return self._outage

    def read(self, *command: bytes) -> Any:
        """Send a plain command, whose first argument is its key."""
        return self._outage_of(command[1]).call(self._persist, self._send, command)

    def run(self, script: Script, arguments: Command) -> Any:
        """The arguments start with the number of keys, which is at least one."""
        outage = self._outage_of(arguments[1])
        try:
            reply = outage.call(self._persist, self._send, script.by_hash + arguments)
        except _NotLoaded:
            reply = outage.call(self._persist, self._send, script.in_full + arguments)
        if self._patience.deadline and script.writes:
            self._patience.served(was_write=True)
        return reply

    def run_each(self, script: Script, calls: Sequence[Command]) -> list[Any]:
        """``run`` with each of these sets of arguments, in no certain order."""
        replies: dict[int, Any] = {}
        pending = list(range(len(calls)))
        while pending:
            batch, pending = pending[:_MOST_AT_ONCE], pending[_MOST_AT_ONCE:]
            commands = [script.by_hash + calls[at] for at in batch]
            answers = self._outage.call(self._persist, self._send_each, commands)
            replies.update(zip(batch, answers, strict=True))
            if refused := [at for at in batch if isinstance(replies[at], Exception)]:
                # Sent alone, it loads the script, waits for the server, or raises for them all.
                replies[refused[0]] = self.run(script, calls[refused[0]])
                pending = refused[1:] + pending
        return list(replies.values())

    def converse(self, talk: Callable[[Ask], Result], key: bytes | None = None) -> list[Result]:
        """Give ``talk`` a connection to the primary that has ``key``, or to each in turn."""
        outage = self._outage_of(key) if key else self._outage
        return outage.call(self._persist, partial(self._converse, talk), key)

    def _persist(self, action: Callable[[Any], Result], argument: Any) -> Result:
        patience, pause = self._patience, 0.0
        while True:
            try:
                reply = action(argument)
            except redis.exceptions.NoScriptError as error:
                raise _NotLoaded(str(error)) from error
            except FAILURES as error:
                if not patience.allows(error):
                    raise failure(error) from error
            else:
                if patience.deadline:
                    patience.served(was_write=False)
                return reply
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(pause * 2 or 0.02, 0.25)


def ask(connection: Any, *command: str | bytes | int) -> Any:
    connection.send_command(*command)
    return connection.read_response()
