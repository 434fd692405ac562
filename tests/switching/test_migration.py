"""``previous_sessions``: the sessions of each library that an app may have had become ours."""

from datetime import timedelta

import pytest
from asgiref.sync import async_to_sync
from django.http import HttpResponse
from django.test import AsyncClient

from zero_middleware import ConfigError

from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, Jar
from ..support.switching import (
    DJANGO,
    ENGINES,
    FLASK,
    LIFE,
    MARKS,
    SERVER_SIDE,
    SIGNED,
    add,
    cart,
    old_login,
    only,
    replay,
    sessions_of,
    user,
)

pytestmark = MARKS


@pytest.fixture(params=[DROP_IN, OUR_RULES])
def mode(request):
    return request.param


def test_the_data_and_the_user_come_along(switch, mode):
    jar = old_login(switch)
    before, app = jar.copy(), switch.new(mode)
    assert app.value(jar, user) == "7"
    keeps_key = not switch.is_signed and app.cookie_name in before.cookies
    assert (jar[app.cookie_name] in before.header) is keeps_key
    ours = Jar(switch.clock, {app.cookie_name: jar.cookies[app.cookie_name]})
    assert app.data(ours) == {"cart": ["tea", {"n": 2}], "a/b é": None}
    assert len(sessions_of(app, "7")) == 1
    assert switch.new(mode, previous_sessions=False).value(ours, user) == "7"


def test_the_remaining_life_comes_along(switch, mode):
    jar = old_login(switch)
    switch.wait(4000)
    app = switch.new(mode, config={"SESSION_REFRESH_EACH_REQUEST": False})
    assert app.value(jar, user) == "7"
    assert jar.cookies[app.cookie_name][1] - switch.clock.now == pytest.approx(6000, abs=60)
    switch.wait(5900)
    assert replay(app, jar) == "7"
    switch.wait(200)
    assert replay(app, jar) is None


@only(*DJANGO)
def test_an_end_that_was_set_as_a_date_stays(switch):
    jar = old_login(switch, then=lambda r: r.session.set_expiry(timedelta(seconds=5000)))
    switch.wait(3000)
    app = switch.new()
    assert app.value(jar, user) == "7"
    (session,) = sessions_of(app, "7")
    assert session.expires.timestamp() - switch.clock.now == pytest.approx(2000, abs=60)


@only("flask cookie", "flask redis", "django db", "django signed_cookies")
@pytest.mark.parametrize("persistent", [True, False])
def test_the_cookie_outlives_the_browser_only_if_the_old_one_did(switch, mode, persistent):
    jar = old_login(switch, persistent=persistent)
    app = switch.new(mode)
    assert app.value(jar, user) == "7"
    jar.close_browser()
    assert app.value(jar, user) == ("7" if persistent else None)


@only("django db")
@pytest.mark.django_db(transaction=True)  # A call on the event loop uses another connection.
@pytest.mark.parametrize("reads", ["session", "gc"])
def test_an_async_view_may_be_the_first_to_look(switch, mode, reads):
    async def view(request):
        if reads == "gc":
            return HttpResponse(request.gc.zget("/user/cart")[0])
        return HttpResponse((await request.session.aget("cart"))[0])

    jar, client = old_login(switch), AsyncClient()
    client.defaults["test.view"] = view
    client.cookies.load(jar.header)
    switch.new(mode)
    answer = async_to_sync(client.request)(path="/async", headers=[], query_string="")
    assert answer.content == b"tea"
    assert "sessionid" not in answer.cookies  # The key stays.


def test_a_session_that_is_over_stays_over(switch):
    jar = old_login(switch)
    switch.wait(LIFE + 100)
    assert replay(switch.new(), jar) is None


def test_concurrent_requests_land_in_one_session(switch, mode, monkeypatch):
    first = old_login(switch)
    second, app = first.copy(), switch.new(mode)
    previous = app.runtime.directory.rules.previous

    def overtaken(cookie, load=previous.load):
        monkeypatch.setattr(previous, "load", load)
        old = load(cookie)
        app.value(second, lambda r: r.session.update({"b": 2, "cart": []}))
        return old

    monkeypatch.setattr(previous, "load", overtaken)
    app.value(first, lambda r: r.session.update({"a": 1}))
    assert first[app.cookie_name] == second[app.cookie_name]
    assert app.data(first) == {"a": 1, "b": 2, "cart": [], "a/b é": None}
    assert len(sessions_of(app, "7")) == 1


@pytest.mark.parametrize("ending", ["logout", "revocation"])
def test_the_old_cookie_cannot_undo(switch, mode, ending):
    jar = old_login(switch)
    kept, app = jar.copy(), switch.new(mode)
    if ending == "logout":
        app.value(jar, lambda r: r.logout())
    else:
        app.value(jar, user)
        with app.runtime.context() as gc:
            assert gc.sessions.revoke(gc.sessions.list("7")[0].id, "7")
    assert replay(app, kept) is None
    switch.wait(LIFE // 2)
    assert replay(app, kept) is None
    old_key = "s" if switch.framework == "flask" else "a key for the tests"
    rotated = switch.new(mode, config={"SECRET_KEY": "new", "SECRET_KEY_FALLBACKS": [old_key]})
    assert replay(rotated, kept) is None
    assert sessions_of(rotated, "7") == []


@only(*SIGNED, "flask redis", "django db")
def test_the_old_cookie_opens_the_same_session_after_the_secret_is_rotated(switch):
    jar = old_login(switch)
    switch.new().value(jar.copy(), lambda r: r.session.update({"cart": []}))
    old_key = "s" if switch.framework == "flask" else "a key for the tests"
    app = switch.new(config={"SECRET_KEY": "new", "SECRET_KEY_FALLBACKS": [old_key]})
    assert app.data(jar)["cart"] == app.data(jar)["cart"] == []


@pytest.mark.parametrize("shorter", [{"idle_timeout": 100}, {"life": 100}], ids=["ours", "theirs"])
def test_the_old_cookie_starts_nothing_once_our_session_has_expired(switch, shorter):
    kept = old_login(switch)
    assert replay(switch.new(**shorter), kept) == "7"
    switch.wait(1000)
    assert replay(switch.new(), kept) is None


@only(*FLASK[1:])
def test_another_spelling_of_the_old_cookie_starts_nothing(switch):
    jar = old_login(switch)
    cookie, app = jar["session"], switch.new()
    app.value(jar, lambda r: r.logout())
    for spelling in f'"{cookie}"', f"{cookie}\f", f"\v{cookie}", f"{cookie}=":
        assert app.send(user, f"session={spelling}").value is None


def test_revoke_all_bars_sessions_that_have_yet_to_come(switch, mode):
    theirs, anothers = old_login(switch), old_login(switch, "8")
    app = switch.new(mode)
    assert app.revoke_all("7") == 0
    assert app.value(theirs, user) is None
    assert app.value(anothers, user) == "8"
    app.value(theirs, lambda r: r.login("7"))
    assert app.value(theirs, user) == "7"


@only(*SIGNED)
def test_a_revocation_in_the_middle_of_a_carry_over_holds(switch, monkeypatch):
    jar, app = old_login(switch), switch.new()
    index = app.runtime.directory.index

    def revoked_first(*args, add=index.add):
        app.revoke_all("7")
        add(*args)

    monkeypatch.setattr(index, "add", revoked_first)
    assert app.value(jar, user) is None


@only(*SIGNED)
def test_visitors_whose_cookies_hold_the_same_flags_stay_apart(switch):
    flags = {"_permanent": True} if switch.framework == "flask" else {"testcookie": "worked"}
    one, other, old = Jar(switch.clock), Jar(switch.clock), switch.old()
    switch.clock.now = int(switch.clock.now)
    for jar in one, other:
        old.value(jar, lambda r: r.session.update(flags))
    assert one.header == other.header
    app = switch.new()
    app.value(one, lambda r: r.session.update({"address": "private"}))
    assert app.value(other, lambda r: dict(r.session.items())) == flags


@only(*SIGNED)
def test_a_later_visitor_with_the_same_signed_cookie_does_not_get_the_first_ones_session(switch):
    one, other, old = Jar(switch.clock), Jar(switch.clock), switch.old()
    switch.clock.now = int(switch.clock.now)
    for jar in one, other:
        old.value(jar, lambda r: r.session.update({"lang": "en"}))
    assert one.header == other.header
    app = switch.new()
    app.value(one, lambda r: r.session.update({"address": "private"}))
    assert app.data(other) == {"lang": "en"}
    assert app.data(one) == {"address": "private", "lang": "en"}


def test_a_cookie_that_is_nobodys_writes_nothing(switch):
    app = switch.new()
    for junk in "x", "a" * 32, "a.b.c", "a:b:c", "../../x", "\xe9" * 40, "z" * 5000:
        answer = app.send(lambda r: r.session.get("cart"), f"{app.cookie_name}={junk}")
        assert (answer.status, answer.value) == (200, None)
    assert list(switch.store.buckets()) == []


@only(*SIGNED)
def test_nothing_is_carried_over_unless_asked_for(switch):
    jar = old_login(switch)
    assert switch.new(previous_sessions=False).value(jar, user) is None


@pytest.mark.parametrize(
    ("switch", "mode", "value", "advice"),
    [
        ("flask cookie", ONE_LINE, True, 'needs session="drop-in"'),
        ("flask cookie", DROP_IN, ENGINES + "db", "True or False"),
        ("flask cookie", DROP_IN, "perhaps", "previous_sessions"),
        ("django db", ONE_LINE, ENGINES + "db", "needs SESSION_ENGINE"),
        ("django db", DROP_IN, True, "the SESSION_ENGINE that the project had"),
        ("django db", DROP_IN, ENGINES + "bd", "not 'django.contrib.sessions.backends.bd'"),
        ("django db", DROP_IN, "zero_django.sessions", "the SESSION_ENGINE that the project had"),
    ],
    indirect=["switch"],
)
def test_a_bad_setting_is_refused_with_advice(switch, mode, value, advice):
    with pytest.raises(ConfigError, match=advice):
        switch.new(mode, previous_sessions=value)


def old_guest(switch, **values):
    jar = Jar(switch.clock)
    switch.old().value(jar, lambda r: r.session.update(values))
    return jar


@pytest.mark.parametrize("who", ["guest", "user"])
def test_the_old_cookie_works_for_as_long_as_the_browser_has_no_other(switch, who):
    jar = old_login(switch) if who == "user" else old_guest(switch, cart=["tea", {"n": 2}])
    app = switch.new()
    app.go(jar, lambda r: None, method="HEAD")
    app.go(jar, cart, status=500) if switch.framework == "django" else app.send(cart, jar)
    for _ in range(3):
        assert app.send(cart, jar).value == ["tea", {"n": 2}]  # Its answer is lost.
        switch.wait(900)
    app.value(jar, add("jam"))
    assert app.value(jar, cart) == ["tea", {"n": 2}, "jam"]


@only(*SIGNED)
def test_a_users_signed_cookie_stops_a_minute_after_the_browser_shows_ours(switch):
    jar = old_login(switch)
    kept, app = jar.copy(), switch.new()
    assert app.value(jar, user) == app.value(jar, user) == "7"
    switch.wait(50)
    assert replay(app, kept) == "7"
    switch.wait(20)
    assert replay(app, kept) is None
    assert app.value(jar, user) == "7"


@only(*SIGNED)
@pytest.mark.parametrize("keep_previous", [False, True])
@pytest.mark.parametrize("values", [{"cart": []}, {"logged_in": True}, {"user": "guest"}], ids=str)
def test_strangers_with_one_cookie_stay_apart_through_a_login(switch, values, keep_previous):
    one = old_guest(switch, **values)
    other, late, app = one.copy(), one.copy(), switch.new(keep_previous=keep_previous)
    assert app.data(one) == app.data(other) == values
    app.value(one, lambda r: (r.login("7"), r.session.update({"card": "4242"})))
    app.value(other, lambda r: r.session.update({"town": "Ely"}))
    assert app.data(one) == {**values, "card": "4242"}
    assert (app.data(other), app.value(other, user)) == ({**values, "town": "Ely"}, None)
    assert (app.data(late), app.value(late, user)) == (values, None)


@only(*SIGNED)
def test_a_logout_bars_the_guests_cookie_that_the_session_was_copied_from(switch):
    jar = old_guest(switch, address="1 Tea Lane")
    kept, app = jar.copy(), switch.new()
    app.value(jar, lambda r: r.login("7"))
    app.value(jar, lambda r: r.logout())
    assert app.data(kept) == {}


def key(r):
    return r.session.sid if hasattr(r.session, "sid") else r.session.session_key


@only(*SERVER_SIDE)
@pytest.mark.parametrize("keep_previous", [False, True])
def test_a_key_stays_until_it_is_rotated(switch, keep_previous):
    jar = old_guest(switch, cart=["tea"])
    before, kept = switch.old().value(jar, key), jar.copy()
    app = switch.new(keep_previous=keep_previous)
    for view in cart, add("jam"), lambda r: r.session.pop("cart", None), add("pie"):
        app.value(jar, lambda r: r.session.update({"seen": True}))
        assert app.value(jar, lambda r, view=view: (view(r), key(r))[1]) == before
        switch.wait(3000)
    app = switch.new(previous_sessions=False)
    assert (app.value(jar, key), app.value(jar, cart)) == (before, ["pie"])
    if switch.framework == "flask":
        app.value(jar, lambda r: app.app.session_interface.regenerate(r.session))
    else:
        app.value(jar, lambda r: r.session.cycle_key())
    assert app.value(jar, key) != before
    assert (app.value(jar, cart), app.send(cart, kept).value) == (["pie"], None)


@only(*SERVER_SIDE)
def test_a_key_that_the_old_engine_never_gave_is_not_taken_up(switch):
    app, made_up = switch.new(), "q" * 32
    answer = app.send(add("tea"), f"{app.cookie_name}={made_up}")
    assert made_up not in answer.cookies[app.cookie_name].value
    assert app.send(cart, f"{app.cookie_name}={made_up}").value is None


def test_the_old_engine_is_only_read(switch):
    jar = old_login(switch)
    kept, app = jar.copy(), switch.new()
    app.value(jar, add("jam"))
    app.value(jar, lambda r: r.logout())
    assert switch.old().value(kept, lambda r: (user(r), cart(r))) == ("7", ["tea", {"n": 2}])
