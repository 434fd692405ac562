from contextlib import ExitStack, closing

import pytest
import redis
from django.core import signals
from django.db import close_old_connections
from hypothesis import HealthCheck, settings

from zero_django import project
from zero_middleware.stores import MemoryStore, PostgresStore, RedisStore, SQLiteStore

from .support.clock import Clock
from .support.postgres import PostgresServer
from .support.processes import RedisServer, free_port, wait_for
from .support.sites import SITES

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _fresh_django_project(monkeypatch):
    monkeypatch.setattr(project, "_project", project._Project())
    # As Django's test client does, since most tests may not touch the database.
    for signal in signals.request_started, signals.request_finished:
        signal.disconnect(close_old_connections)


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture(scope="session")
def _shared_redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def redis_server(_shared_redis):
    _shared_redis.client.flushall()
    return _shared_redis


@pytest.fixture(scope="session")
def _cluster_nodes(tmp_path_factory):
    with ExitStack() as stack:
        nodes, bus_ports = [], [free_port() for _ in range(3)]
        for number, bus in enumerate(bus_ports):
            options = "--cluster-enabled", "yes", "--cluster-port", str(bus)
            node = stack.enter_context(RedisServer(tmp_path_factory.mktemp("node"), *options))
            slots = number * 5462, min(number * 5462 + 5461, 16383)
            node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
            nodes.append(node)
        for node in nodes[1:]:
            node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, bus_ports[0])
        wait_for(lambda: all(n.client.cluster("INFO")["cluster_state"] == "ok" for n in nodes))
        yield nodes


@pytest.fixture
def cluster(_cluster_nodes):
    with redis.RedisCluster("127.0.0.1", _cluster_nodes[0].port) as client:
        client.flushall()
        yield client


@pytest.fixture(scope="session")
def _shared_postgres():
    with PostgresServer() as server:
        yield server


@pytest.fixture
def postgres_server(_shared_postgres):
    """A running PostgreSQL, with an empty database at ``url`` and in ``django``."""
    _shared_postgres.empty()
    return _shared_postgres


@pytest.fixture(params=["memory", "sqlite", "redis", "cluster", "postgres"])
def store(request, tmp_path, clock):
    """Each kind of store, empty. Redis expires buckets by its own clock."""
    make = {
        "memory": lambda: MemoryStore(clock=clock),
        "sqlite": lambda: SQLiteStore(tmp_path / "zero.db", clock=clock),
        "redis": lambda: RedisStore(request.getfixturevalue("redis_server").url),
        "cluster": lambda: RedisStore(request.getfixturevalue("cluster")),
        "postgres": lambda: PostgresStore(
            request.getfixturevalue("postgres_server").url, clock=clock
        ),
    }
    with closing(make[request.param]()) as store:
        yield store


@pytest.fixture(params=["sqlite", "redis", "postgres"])
def store_url(request, tmp_path):
    """The stores that processes can share."""
    if request.param != "sqlite":
        return request.getfixturevalue(f"{request.param}_server").url
    return f"sqlite:///{tmp_path / 'zero.db'}"


@pytest.fixture(params=SITES)
def make_site(request, tmp_path, clock):
    """Makes apps of each integration, by default on one SQLite file."""
    with ExitStack() as stack:

        def make(**given):
            defaults = {"store": f"sqlite:///{tmp_path}/zero.db", "secret_key": "s", "clock": clock}
            site = SITES[request.param](**defaults | given)
            stack.callback(site.runtime.close)
            return site

        make.kind = request.param
        yield make


@pytest.fixture
def site(make_site):
    return make_site()


@pytest.fixture
def browser(site):
    return site.browser()


@pytest.fixture
def gc(zero_gc):
    return zero_gc
