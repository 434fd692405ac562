"""What listing and dumping ask of the store."""

import pytest

from zero_middleware import StoreError, ZeroMiddleware
from zero_middleware.stores import MemoryStore
from zero_middleware.zones import StoredZone

from ..support.stores import CountingStore


class Measured(MemoryStore):
    def __init__(self):
        super().__init__()
        self.reads = []

    def read(self, bucket, keys):
        records = super().read(bucket, keys)
        self.reads.append(sum(map(len, filter(None, records))))
        return records


def test_zlist_asks_only_for_children(store):
    counting = CountingStore(store)
    with ZeroMiddleware(None, store=counting).context() as gc:
        gc.zputs("/app", {"a": 0, "a/x/1": 1, "a/x/2": 2, "a/y": 3, "a!": 4, "b/z": 5})
        counting.calls.clear()
        assert gc.zlist("/app") == ["/app/a", "/app/a!", "/app/b"]
        assert gc.zlist("/app/a", False) == ["x", "y"]
        assert counting.calls == ["children"] * 2


def test_zdump_reads_small_records_many_at_a_time():
    store = Measured()
    with ZeroMiddleware(None, store=store).context() as gc:
        gc.zputs("/app", {f"{n:04}": n for n in range(2000)})
        assert gc.zdump("/app").splitlines() == [f"/app/{n:04} = {n}" for n in range(2000)]
    assert len(store.reads) < 30


def test_zdump_reads_large_records_few_at_a_time():
    store = Measured()
    with ZeroMiddleware(None, store=store).context() as gc:
        gc.zputs("/app/secret", {str(n): "x" * 600_000 for n in range(20)})
        assert len(gc.zdump("/app").splitlines()) == 20
    assert max(store.reads) < 2 << 20


def test_zdump_does_not_take_a_failed_store_for_unreadable_records():
    class Failing(MemoryStore):
        def read(self, bucket, keys):
            raise StoreError("down")

    with ZeroMiddleware(None, store=Failing()).context() as gc:
        gc.zput("/app/k", 1)
        with pytest.raises(StoreError, match="down"):
            gc.zdump("/app")


def test_a_stored_zone_with_its_own_view_is_not_bypassed(gc):
    class Discreet(StoredZone):
        def keys(self, prefix):
            return [key for key in super().keys(prefix) if key != "hidden"]

        def preview(self, key):
            return "..."

    gc.zpost("/config/zoneHandlers", {"vault": Discreet})
    gc.zputs("/vault", {"hidden": 1, "shown": 2})
    assert gc.zlist("/vault") == ["/vault/shown"]
    assert gc.zdump("/vault") == "/vault/shown = '...'"
