"""The ACL in the manual, and what ``examine`` finds."""

import re
from contextlib import closing
from importlib.resources import files

import pytest

from zero_middleware.stores import Change, RedisStore
from zero_middleware.stores.redis.server import COMMANDS
from zero_middleware.testing import StoreContract

from ..support.processes import ROOT, RedisServer, free_port
from . import test_model

RULES = re.search(r"ACL SETUSER \w+ on \S+ ([^`]*)", (ROOT / "docs/redis.md").read_text())[
    1
].split()


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path, "--appendonly", "yes") as server:
        yield server


def limit(client, *more):
    """Make the manual's user, and return its part of a URL."""
    waitaof = ["+waitaof"] * (client.info("server")["redis_version"] >= "7.2")
    client.execute_command("ACL", "SETUSER", "shop", "reset", "on", ">pw", *RULES, *waitaof, *more)
    return f"shop:pw@127.0.0.1:{client.connection_pool.connection_kwargs['port']}"


def findings(url):
    with closing(RedisStore(url)) as store:
        return [f"{level}: {problem} {fix}" for level, problem, fix in store.examine()]


def test_the_list_of_commands_has_those_of_every_script():
    scripts = [
        f.read_text() for f in files("zero_middleware.stores.redis").iterdir() if f.is_file()
    ]
    used = set(re.findall(r"call\('(\w+)'", "".join(scripts).lower())) | {"eval", "evalsha"}
    assert ("memory" in used, "+memory|usage" in RULES) == (True, True)
    used.remove("memory")  # The store can do without it.
    assert used == {command.split()[0] for command in COMMANDS.split(",")}
    assert {f"+{command}" for command in used} <= set(RULES)


def test_the_manuals_user_can_do_everything(server):
    with closing(RedisStore(f"redis://{limit(server.client)}/1?prefix=shop:")) as store:
        assert list(store.examine()) == []
        StoreContract().test_ttl_only_grows_and_survives_a_clear(store)
        StoreContract().test_each_bucket_has_one_turn(store)
        test_model.test_the_line_matches_the_model(store)
        test_model.test_store_matches_the_model(store)
        store.sync("b")


def test_a_session_is_read_where_memory_usage_is_not_allowed(server):
    with closing(RedisStore(f"redis://{limit(server.client, '-memory')}?prefix=shop:")) as store:
        store.commit("b", Change({"small": b"1", "large": b"x" * 100_000}))
        assert store.peek("b", ["k"]) == ({"small": b"1", "large": None}, True)
        assert list(store.examine()) == []


def test_the_manuals_user_in_a_cluster(cluster):
    for node in cluster.get_primaries():
        login = limit(cluster.get_redis_connection(node), "+cluster|slots", "+command", "+asking")
    with closing(RedisStore(f"redis+cluster://{login}?prefix=shop:")) as store:
        for bucket in "abc":
            store.commit(bucket, Change({"k": b""}))
            store.sync(bucket)
        assert sorted(dict(store.buckets())) == list("abc")
        assert [finding.fix for finding in store.examine()] == ["Set appendonly yes."]


@pytest.mark.parametrize(
    ("settings", "found"),
    [
        ({"appendonly": "no"}, "warning: .*no append-only file.*appendonly yes"),
        ({"maxmemory-policy": "volatile-lru", "maxmemory": "1gb"}, "error: .*lru.*noeviction"),
        ({"maxmemory-policy": "allkeys-lru"}, "warning: .*Once maxmemory is set"),
        ({"maxmemory": 1}, "error: .*Raise maxmemory"),
    ],
)
def test_a_setting_that_loses_data_is_found(server, settings, found):
    for setting in settings.items():
        server.client.config_set(*setting)
    (finding,) = findings(server.url)
    assert re.match(found, finding)


def test_a_replica_is_found(server):
    server.client.replicaof("127.0.0.1", free_port())
    (finding,) = findings(server.url)
    assert finding.startswith("error: This Redis is a replica")


@pytest.mark.parametrize(
    ("rules", "found"),
    [
        ("-unlink -time", [r"error: .* Add \+time \+unlink to"]),
        ("-eval", [r"error: .*may not run scripts.*\+eval"]),
        ("resetkeys ~other:*", [r"error: .*may not run scripts.*~shop:\*"]),
        ("-info", [r"warning: .*#save.* Add \+info to", "warning: Redis refuses INFO"]),
    ],
)
def test_missing_permissions_are_found(server, rules, found):
    reported = findings(f"redis://{limit(server.client, *rules.split())}?prefix=shop:")
    assert all(re.match(*pair) for pair in zip(found, reported, strict=True)), reported


def test_save_does_not_wait_where_there_is_nothing_to_wait_for(server):
    server.client.config_set("appendonly", "no")
    waits = ["-wait"] + ["-waitaof"] * (server.client.info("server")["redis_version"] >= "7.2")
    with closing(RedisStore(f"redis://{limit(server.client, *waits)}?prefix=shop:")) as store:
        store.sync("b")
        assert [finding.fix for finding in store.examine()] == ["Set appendonly yes."]
