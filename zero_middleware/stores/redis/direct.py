"""The links that a URL makes. Their connections are bounded, and open on first use."""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import redis
from redis.backoff import ConstantBackoff, NoBackoff
from redis.cluster import ClusterNode
from redis.retry import Retry

from ...errors import ConfigError
from ..outage import Outage
from .client import ClientLink
from .failures import FAILURES, failure, is_demoted
from .link import Ask, Command, Link, Result, ask
from .pool import Pool, Slot
from .url import Address

#: A firewall may have forgotten a connection that has been idle for this many seconds.
_LONG_IDLE = 5.0


def link_to(address: Address) -> Link:
    try:
        address.connection_class(**address.options)
    except (redis.RedisError, TypeError, ValueError) as error:
        raise ConfigError(f"store: redis-py refuses the URL's options: {error}") from None
    kinds = {None: ServerLink, "sentinel": SentinelLink, "cluster": ClusterLink}
    return kinds[address.kind](address)


class _PooledLink(Link):
    def __init__(self, address: Address) -> None:
        super().__init__(address.options["socket_timeout"])
        self._address = address
        self._pools: dict[int, Pool] = {}

    def _pool(self) -> Pool:
        # By process id, since some servers fork without running Python's hooks.
        pid = os.getpid()
        return self._pools.get(pid) or self._pools.setdefault(
            pid, Pool(self._address.max_connections, self._address.timeout)
        )


class ServerLink(_PooledLink):
    """Talks to one server over bare redis-py connections, at half the cost of its client."""

    def _connection(self, options: dict[str, Any], host: tuple[str, int] | None) -> Any:
        where = {"host": host[0], "port": host[1]} if host else {}
        return self._address.connection_class(**options, **where, retry=Retry(NoBackoff(), 0))

    def _find(self) -> tuple[str, int] | None:
        return next(iter(self._address.hosts), None)

    def _send(self, command: Command) -> Any:
        return self._use(_exchange, command)

    def _send_each(self, commands: list[Command]) -> list[Any]:
        return self._use(_exchange_each, commands)

    def _converse(self, talk: Callable[[Ask], Result], key: bytes | None) -> list[Result]:
        return [self._use(lambda connection, _: talk(partial(ask, connection)), None)]

    def _use(self, action: Callable[[Any, Any], Result], argument: Any) -> Result:
        """Try a connection from the pool and then, if that one may be at fault, a new one."""
        pool = self._pool()
        slot, began = pool.take(), time.monotonic()
        try:
            try:
                return self._try(pool, slot, action, argument)
            except redis.ConnectionError:  # Most often the server closed an idle connection.
                return self._try(pool, slot, action, argument)
            except redis.TimeoutError:
                if slot.last_used is None or began < slot.last_used + _LONG_IDLE:
                    raise  # The request has waited long enough.
                return self._try(pool, slot, action, argument)
            except redis.ResponseError as error:
                if not (is_demoted(error) and self._patience.may_look_again()):
                    raise
                slot.close()
                result = self._try(pool, slot, action, argument)
                pool.era += 1  # There is a new primary, and the other connections are to the old.
                return result
        finally:
            slot.last_used = began
            pool.give(slot)

    def _try(
        self, pool: Pool, slot: Slot, action: Callable[[Any, Any], Result], argument: Any
    ) -> Result:
        try:
            if slot.era != (era := pool.era):
                slot.close()
                slot.last_used = None
                slot.connection = self._connection(self._address.options, self._find())
                slot.era = era
            return action(slot.connection, argument)
        except redis.ResponseError:
            raise
        except BaseException as error:
            slot.close()  # Or the next caller could read this command's reply.
            if isinstance(error, redis.TimeoutError):  # The others would each wait too.
                pool.era += 1
            raise

    def close(self) -> None:
        self._pool().close()


def _encode_in_python(command: Command) -> bytes:
    parts = [b"$%d\r\n%b\r\n" % (len(part), part) for part in command]
    return b"*%d\r\n%b" % (len(parts), b"".join(parts))


#: redis-py has imported hiredis by now, if it is installed.
_encode = getattr(sys.modules.get("hiredis"), "pack_command", _encode_in_python)


def _exchange_each(connection: Any, commands: list[Command]) -> list[Any]:
    connection.send_packed_command([b"".join(map(_encode, commands))])
    replies = []
    for _ in commands:
        try:
            replies.append(connection.read_response())
        except redis.ResponseError as error:
            replies.append(error)
    return replies


def _exchange(connection: Any, command: Command) -> Any:
    connection.send_packed_command([_encode(command)])
    return connection.read_response()


class SentinelLink(ServerLink):
    """Asks the sentinels where the primary is, whenever it opens a connection."""

    _primary: tuple[str, int] | None = None

    def _find(self) -> tuple[str, int]:
        address, fault = self._address, "none knows that name"
        for host in address.hosts:
            connection = self._connection(address.sentinel_options, host)
            try:
                found = ask(connection, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", address.service)
            except FAILURES as error:
                found, fault = None, str(error)
            finally:
                connection.disconnect()
            if found:
                address.hosts = sorted(address.hosts, key=host.__ne__)  # Ask this one first.
                primary = found[0].decode(), int(found[1])
                if self._primary not in (None, primary):
                    self._pool().era += 1
                self._primary = primary
                return primary
        lost = redis.ConnectionError(f"no sentinel says where {address.service!r} is: {fault}")
        raise failure(lost) from lost


class ClusterLink(_PooledLink):
    """Sends through redis-py's cluster client. The pool only limits how many do so at once."""

    is_cluster = True

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._links: dict[int, ClientLink] = {}

    def _named_nodes(self) -> list[ClusterNode]:
        return [ClusterNode(*host) for host in self._address.hosts]  # type: ignore[no-untyped-call]

    def _link(self) -> ClientLink:
        pid, address = os.getpid(), self._address
        if (link := self._links.get(pid)) is None:
            new = redis.RedisCluster(
                startup_nodes=self._named_nodes(),
                ssl=address.connection_class is redis.SSLConnection,
                require_full_coverage=False,
                retry=Retry(ConstantBackoff(0.05), 1),
                max_connections=address.max_connections,
                **address.options,
            )
            if (link := self._links.setdefault(pid, ClientLink(new))).client is not new:
                _close(new)
        return link

    def _outage_of(self, key: bytes) -> Outage:
        link = self._links.get(os.getpid())
        return link._outage_of(key) if link else self._outage

    def _use(self, action: Callable[[ClientLink], Result]) -> Result:
        pool = self._pool()
        slot = pool.take()
        try:
            return action(self._link())
        except (redis.exceptions.RedisClusterException, redis.ConnectionError, redis.TimeoutError):
            # The client forgets the URL's names, which alone lead to nodes that have all moved.
            if link := self._links.get(os.getpid()):
                manager = link.client.nodes_manager
                named = {node.name: node for node in self._named_nodes()}
                manager.startup_nodes = named | manager.startup_nodes
            raise
        finally:
            pool.give(slot)

    def _send(self, command: Command) -> Any:
        return self._use(lambda link: link._send(command))

    def _send_each(self, commands: list[Command]) -> list[Any]:
        return self._use(lambda link: link._send_each(commands))

    def _converse(self, talk: Callable[[Ask], Result], key: bytes | None) -> list[Result]:
        return self._use(lambda link: link._converse(talk, key))

    def close(self) -> None:
        if link := self._links.pop(os.getpid(), None):
            _close(link.client)


def _close(cluster: Any) -> None:
    cluster.disconnect_connection_pools()
    cluster.close()
