"""What a release has stored or exported, every later one must keep."""

import importlib
import re
import sqlite3
from contextlib import ExitStack, closing
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest
from markupsafe import Markup

from zero_middleware.stores.postgres import schema

from ..support.session_apps import DROP_IN, app_maker
from ..support.sites import WSGISite

FORMAT_1 = Path(__file__).with_name("format_1.sql").read_text()
TYPES = [
    *(None, 1.5, 2**70, b"\xff", (1,), {2}, frozenset({3}), {4: "é"}),
    datetime(2024, 1, 2, 3, tzinfo=ZoneInfo("Europe/Berlin")),
    *(
        date(2024, 1, 2),
        time(3, 4),
        timedelta(1, 2, 3),
        Decimal("1.10"),
        UUID(int=7),
        Markup("<b>"),
    ),
]


def test_format_1_opens_whole(store_url, tmp_path, request, clock):
    with closing(sqlite3.connect(tmp_path / "zero.db")) as db:
        db.executescript(FORMAT_1)
        rows = db.execute("SELECT bucket, key, value FROM zero_records").fetchall()
    if store_url.startswith("redis"):
        client = request.getfixturevalue("redis_server").client
        client.set("zero:format", 1)
        for bucket, key, value in rows:
            client.hset(f"zero:{{{bucket}}}", key, value)
            client.zadd(f"zero:{{{bucket}}}:keys", {key: 0})
    if store_url.startswith("postgres"):
        server = request.getfixturevalue("postgres_server")
        server.sql(schema.definition())
        for bucket, key, value in rows:
            row = bucket.encode(), key.encode(), key.encode(), value
            server.sql("INSERT INTO zero_records VALUES (%s, %s, %s, %s)", row)

    def view(gc):
        assert gc.zlist_all("/app") == ["/app/a%2Fb/types"]
        assert repr(gc["/app/a%2Fb/types"]) == repr(TYPES)
        return gc.user.cart(), gc.storage.k(), [each.current for each in gc.sessions.list(7)]

    site = WSGISite(store=store_url, clock=clock)
    with closing(site.zero):
        cookie = re.search(r"Cookie: (\S+)", FORMAT_1)[1]
        assert site.visit(view, cookie).value == (["tea"], {"a": [1]}, [True])


@pytest.mark.parametrize(
    ("framework", "user_key"), [("flask", "_user_id"), ("django", "_auth_user_id")]
)
def test_a_login_that_the_drop_in_of_0_2_stored_carries_on(framework, user_key, tmp_path, clock):
    script = Path(__file__).with_name("drop_in_0_2.sql").read_text()
    with closing(sqlite3.connect(tmp_path / "zero.db")) as db:
        db.executescript(script)
    cookie = re.search(rf"-- {framework}: (\S+)", script)[1]
    clock.now = 1_797_830_000.0  # Within an hour of the login.

    def buy(r):
        r.session["cart"].append("jam")
        return r.session[user_key], r.session.pop("token", None)

    with ExitStack() as stack:
        make = app_maker(framework, stack, clock)
        app = make(DROP_IN, {"SECRET_KEY": "s"}, store=f"sqlite:///{tmp_path}/zero.db")
        stack.callback(app.runtime.close)
        assert app.send(buy, cookie, method="POST").value == ("7", "once")
        read = lambda r: {k: v for k, v in r.session.items() if k[0] != "_"}  # noqa: E731
        expected = {"cart": ["tea", "jam"], "prefs": {"lang": "é"}, "a/b": 1.5}
        assert app.send(read, cookie).value == expected
        assert app.revoke_all("7") == 2  # The file has this user's login in each framework.
        assert app.send(read, cookie).value == {}


RELEASED = {
    "zero_middleware": """
        ConfigError GlobalContext InvalidOperation InvalidURI LimitExceeded LockLost LockTimeout
        SessionInfo StoreError UnknownZone UnsupportedDataType ZeroError ZeroMiddleware compute_etag
        conditional current_gc etag get_gc http_date last_modified quote set_etag validate zcontains
        zdelete zdump zget zlist zlist_all zpost zput zputs
    """,
    "zero_middleware.handlers": "FileServer ScriptServer deactivate python_interpreter",
    "zero_middleware.stores": "Change MemoryStore Outcome RedisStore SQLiteStore Store",
    "zero_middleware.types": "NO_VALUE NO_ZONE_UPDATE Command FirstElementList TypeHandler",
    "zero_middleware.zones": "MemoryZone StoredZone Zone",
    "zero_flask": "Zero conditional etag last_modified",
    "zero_django": "ZeroMiddleware attach close conditional context etag last_modified on start",
    "zero_django.sessions": "SessionStore",
}


@pytest.mark.parametrize("module", RELEASED)
def test_every_released_name_is_still_exported(module):
    assert set(RELEASED[module].split()) <= set(importlib.import_module(module).__all__)
