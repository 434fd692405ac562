"""Values come back as Flask-Session gave them, and one that cannot be read is only missing."""

import pickle
import sys
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from uuid import UUID

import pytest
from cachelib import SimpleCache
from cachelib.serializers import JSONSerializer
from markupsafe import Markup

from ..support.session_apps import DROP_IN, FlaskApp, Jar
from ..support.switching import BACKENDS, MARKS, add, cart, only, user

pytestmark = MARKS


@dataclass
class Basket:
    items: list


class Size(Enum):
    LARGE = "L"


class Pickles:
    dumps, loads = staticmethod(pickle.dumps), staticmethod(pickle.loads)


VALUES = {
    "nested": {1: {2.5: [{3}]}},
    "frozen": frozenset({"a"}),
    "pairs": [(1, 2), ()],
    "when": [date(2031, 2, 3), time(4, 5), timedelta(days=1, microseconds=2)],
    "moment": [datetime(2031, 2, 3, 4, 5, 6, 7), datetime(2031, 2, 3, 4, 5, 6, 7, UTC)],
    "price": Decimal("1.10"),
    "id": UUID(int=7),
    "raw": b"\xff\x00",
    "object": Basket(["tea"]),
    "size": Size.LARGE,
    "tagged": {" t": [1]},
    9: "a name that is a number",
}
FLASK_SESSION = [f"flask {each}" for each in BACKENDS]


def everything(r):
    return repr({name: value for name, value in r.session.items() if name != "_permanent"})


def comes_back(switch, writer, reader, values=VALUES):
    jar = Jar(switch.clock)
    writer.value(jar, lambda r: r.session.update(values))
    return reader.value(jar, everything)


@only(*FLASK_SESSION)
@pytest.mark.parametrize("form", ["msgpack", "json"])
def test_values_come_back_as_from_flask_session(switch, form):
    config = {"SESSION_SERIALIZATION_FORMAT": form}
    old, new = switch.old(config=config), switch.new(config=config)
    keeping, alone = (
        switch.keeping(config=config),
        switch.new(config=config, previous_sessions=False),
    )
    theirs = comes_back(switch, old, old)
    for writer, reader in (old, new), (alone, alone), (keeping, old), (keeping, keeping):
        assert comes_back(switch, writer, reader) == theirs


@only("flask cachelib")
def test_what_only_pickle_takes_comes_back(switch):
    values = {"v": [Markup("<b>"), 2**70, range(3), 1j], "huge": 2**70, "safe": Markup("<i>")}
    assert comes_back(switch, app := switch.new(), app, values) == repr(values)


@only("flask cachelib")
def test_a_cache_that_keeps_json_is_not_taken_for_one_that_pickles(switch, monkeypatch):
    monkeypatch.setattr(SimpleCache, "serializer", JSONSerializer())
    monkeypatch.setattr(pickle, "loads", None)
    old, new, values = switch.old(), switch.new(), {"v": {1: (2, 3)}}
    assert comes_back(switch, new, new, values) == comes_back(switch, old, old, values)


@only("flask cachelib")
def test_an_app_that_does_not_pickle_unpickles_nothing_of_anothers(switch, monkeypatch):
    jar = Jar(switch.clock)
    switch.new().value(jar, lambda r: r.session.update({"object": Basket([]), "n": 1}))
    monkeypatch.setattr(pickle, "loads", lambda payload: pytest.fail("it was unpickled"))
    plain = FlaskApp(DROP_IN, store=switch.store, clock=switch.clock)
    assert plain.data(jar) == {"n": 1}


@only("flask cachelib", "flask redis")
@pytest.mark.parametrize("previous_sessions", [True, False])
@pytest.mark.parametrize("config", [{}, {"SESSION_PERMANENT": False}], ids=str)
def test_sessions_are_permanent_if_flask_sessions_were(switch, config, previous_sessions):
    def outlives_browser(app):
        jar = Jar(switch.clock)
        app.value(jar, add("tea"))
        app.value(jar, lambda r: (r.session.clear(), add("jam")(r)))
        jar.close_browser()
        return app.value(jar, cart) == ["jam"]

    ours = switch.new(config=config, previous_sessions=previous_sessions)
    assert outlives_browser(ours) == outlives_browser(switch.old(config=config)) == (not config)


PICKLING = {"SESSION_SERIALIZER": f"{__name__}.Pickles"}


def remove_the_class(monkeypatch):
    monkeypatch.delattr(sys.modules[__name__], "Basket")


@only("flask cachelib", "django db")
@pytest.mark.parametrize(
    "view",
    [
        lambda r: r.session.get("basket"),
        lambda r: "basket" in r.session or None,
        lambda r: "basket" in list(r.session.keys()) or None,
        lambda r: next((each for each in r.session.values() if hasattr(each, "items")), None),
        lambda r: r.session.pop("basket", None),
        lambda r: r.session.setdefault("basket", None),
    ],
    ids=["get", "in", "keys", "values", "pop", "setdefault"],
)
def test_an_object_whose_class_has_gone_is_missing(switch, view, monkeypatch, caplog):
    jar, app = Jar(switch.clock), switch.new(config=PICKLING)
    app.value(jar, lambda r: (r.login("7"), r.session.update({"basket": Basket([])})))
    remove_the_class(monkeypatch)
    assert app.value(jar, view, method="POST") is None
    assert "counts as missing" in caplog.text
    app.value(jar, lambda r: r.session.update({"basket": ["tea"]}))
    assert app.value(jar, lambda r: (user(r), r.session["basket"])) == ("7", ["tea"])


@only("flask cachelib", "flask filesystem", "django db", "django cache", "django signed_cookies")
@pytest.mark.parametrize("seen_before", [False, True])
def test_an_old_session_that_cannot_be_read_gives_no_error(switch, seen_before, monkeypatch):
    jar = Jar(switch.clock)
    switch.old(config=PICKLING).value(jar, lambda r: r.session.update({"basket": Basket([])}))
    app = switch.keeping(config=PICKLING)
    if seen_before:
        assert app.data(jar) == {"basket": Basket([])}
    remove_the_class(monkeypatch)
    assert app.data(jar) == {}
    app.value(jar, add("tea"))
    assert app.value(jar, cart) == ["tea"]
