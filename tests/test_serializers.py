import enum
from collections import OrderedDict, namedtuple
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from uuid import UUID
from zoneinfo import ZoneInfo

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markupsafe import Markup

from zero_middleware import ConfigError, LimitExceeded, StoreError, UnsupportedDataType

EXACT = [
    *(None, True, 1, 1.0, -0.0, float("inf"), 2**64, -(10**400), "", "\ud800", b"\xff"),
    *((), (1, (2, [3])), {1}, frozenset({(1, 2)}), {1: 2, (3,): 4, None: 5, b"k": 6}),
    datetime(2024, 1, 2, 3, 4, 5, 6),
    datetime(2024, 1, 2, tzinfo=UTC),
    datetime(2024, 1, 2, tzinfo=timezone(timedelta(hours=-3, minutes=-30))),
    datetime(2024, 10, 27, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Berlin")),
    *(date(2024, 1, 2), time(1, 2, tzinfo=UTC), timedelta(-1, 2, 3), Decimal("1.10")),
    *(UUID(int=7), Markup("<b>"), {"nested": [Markup("a"), "a"]}),
]


@pytest.mark.parametrize("value", EXACT, ids=lambda value: ascii(value)[:30])
def test_values_come_back_exactly(gc, value):
    gc.zput("/app/k", value)
    assert repr(gc.zget("/app/k")) == repr(value)


scalars = st.one_of(
    *(st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.binary(), st.uuids()),
    *(st.dates(), st.times(), st.datetimes(), st.timedeltas(), st.decimals(allow_nan=False)),
)


@given(st.recursive(scalars, lambda v: st.lists(v) | st.tuples(v, v) | st.dictionaries(scalars, v)))
def test_any_nesting_comes_back_exactly(gc, value):
    gc.zput("/user/k", value)
    assert repr(gc.zget("/user/k")) == repr(value)


@pytest.mark.parametrize(
    "value",
    [
        *(object(), bytearray(), OrderedDict(), enum.IntEnum("E", "a").a, 1j),
        *(namedtuple("Point", "x")(1), msgpack.ExtType(1, b""), type("Text", (str,), {})()),
    ],
    ids=lambda value: type(value).__name__,
)
def test_anything_else_is_refused_by_name(gc, value):
    gc.zput("/user/k", "old")
    with pytest.raises(UnsupportedDataType, match=f"/user/k.*{type(value).__name__}"):
        gc.zput("/user/k", {"deep": [value]})
    assert gc.zget("/user/k") == "old"


@pytest.mark.parametrize("value", [(1,), {1}, b"", {1: 2}, float("nan"), date.min, Markup("")])
def test_storage_takes_only_json(gc, value):
    with pytest.raises(UnsupportedDataType, match=r"/storage/k.*json"):
        gc.zput("/storage/k", value)


def test_the_deepest_value_allowed_reads_back_and_a_cycle_is_refused(gc):
    gc.config.maxDepth = 250
    value = ()
    for _ in range(249):
        value = (value,)
    gc.zput("/app/k", value)
    assert gc.zget("/app/k") == value
    loop = []
    loop += [loop, loop]
    with pytest.raises(LimitExceeded, match="contains itself"):
        gc.zput("/app/k", loop)


def test_a_zone_unpickles_only_while_configured_to(gc):
    gc.zput("/app/before", {1})
    gc.zput("/config/zoneSerializers#app", "pickle")
    gc.zput("/app/half", Fraction(1, 2))
    assert (gc.app.before(), gc.app.half()) == ({1}, Fraction(1, 2))
    with pytest.raises(UnsupportedDataType):
        gc.zput("/user/half", Fraction(1, 2))
    gc.zput("/config/zoneSerializers#app", "json")
    assert gc.app.before() == {1}
    with pytest.raises(StoreError, match=r"/app/half.*'pickle'.*zoneSerializers"):
        gc.app.half()
    gc.zput("/config/zoneSerializers#app", ["json", "pickle"])
    assert gc.app.half() == Fraction(1, 2)


class Fractions:
    name = "fraction"

    def dumps(self, value):
        return f"{value.numerator}/{value.denominator}".encode()

    def loads(self, payload):
        return Fraction(payload.decode())


def test_a_serializer_of_ones_own(gc):
    gc.zput("/config/zoneSerializers#storage", f"{__name__}:Fractions")
    gc.storage.half = Fraction(1, 2)
    assert gc.storage.half() == Fraction(1, 2)
    with pytest.raises(UnsupportedDataType, match="fraction"):
        gc.storage.half = "text"


@pytest.mark.parametrize("entry", [{"app": "yaml"}, {"app": object()}, {"app": []}, {"ap": "json"}])
def test_a_bad_serializer_changes_nothing(gc, entry):
    with pytest.raises(ConfigError, match="zoneSerializers"):
        gc.zpost("/config/zoneSerializers", entry)
    assert gc.config.zoneSerializers() == {"user": "msgpack", "app": "msgpack", "storage": "json"}
