"""A Redis that has reached maxmemory."""

from contextlib import closing

import pytest

from zero_middleware import StoreError
from zero_middleware.stores import Change, Outcome, RedisStore

from ..support import own_redis

server, store = own_redis.server, own_redis.store


@pytest.mark.parametrize(
    ("change", "fits"),
    [
        (Change({"a": None}), True),
        (Change({"missing": None}), True),
        (Change(clear="tree/"), True),
        (Change(clear=""), True),
        (Change({"a": b"new"}, ttl=100), True),
        (Change({"a": b"old and ended"}, clear=""), True),
        (Change({"note": b"bye", "tree/large": None}), True),
        (Change({"note": b"bye"}, clear="tree/"), True),
        (Change({"a": b"longer"}), False),
        (Change({"new": b""}), False),
        (Change({"new": b"x" * 99, "a": None}), False),
        (Change({"new": b"x" * 9999}, clear=""), False),
        (Change({"a": b"x" * 9999}, clear=""), False),
    ],
)
def test_a_full_server_takes_only_what_needs_no_room(redis_server, change, fits):
    before = {"a": b"old", "tree/large": b"x" * 500}
    with closing(RedisStore(redis_server.url)) as store:
        for bucket in "full", "roomy":
            store.commit(bucket, Change(dict(before)))
        store.commit("roomy", change)
        redis_server.client.config_set("maxmemory", 1)
        try:
            if fits:
                assert store.commit("full", change) is Outcome.DONE
            else:
                with pytest.raises(StoreError, match="maxmemory"):
                    store.commit("full", change)
        finally:
            redis_server.client.config_set("maxmemory", 0)
        assert store.read_all("full") == (store.read_all("roomy") if fits else before)


def test_a_full_server_still_logs_out_revokes_and_empties(server, make_site):
    site = make_site(store=server.url)
    browsers = [site.browser() for _ in range(3)]
    for browser in browsers:
        browser(lambda gc: gc.login("alice"))
    with site.context() as gc:
        gc.zputs("/app", {"a": 1, "b/c": 2, "d": 3})
        server.client.config_set("maxmemory", 1)
        server.client.script_flush()
        assert browsers[0](lambda gc: gc.logout()).status_code == 200
        assert browsers[1](lambda gc: gc.zpost("/user#invalidate", True)).status_code == 200
        assert gc.sessions.revoke_all("alice") == 1
        gc.zdelete("/app/a")
        gc.zdelete("/app/b", True)
        assert gc.zlist_all("/app") == ["/app/d"]
        assert gc.zpost("/app#invalidate", True)
        assert gc.zpost("/app#save", True)
        assert gc.zlist_all("/app") == []
        with pytest.raises(StoreError, match="maxmemory"):
            gc.zput("/app/a", 1)


def test_a_full_server_that_was_never_used_can_be_read(server, store):
    server.client.config_set("maxmemory", 1)
    assert store.read("b", ["k"]) == [None]
    server.client.config_set("maxmemory", 0)
    store.commit("b", Change({"k": b""}))
    assert server.client.get("zero:format") == b"1"
