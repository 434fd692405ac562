"""``encryption_keys``."""

import base64
import io
from concurrent.futures import ThreadPoolExecutor

import pytest

from zero_middleware import ConfigError, StoreError
from zero_middleware.cli.transfer import export_store
from zero_middleware.stores import Change

from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, Jar

FIRST, SECOND = (base64.urlsafe_b64encode(bytes([n]) * 32).decode() for n in (250, 2))


def session_buckets(store):
    return [bucket for bucket, _ in store.buckets() if ":session:" in bucket]


def everything(store):
    return repr([store.read_all(bucket) for bucket, _ in store.buckets()])


def put(**values):
    return lambda r: r.session.update(values)


@pytest.mark.parametrize("make_app", ["flask"], indirect=True)
@pytest.mark.parametrize("mode", [ONE_LINE, OUR_RULES, DROP_IN])
def test_no_value_is_readable_in_the_store_or_an_export(make_app, store, jar, clock, mode):
    app = make_app(mode, store=store, encryption_keys=[FIRST])
    app.value(jar, lambda r: r.gc.zput("/user/cart", ["private-tea"]))
    app.value(jar, lambda r: r.login(1), method="POST")
    app.value(jar, lambda r: [r.gc.zpost("/user/cart", "private-jam") for _ in range(2)])
    assert app.value(jar, lambda r: r.gc.zget("/user/cart")) == [
        "private-tea",
        *["private-jam"] * 2,
    ]
    assert "private" not in everything(store)
    (bucket,) = session_buckets(store)
    export_store(app.runtime.store, exported := io.BytesIO(), clock, lambda *args: None)
    assert base64.b64encode(store.read(bucket, ["cart"])[0]) in exported.getvalue()


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
def test_overlapping_edits_still_merge_and_a_pop_goes_to_one(make_app, jar, mode):
    def add(r, item):
        r.session["cart"].append(item)
        r.session.modified = True
        return r.session.pop("token", None)

    def slow(r):
        assert "token" in r.session
        cart = r.session["cart"]
        with ThreadPoolExecutor(1) as pool:
            theirs = pool.submit(app.value, jar, lambda r: add(r, "jam")).result()
        return cart == [], theirs, add(r, "tea")

    app = make_app(mode, encryption_keys=FIRST)
    app.value(jar, put(cart=[], token="once"))
    assert app.value(jar, slow) == (True, "once", None)
    assert app.data(jar) == {"cart": ["jam", "tea"]}


def test_older_sessions_open_and_a_renewal_moves_them_to_the_newest_key(make_app, jar, clock):
    make_app(DROP_IN).value(jar, put(old="private-old"))
    make_app(DROP_IN, encryption_keys=[FIRST]).value(jar, put(new="private-new"))
    clock.advance(600)
    both = {"old": "private-old", "new": "private-new"}
    assert make_app(DROP_IN, encryption_keys=[SECOND, FIRST]).data(jar) == both
    assert make_app(DROP_IN, encryption_keys=[SECOND]).data(jar) == both
    assert "private" not in everything(make_app.store)


@pytest.mark.parametrize("keys", [None, [SECOND]])
@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
def test_a_missing_key_is_a_clear_error_and_loses_nothing(make_app, jar, mode, keys, caplog):
    make_app(mode, encryption_keys=[FIRST]).value(jar, put(cart=["tea"]))
    answer = make_app(mode, encryption_keys=keys).go(
        jar, lambda r: r.session.setdefault("cart", [])
    )
    assert answer.status == 503
    assert "none of encryption_keys opens it" in caplog.text
    assert make_app(mode, encryption_keys=[FIRST]).data(jar) == {"cart": ["tea"]}


def test_a_value_opens_only_in_its_own_session_and_under_its_own_key(make_app, jar, clock):
    app, store, other = make_app(DROP_IN, encryption_keys=[FIRST]), make_app.store, Jar(clock)
    app.value(jar, put(role="admin"))
    (mine,) = session_buckets(store)
    app.value(other, put(role="guest"))
    (theirs,) = {*session_buckets(store)} - {mine}
    (sealed,) = store.read(mine, ["role"])
    store.commit(theirs, Change({"role": sealed}))
    store.commit(mine, Change({"moved": sealed, "role": sealed[:-1]}))

    def refuses(r, key):
        with pytest.raises(StoreError, match="encrypted"):
            r.gc.zget(f"/user/{key}")

    for each, key in (other, "role"), (jar, "moved"), (jar, "role"):
        app.value(each, lambda r, key=key: refuses(r, key))


@pytest.mark.parametrize("bad", ["short", [FIRST, "x" * 50], [b"\xff" * 32], 7])
def test_a_bad_key_is_refused_without_being_shown(make_app, bad):
    with pytest.raises(ConfigError, match="encryption_keys") as caught:
        make_app(DROP_IN, encryption_keys=bad)
    assert FIRST not in str(caught.value)


def test_the_keys_are_not_in_config_and_outlast_a_change_to_it(make_app, jar):
    def view(r):
        r.gc.zput("/config/lockTimeout", 3)
        r.session["k"] = "private"
        return r.gc.zdump("/config")

    assert FIRST[:20] not in make_app(DROP_IN, encryption_keys=f" '{FIRST}' ").value(jar, view)
    assert "private" not in everything(make_app.store)
