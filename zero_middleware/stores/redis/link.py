"""How commands reach Redis: over connections of our own, or through the user's client."""

import os
from collections.abc import Sequence
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from ...errors import ConfigError

FAILURES = (redis.RedisError, redis.exceptions.RedisClusterException, OSError)
NoScriptError = redis.exceptions.NoScriptError


class ClientLink:
    """Sends through a redis-py client, with its routing, timeouts and retries."""

    def __init__(self, client: Any) -> None:
        if client.get_encoder().decode_responses:
            raise ConfigError("store: records are bytes; use a client with decode_responses=False")
        self.client = client

    def call(self, *command: bytes) -> Any:
        return self.client.execute_command(command[0].decode(), *command[1:])

    def node(self, key: bytes) -> Any:
        """A client of the one server that has ``key``."""
        if hasattr(self.client, "get_node_from_key"):
            return self.client.get_redis_connection(self.client.get_node_from_key(key))
        return self.client

    def close(self) -> None:
        """The client is the user's to close."""


class DirectLink(ClientLink):
    """Talks to one server over bare redis-py connections.

    The client's pool, metrics and retry layers cost about as much as the round trip itself.
    """

    def __init__(self, url: str) -> None:
        try:
            client = redis.Redis.from_url(
                url, socket_connect_timeout=1.0, socket_timeout=2.0, retry=Retry(NoBackoff(), 0)
            )
        except ValueError as error:
            raise ConfigError(f"store: the Redis URL is not valid: {error}") from None
        super().__init__(client)
        self._pid = os.getpid()
        self._idle: list[Any] = []

    def call(self, *command: bytes) -> Any:
        if self._pid != os.getpid():
            self._idle, self._pid = [], os.getpid()
        try:
            connection = self._idle.pop()
        except IndexError:
            pool = self.client.connection_pool
            connection = pool.connection_class(**pool.connection_kwargs)
        packed = [_pack(command)]
        try:
            try:
                return _exchange(connection, packed)
            except redis.ConnectionError:
                # Most often the server closed an idle connection. Every command here is safe
                # to repeat. A timeout is not retried: the request has waited long enough.
                return _exchange(connection, packed)
        finally:
            self._idle.append(connection)

    def close(self) -> None:
        idle, self._idle = self._idle, []
        for connection in idle:
            connection.disconnect()
        self.client.connection_pool.disconnect()


def _pack(command: Sequence[bytes]) -> bytes:
    parts = [b"$%d\r\n%b\r\n" % (len(part), part) for part in command]
    return b"*%d\r\n%b" % (len(parts), b"".join(parts))


def _exchange(connection: Any, packed: list[bytes]) -> Any:
    try:
        connection.send_packed_command(packed)
        return connection.read_response()
    except redis.ResponseError:
        raise
    except BaseException:
        connection.disconnect()  # Or the next caller could read this command's reply.
        raise
