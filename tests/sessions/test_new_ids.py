"""Requests that still have the old cookie when a login has given the browser a new one."""

import pytest

from ..support.clock import Clock
from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES


@pytest.fixture(params=[ONE_LINE, OUR_RULES, DROP_IN])
def app(request, make_app, jar):
    app = make_app(request.param)
    app.value(jar, lambda r: r.gc.zput("/user/cart", "tea"))
    return app


def cart(r):
    return r.gc.zget("/user/cart")


def log_in(app, jar, user=1):
    """Returns the jar as it was."""
    old = jar.copy()
    app.value(jar, lambda r: r.login(user))
    return old


def is_held_back(app, old):
    answer = app.send(lambda r: (cart(r), r.gc.zput("/user/poll", 1))[0], old)
    is_held = app.cookie_name not in answer.cookies
    # In the drop-in, the old id meanwhile reads the session as it was before the login.
    assert answer.status == 200
    assert answer.value == ("tea" if is_held and app.mode == DROP_IN else None)
    return is_held


def test_for_ten_seconds_the_old_id_writes_nothing_and_gets_no_cookie(app, jar, clock):
    old = log_in(app, jar)
    assert is_held_back(app, old)
    clock.advance(9.9)
    assert is_held_back(app, old)
    clock.advance(0.2)
    assert not is_held_back(app, old)
    assert app.value(jar, lambda r: (cart(r), r.gc.zget("/user/poll"))) == ("tea", None)


def test_the_seconds_count_from_the_response(app, jar, clock):
    old = jar.copy()
    app.value(jar, lambda r: (r.login(1), r.gc.zput("/user/k", 1), clock.advance(30)))
    clock.advance(9)
    assert is_held_back(app, old)


@pytest.mark.parametrize("kept", [0, 1])
def test_a_login_sent_twice_keeps_the_data_whichever_answer_is_kept(app, jar, clock, kept):
    answers = [app.send(lambda r: r.login(1), jar) for _ in range(2)]
    jar.receive(answers[kept])
    clock.advance(60)
    assert app.value(jar, lambda r: (r.user(), cart(r))) == ("1", "tea")
    assert app.revoke_all(1) == 1


def test_a_login_as_another_user_works_in_that_time_and_gets_no_data(app, jar):
    old = log_in(app, jar)
    log_in(app, old, 2)
    assert app.value(old, lambda r: (r.user(), cart(r))) == ("2", None)
    assert app.value(jar, lambda r: (r.user(), cart(r))) == ("1", "tea")


def test_a_login_with_the_old_id_gets_no_data_once_the_time_is_up(app, jar, clock):
    old = log_in(app, jar)
    clock.advance(11)
    log_in(app, old)
    assert app.value(old, lambda r: (r.user(), cart(r))) == ("1", None)


@pytest.mark.parametrize("skew", [-300, 300])
def test_another_machine_waits_as_long_whatever_its_clock_says(app, make_app, jar, clock, skew):
    old = log_in(app, jar)
    other = make_app(app.mode, clock=(theirs := Clock(clock.now + skew)))
    for seconds, held in (0, True), (9, True), (2, False):
        clock.advance(seconds)
        theirs.advance(seconds)
        assert is_held_back(other, old) is held


def test_a_clock_that_steps_back_does_not_lengthen_the_wait(app, jar, clock):
    old = log_in(app, jar)
    clock.advance(-600)
    assert is_held_back(app, old)
    clock.advance(11)
    assert not is_held_back(app, old)


def test_each_key_is_short_and_fresh_and_is_the_cookie(app, jar):
    keys = [jar[app.cookie_name]]
    for user in 1, 2:
        log_in(app, jar, user)
        keys.append(jar[app.cookie_name])
    assert all(len(key) <= 40 for key in keys)
    # 22 characters of base64 hold 128 bits.
    assert len({key.partition(".")[0][-22:] for key in keys}) == 3
    if app.mode != ONE_LINE:
        name = "sid" if app.framework == "flask" else "session_key"
        assert app.value(jar, lambda r: getattr(r.session, name)) == keys[-1]
