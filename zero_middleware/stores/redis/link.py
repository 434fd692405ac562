"""How commands reach Redis, and when they are sent again. Every one of ours is safe to repeat."""

import random
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

import redis

from ...errors import ConfigError
from .failures import FAILURES, failure, is_demoted, will_pass
from .scripts import Script

Result = TypeVar("Result")
#: Sends a command over one particular connection, and returns the reply as it came.
Ask = Callable[..., Any]
Command = tuple[bytes, ...]

#: The most commands in one trip, so that it ends well within the timeout.
_MOST_AT_ONCE = 1000


class Link(ABC):
    """Its public methods fail only with ``StoreError``."""

    #: How long to go on trying a server that is loading, busy or demoted.
    patience = 2.0

    @abstractmethod
    def _send(self, command: Command) -> Any: ...

    @abstractmethod
    def _send_each(self, commands: list[Command]) -> list[Any]:
        """One trip to each server concerned. A command that is refused has its error as reply."""

    @abstractmethod
    def _converse(self, talk: Callable[[Ask], Result], key: bytes | None) -> list[Result]: ...

    @abstractmethod
    def close(self) -> None: ...

    def call(self, *command: bytes) -> Any:
        return self._persist(self._send, command)

    def run(self, script: Script, *arguments: bytes) -> Any:
        """The arguments start with the number of keys."""
        return self._persist(self._evaluate, script, arguments)

    def run_each(self, script: Script, calls: Sequence[Command]) -> list[Any]:
        """``run`` with each of these sets of arguments, in no certain order."""
        replies: dict[int, Any] = {}
        pending = list(range(len(calls)))
        while pending:
            batch, pending = pending[:_MOST_AT_ONCE], pending[_MOST_AT_ONCE:]
            commands = [(b"EVALSHA", script.sha, *calls[at]) for at in batch]
            replies.update(zip(batch, self._persist(self._send_each, commands), strict=True))
            if refused := [at for at in batch if isinstance(replies[at], Exception)]:
                # Sent alone, it loads the script, waits for the server, or raises for them all.
                replies[refused[0]] = self.run(script, *calls[refused[0]])
                pending = refused[1:] + pending
        return list(replies.values())

    def converse(self, talk: Callable[[Ask], Result], key: bytes | None = None) -> list[Result]:
        """Give ``talk`` a connection to the primary that has ``key``, or to each in turn."""
        return self._persist(self._converse, talk, key)

    def _evaluate(self, script: Script, arguments: Command) -> Any:
        try:
            return self._send((b"EVALSHA", script.sha, *arguments))
        except redis.exceptions.NoScriptError:
            return self._send((b"EVAL", script.source, *arguments))

    def _persist(self, action: Callable[..., Result], *arguments: Any) -> Result:
        deadline = pause = 0.0
        while True:
            try:
                return action(*arguments)
            except FAILURES as error:
                now = time.monotonic()
                deadline = deadline or now + self.patience
                if not will_pass(error) or now + pause > deadline:
                    raise failure(error) from error
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(pause * 2 or 0.02, 0.25)


class ClientLink(Link):
    """Sends through a redis-py client, with its routing, timeouts and retries."""

    def __init__(self, client: Any) -> None:
        if not hasattr(client, "get_encoder") or not hasattr(client, "evalsha"):
            raise ConfigError("store: RedisStore takes a URL or a redis-py client")
        if client.get_encoder().decode_responses:
            raise ConfigError("store: records are bytes; use a client with decode_responses=False")
        self._client = client
        self._is_cluster = hasattr(client, "get_node_from_key")

    def _send(self, command: Command) -> Any:
        try:
            return self._client.execute_command(command[0].decode(), *command[1:])
        except redis.RedisError as error:
            if is_demoted(error) and not self._is_cluster:
                self._hang_up()
            raise

    def _send_each(self, commands: list[Command]) -> list[Any]:
        with self._client.pipeline(transaction=False) as pipeline:
            for name, *arguments in commands:
                pipeline.execute_command(name.decode(), *arguments)
            return list(pipeline.execute(raise_on_error=False))

    def _hang_up(self) -> None:
        """Have the client connect anew, since the server's name may lead elsewhere by now."""
        if self._client.connection:
            self._client.connection.disconnect()
        try:
            self._client.connection_pool.disconnect(inuse_connections=False)
        except TypeError:  # An older blocking pool. It lends the connection that it last got back.
            with closing(self._client.client()) as single:
                single.connection.disconnect()

    def _converse(self, talk: Callable[[Ask], Result], key: bytes | None) -> list[Result]:
        client = self._client
        servers = [client]
        if self._is_cluster:
            nodes = [client.get_node_from_key(key)] if key else client.get_primaries()
            servers = [client.get_redis_connection(node) for node in nodes]
        results = []
        for server in servers:
            with closing(server.client()) as single:
                try:
                    results.append(talk(partial(ask, single.connection)))
                except BaseException:
                    single.connection.disconnect()
                    raise
        return results

    def close(self) -> None:
        """The client is the user's to close."""


def ask(connection: Any, *command: str | bytes | int) -> Any:
    connection.send_command(*command)
    return connection.read_response()
