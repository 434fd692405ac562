"""Passive routes, devices, the limit on a user's sessions, cookie options and short lifetimes."""

import pytest

from zero_middleware import passive

from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, Jar

every_mode = pytest.mark.parametrize("mode", [ONE_LINE, OUR_RULES, DROP_IN])


def write(r):
    r.gc.zput("/user/k", 1)


def read(r):
    return r.gc.zget("/user/k")


def sessions_of(app, user):
    with app.runtime.context() as gc:
        return gc.sessions.list(user)


@every_mode
@pytest.mark.parametrize("poll", [read, write])
@pytest.mark.parametrize("is_passive", [False, True])
def test_polling_keeps_a_session_alive_unless_it_is_passive(
    make_app, jar, clock, mode, poll, is_passive
):
    app = make_app(mode, idle_timeout=100)
    app.value(jar, write)
    for _ in range(3):
        clock.advance(30)
        app.value(jar, passive(poll) if is_passive else poll)
    clock.advance(30)
    assert app.value(jar, read) == (None if is_passive else 1)


@every_mode
def test_a_session_ends_when_its_listing_says(make_app, jar, clock, mode):
    app = make_app(mode)
    app.value(jar, lambda r: (r.login(1), write(r)))
    (info,) = sessions_of(app, 1)
    clock.now = info.expires.timestamp() - 1
    assert sessions_of(app, 1) == [info]
    clock.advance(2)
    assert (sessions_of(app, 1), app.value(jar, read)) == ([], None)


@every_mode
@pytest.mark.parametrize(
    ("given", "device"), [({}, (None, None)), ({"record_devices": True}, ("x" * 256, "192.0.2.7"))]
)
def test_the_device_of_a_login_is_recorded_only_if_asked(make_app, jar, mode, given, device):
    app = make_app(mode, **given)
    sender = {"HTTP_USER_AGENT": "x" * 5000, "REMOTE_ADDR": "192.0.2.7"}
    app.value(jar, lambda r: r.login(1), environ_overrides=sender)
    app.value(jar, write, headers={"User-Agent": "another"})
    assert [(each.user_agent, each.address) for each in sessions_of(app, 1)] == [device]


@every_mode
def test_a_login_past_the_limit_ends_that_users_oldest_session(make_app, clock, mode):
    app, jars = make_app(mode, max_user_sessions=2), [Jar(clock) for _ in range(4)]
    for jar, user in zip(jars, [2, 1, 1, 1], strict=True):
        app.value(jar, lambda r, user=user: (r.login(user), write(r)))
        clock.advance(1)
    assert [app.value(jar, read) for jar in jars] == [1, None, 1, 1]


def cookie_attributes(app, jar, view):
    lines = app.go(jar, view).headers.getlist("Set-Cookie")
    (line,) = (each for each in lines if each.lstrip().startswith(f"{app.cookie_name}="))
    return dict(each.partition("=")[::2] for each in line.split("; ")[1:])


@every_mode
def test_a_partitioned_cookie_is_secure_and_is_removed_as_one(make_app, jar, mode):
    app = make_app(mode, cookie_partitioned=True)
    for view in write, lambda r: r.gc.logout():
        assert {"Partitioned", "Secure"} <= cookie_attributes(app, jar, view).keys()


@every_mode
@pytest.mark.parametrize(("given", "sent"), [("Strict", "Strict"), ("Omit", None)])
def test_samesite_can_be_left_out(make_app, jar, mode, given, sent):
    app = make_app(mode, cookie_samesite=given)
    assert cookie_attributes(app, jar, write).get("SameSite") == sent


@every_mode
@pytest.mark.parametrize("make_app", ["flask"], indirect=True)
def test_the_path_is_the_application_root_where_we_hold_flasks_session(make_app, jar, mode):
    app = make_app(mode, {"APPLICATION_ROOT": "/shop"})
    assert cookie_attributes(app, jar, write)["Path"] == ("/" if mode == ONE_LINE else "/shop")


@pytest.mark.parametrize(("mode", "warnings"), [(OUR_RULES, 1), (DROP_IN, 0)])
def test_a_lifetime_that_is_cut_short_logs_one_warning(make_app, clock, caplog, mode, warnings):
    def remember(r):
        r.session["k"] = 1
        if app.framework == "flask":
            r.session.permanent = True
        else:
            r.session.set_expiry(86400)

    app = make_app(mode)
    for _ in range(2):
        app.value(Jar(clock), remember)
    assert ["drop-in" in message for message in caplog.messages] == [True] * warnings


@pytest.mark.parametrize("make_app", ["django"], indirect=True)
@pytest.mark.parametrize("asked", [600, 86400])
def test_the_expiry_age_is_true_under_our_rules(make_app, jar, clock, asked):
    app = make_app(OUR_RULES)
    app.value(jar, lambda r: (r.login(1), r.session.set_expiry(asked)))
    clock.advance(app.value(jar, lambda r: r.session.get_expiry_age()) - 2)
    assert len(sessions_of(app, 1)) == 1
    clock.advance(4)
    assert sessions_of(app, 1) == []
