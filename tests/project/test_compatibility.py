"""What a release has stored or exported, every later one must keep."""

import importlib
import re
import sqlite3
from contextlib import closing
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest
from markupsafe import Markup

from zero_middleware.stores.postgres import schema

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
