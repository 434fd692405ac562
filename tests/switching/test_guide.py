"""What docs/migrating.md says, where no other test shows it."""

import pytest
from django.db import connection, transaction

from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, Jar
from ..support.switching import MARKS, add, cart, old_login, only, replay, user

pytestmark = MARKS


def in_flask(test):
    return pytest.mark.parametrize("make_app", ["flask"], indirect=True)(test)


def test_sessions_of_write_through_open_in_the_drop_in(make_app, jar):
    make_app(OUR_RULES).value(jar, lambda r: (r.login("7"), add("tea")(r)))
    config = {"ZERO_COOKIE_NAME": "zsessionid"} if make_app.framework == "flask" else {}
    assert make_app(DROP_IN, config).value(jar, lambda r: (user(r), cart(r))) == ("7", ["tea"])


@only("flask cookie", "django db")
def test_from_user_alone_only_the_frameworks_session_comes_along(switch):
    jar, engine = old_login(switch), {"SESSION_ENGINE": "django.contrib.sessions.backends.db"}
    alone = switch.new(ONE_LINE, config=engine, previous_sessions=False)
    alone.value(jar, lambda r: r.gc.zput("/user/theme", "dark"))
    assert switch.new().value(jar, lambda r: (user(r), r.gc.zget("/user/theme"))) == ("7", None)


@only("flask cookie", "django db")
def test_a_value_that_we_cannot_store_is_left_behind_with_a_warning(switch, caplog):
    jar = old_login(switch, then=lambda r: r.session.update({"large": "x" * 2000}))
    assert set(switch.new(max_value_size=1000).data(jar)) == {"cart", "a/b é"}
    assert "'large' was not migrated" in caplog.text


@only("flask cookie", "django signed_cookies")
def test_only_revoke_all_bars_a_signed_cookie_from_before_the_one_that_was_migrated(switch):
    jar = old_login(switch)
    first = jar.copy()
    switch.old().value(jar, add("jam"))
    second = jar.copy()
    switch.old().value(jar, add("pie"))
    app = switch.new()
    app.value(jar, lambda r: r.logout())
    assert replay(app, first) == "7"
    app.revoke_all("7")
    assert replay(app, second) is None


@only("django db")
def test_our_timeout_holds_only_once_keep_previous_is_off(switch):
    kept, dropped = old_login(switch), old_login(switch)
    for jar, keeps in (kept, True), (dropped, False):
        app = switch.new(keep_previous=keeps, invalidation_timeout=100)
        assert app.value(jar, user) == "7"
        switch.wait(200)
        assert replay(app, jar) == ("7" if keeps else None)


@only("flask redis", "django db")
@pytest.mark.parametrize("keeps", [False, True])
def test_the_key_is_in_our_store_only_with_keep_previous(switch, keeps):
    jar, app = old_login(switch), switch.new(keep_previous=keeps)
    app.value(jar, add("jam"))
    stored = repr([switch.store.read_all(bucket) for bucket, _ in switch.store.buckets()])
    assert (jar[app.cookie_name] in stored) is keeps


@in_flask
def test_a_request_that_ignores_the_session_varies_only_when_it_renews(make_app, jar, clock):
    app = make_app(DROP_IN)
    app.app.after_request_funcs.clear()  # Flask-Login's looks at the session.
    app.value(jar, lambda r: setattr(r.session, "permanent", True))
    varies = []
    for seconds in 20, 20, 20, 20:
        clock.advance(seconds)
        varies.append("Vary" in app.go(jar, lambda r: None).headers)
    assert varies == [False, False, True, False]


def test_what_a_failing_view_leaves(make_app, jar):
    def pops(r):
        assert r.session.pop("cart", None) == ["tea"]
        r.session.modified = False

    def locks(r):
        add("jam")(r)
        with r.gc.lock("/user/n"):
            raise RuntimeError

    app = make_app(DROP_IN)
    app.value(jar, add("tea"))
    app.go(jar, pops)
    assert app.value(jar, cart) == ["tea"]
    assert app.go(jar, locks).status == 500
    assert app.value(jar, cart) == ["tea", "jam"]


@only("django db")
def test_a_transaction_does_not_roll_back_a_rotation(switch):
    def fails(r):
        with transaction.atomic():
            r.login("7")
            raise RuntimeError

    for make, left in (switch.old, ["tea"]), (switch.new, None):
        app, jar = make(), Jar(switch.clock)
        app.value(jar, add("tea"))
        assert app.go(jar, fails).status == 500
        assert app.value(jar, cart) == left


@only("django db")
def test_a_guest_keeps_their_cart_if_an_atomic_request_fails_after_the_login(switch, monkeypatch):
    monkeypatch.setitem(connection.settings_dict, "ATOMIC_REQUESTS", True)

    def fails(r):
        r.login("7")
        raise RuntimeError

    for make in switch.old, switch.new:
        app, jar = make(), Jar(switch.clock)
        app.value(jar, add("tea"))
        assert app.go(jar, fails).status == 500
        assert (app.value(jar, cart), app.value(jar, user)) == (["tea"], None)
