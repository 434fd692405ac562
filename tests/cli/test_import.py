"""An import loads the whole file or nothing, whatever the file holds."""

import io
import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zero_middleware import StoreError
from zero_middleware.cli.transfer import import_store
from zero_middleware.stores import MemoryStore

from ..support.clock import Clock

HEADER = {"format": "zero-middleware-export", "version": 1}
GOOD = {"bucket": "good", "expires": None, "records": {"k": "YQ=="}}
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


def export_with(line):
    return "\n".join(map(json.dumps, [HEADER, GOOD, line, {"count": 2}])).encode()


def load(store, data):
    return import_store(store, io.BytesIO(data), Clock(), lambda count: None, False)


@pytest.mark.parametrize(
    "fault",
    [
        *({"expires": bad} for bad in (float("nan"), float("inf"), 10**400, 1e300, "soon", [])),
        *({"bucket": bad} for bad in ("", "a\0b", "\ud800", 7, "x" * 70_000)),
        *({"records": bad} for bad in ({"k": "not Base64"}, {"k": None}, {"\0": ""}, ["k"])),
    ],
    ids=lambda fault: ascii(fault)[:30],
)
def test_a_bad_line_loads_nothing(fault):
    with pytest.raises(StoreError, match=r"line 3 .* Nothing was imported"):
        load(store := MemoryStore(), export_with({**GOOD, "bucket": "other", **fault}))
    assert list(store.buckets()) == []


def test_a_file_that_is_not_text():
    with pytest.raises(StoreError, match="compressed"):
        load(MemoryStore(), b"\x1f\x8b\x08\x08")


def check_all_or_nothing(data):
    store, loaded = MemoryStore(clock=Clock()), 0
    with suppress(StoreError):
        loaded, _ = load(store, data)
    assert sum(len(store.read_all(bucket)) for bucket, _ in store.buckets()) == loaded


@settings(max_examples=150)
@given(st.sampled_from([*GOOD, "count", "other"]), JSON)
def test_any_field(name, value):
    check_all_or_nothing(export_with({**GOOD, "bucket": "other", name: value}))


@settings(max_examples=150)
@given(st.integers(0, 200), st.integers(0, 5), st.binary(max_size=5))
def test_any_damage(start, length, patch):
    data = export_with({**GOOD, "bucket": "other", "expires": 1.9e9})
    check_all_or_nothing(data[:start] + patch + data[start + length :])
