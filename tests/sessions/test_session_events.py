"""``sessionStart``, ``sessionLogin`` and ``sessionEnd``."""

import pytest

from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, Jar

EVENTS = ["sessionStart", "sessionLogin", "sessionEnd"]


@pytest.fixture(params=[ONE_LINE, OUR_RULES, DROP_IN])
def mode(request):
    return request.param


def listening(app):
    heard = []

    def note(gc):
        name, user, reason = (
            gc.zget(f"/event/{key}") for key in ("instanceData", "user", "reason")
        )
        heard.append((name.removeprefix("session"), user, reason))
        app.ids.add(gc.zget("/event/session"))

    app.ids = set()
    for event in EVENTS:
        app.runtime.add_handler({"events": [event], "handler": note, "instanceData": event})
    return heard


def shop(r):
    r.gc.zput("/user/cart", "tea")


def test_each_fires_once_in_a_sessions_life(make_app, mode, jar):
    heard = listening(app := make_app(mode))
    for view in shop, shop, lambda r: r.login(1), shop:
        app.value(jar, view)
    assert app.ids == set(app.value(jar, lambda r: [each.id for each in r.gc.sessions.list()]))
    app.value(jar, lambda r: r.logout())
    app.value(jar, lambda r: r.user())
    assert heard == [("Start", None, None), ("Login", "1", None), ("End", "1", "logout")]


def test_a_login_with_no_session_starts_one(make_app, mode, jar):
    heard = listening(app := make_app(mode))
    app.value(jar, lambda r: r.login(1))
    assert heard == [("Start", "1", None), ("Login", "1", None)]


def test_a_login_that_is_sent_twice_is_one_login(make_app, mode, jar):
    app = make_app(mode)
    app.value(jar, shop)
    heard = listening(app)
    for _ in range(2):
        app.send(lambda r: r.login(1), jar, method="POST")
    assert heard == [("Login", "1", None)]


def test_the_reason_says_why_it_ended_and_expiry_fires_nothing(make_app, mode, clock):
    app = make_app(mode, max_user_sessions=2, idle_timeout=100)
    heard = listening(app)
    for user in 1, 1, 1, 2:
        clock.advance(11)
        app.value(jar := Jar(clock), lambda r, user=user: r.login(user))
    assert app.revoke_all(1) == 2
    clock.advance(200)
    app.value(jar, lambda r: r.gc.zget("/user/cart"))
    ends = [each[1:] for each in heard if each[0] == "End"]
    assert ends == [("1", "limit"), ("1", "revoked"), ("1", "revoked")]


def test_a_handler_can_use_the_session_and_one_that_raises_loses_nothing(
    make_app, mode, jar, caplog
):
    def fail(gc):
        raise ValueError("the audit log is full")

    def greet(gc):
        gc.zput("/user/greeting", f"{gc.zget('/user/cart')} for {gc.zget('/event/user')}")

    app = make_app(mode)
    app.runtime.add_handler({"events": EVENTS, "handler": fail})
    app.runtime.add_handler({"events": ["sessionLogin"], "handler": greet})
    app.value(jar, shop)
    app.value(jar, lambda r: r.login(1))
    assert app.value(jar, lambda r: (r.user(), r.gc.zget("/user/greeting"))) == ("1", "tea for 1")
    assert caplog.text.count("ValueError: the audit log is full") == 2
