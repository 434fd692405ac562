"""Slow requests and lost answers log nobody out, and undo no logout."""

import pytest

from ..support.logins import logged_in, meanwhile, put, who
from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, STOCK

LONG_LIVED = {"idle_timeout": "10d", "invalidation_timeout": "20d"}
ENDINGS = {
    "reads": lambda r: r.session.get("basket"),
    "checks the user": who,
    "writes": put(seen=1),
    "writes to /user": lambda r: r.gc.zput("/user/seen", 1),
    "pops its last key": lambda r: r.session.pop("basket", None),
}


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
@pytest.mark.parametrize("cookie", ["read early", "read late", "expired", "another user's"])
@pytest.mark.parametrize("seconds", [1, 300, 20 * 3600])
def test_a_request_held_open_since_before_the_login(make_app, jar, clock, mode, cookie, seconds):
    app = make_app(mode, **LONG_LIVED)
    for name, ending in ENDINGS.items():
        jar.cookies.clear()
        app.value(jar, put(basket=[1]))
        if cookie == "another user's":
            logged_in(app, jar, 2)
        elif cookie == "expired":
            jar.cookies = {name: (value, None) for name, value in jar.live.items()}
            clock.advance(50 * 86400)

        def held(r, ending=ending):
            if cookie != "read late":
                r.session.get("basket")
            meanwhile(app.value, jar, lambda r: r.login(1))
            clock.advance(seconds)
            ending(r)

        app.go(jar, held)
        assert app.value(jar, who) == "1", name


@pytest.mark.parametrize("seconds", [1, 300, 5 * 3600])
@pytest.mark.parametrize("reads_early", [True, False])
def test_one_that_is_held_open_does_not_lose_the_user_zone(
    make_app, jar, clock, seconds, reads_early
):
    def held(r):
        if reads_early:
            r.gc.zget("/user/basket")
        meanwhile(app.value, jar, lambda r: r.login(1))
        clock.advance(seconds)
        r.gc.zput("/user/seen", 1)

    app = make_app(ONE_LINE, **LONG_LIVED)
    app.value(jar, lambda r: r.gc.zput("/user/basket", [1]))
    app.go(jar, held)
    assert app.value(jar, lambda r: (r.user(), r.gc.zget("/user/basket"))) == ("1", [1])


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
@pytest.mark.parametrize("seconds", [0, 5 * 3600])
@pytest.mark.parametrize("reads_early", [True, False])
def test_a_logout_that_a_new_id_overtakes_still_counts(
    make_app, jar, clock, mode, seconds, reads_early
):
    def rotate(r):
        r.session["step_up"] = 1

    def log_out(r):
        if reads_early:
            r.user()
        meanwhile(app.value, jar, rotate)
        clock.advance(seconds)
        r.logout()

    app = make_app(mode, login_keys=["step_up"], **LONG_LIVED)
    app.send(log_out, logged_in(app, jar))
    assert app.value(jar, who) is None


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
@pytest.mark.parametrize("ending", [put(seen=1), lambda r: r.login(1)], ids=["write", "login"])
def test_a_slow_request_does_not_undo_a_logout(make_app, jar, mode, ending):
    def slow(r):
        r.user()
        meanwhile(app.value, jar, lambda r: r.logout())
        ending(r)

    app = make_app(mode)
    app.go(logged_in(app, jar), slow)
    assert app.value(jar, who) is None


@pytest.mark.parametrize("mode", [STOCK, DROP_IN])
@pytest.mark.parametrize(("lifetime", "pause"), [(600, 70), (1200, 20), (86400, 30000)])
@pytest.mark.parametrize("page", [who, lambda r: None], ids=["reads", "ignores the session"])
def test_a_lifetime_slides_though_a_proxy_takes_each_first_answer(
    make_app, jar, one_clock, mode, lifetime, pause, page
):
    def log_in(r):
        r.login(1)
        r.session.permanent = True

    config = {"SESSION_COOKIE_AGE": lifetime, "SESSION_SAVE_EVERY_REQUEST": True}
    app = make_app(mode, config | {"PERMANENT_SESSION_LIFETIME": lifetime})
    app.value(jar, log_in)
    for _ in range(int(1.2 * lifetime / pause) + 2):
        one_clock.advance(pause)
        assert app.send(who, jar).value == "1"
        one_clock.advance(0.3)
        app.value(jar, page)
    one_clock.advance(lifetime + 1)
    assert app.value(jar, who) is None
