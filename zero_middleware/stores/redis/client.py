"""The link over a redis-py client, such as one that the app hands in."""

import os
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

import redis

from ...errors import ConfigError
from ..outage import Outage
from .failures import FAILURES, is_demoted
from .link import Ask, Command, Link, Result, ask

_PATIENCE = 2.0


class ClientLink(Link):
    """Sends through a redis-py client, with its routing, timeouts and retries."""

    def __init__(self, client: Any) -> None:
        if not hasattr(client, "get_encoder") or not hasattr(client, "evalsha"):
            raise ConfigError("store: RedisStore takes a URL or a redis-py client")
        if client.get_encoder().decode_responses:
            raise ConfigError("store: records are bytes; use a client with decode_responses=False")
        super().__init__(_PATIENCE)
        self._given = client
        self.is_cluster = hasattr(client, "get_node_from_key")
        self._stand_ins: dict[int, Any] = {}
        self._node_outages: dict[str, Outage] = {}

    @property
    def client(self) -> Any:
        """The one to use in this process.

        A pool notices a fork. A client with a single connection does not, and its processes would
        read each other's replies. So a child uses that client's pool instead.
        """
        single = getattr(self._given, "connection", None)
        if single is None or single.pid == (pid := os.getpid()):
            return self._given
        if pid not in self._stand_ins:
            self._stand_ins[pid] = redis.Redis(connection_pool=self._given.connection_pool)
        return self._stand_ins[pid]

    def _outage_of(self, key: bytes) -> Outage:
        if not self.is_cluster:
            return self._outage
        try:
            node = self._given.get_node_from_key(key).name
        except FAILURES:  # No node is known to have it.
            return self._outage
        return self._node_outages.get(node) or self._node_outages.setdefault(node, Outage())

    def _send(self, command: Command) -> Any:
        try:
            return self.client.execute_command(command[0].decode(), *command[1:])
        except redis.RedisError as error:
            if is_demoted(error) and not self.is_cluster and self._patience.may_look_again():
                _hang_up(self.client)
            raise

    def _send_each(self, commands: list[Command]) -> list[Any]:
        with self.client.pipeline(transaction=False) as pipeline:
            for name, *arguments in commands:
                pipeline.execute_command(name.decode(), *arguments)
            return list(pipeline.execute(raise_on_error=False))

    def _converse(self, talk: Callable[[Ask], Result], key: bytes | None) -> list[Result]:
        client = self.client
        servers = [client]
        if self.is_cluster:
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


def _hang_up(client: Any) -> None:
    """Have the client connect anew."""
    if client.connection:
        client.connection.disconnect()
    try:
        client.connection_pool.disconnect(inuse_connections=False)
    except TypeError:  # An older blocking pool. It lends the connection that it last got back.
        with closing(client.client()) as single:
            single.connection.disconnect()
