"""With the one line alone, ``/user`` follows a login that is kept in the framework's session."""

import pytest

from zero_middleware.errors import StoreError

from ..support.session_apps import ONE_LINE, STOCK, Jar


@pytest.fixture
def app(make_app):
    return make_app(ONE_LINE)


def note(r):
    return r.gc.zget("/user/note")


def log_in_and_write(app, jar, user):
    app.value(jar, lambda r: (r.login(user), r.gc.zput("/user/note", f"of {user}")))
    return jar


def test_it_does_not_open_beside_another_users_login(app, jar, clock):
    late = log_in_and_write(app, Jar(clock), 1)
    log_in_and_write(app, jar, 2).cookies["zsessionid"] = late.cookies["zsessionid"]
    assert app.value(jar, lambda r: (r.user(), note(r))) == ("2", None)
    app.value(jar, lambda r: r.gc.zput("/user/note", "new"))
    assert (app.value(jar, note), app.value(late, note)) == ("new", "of 1")


def test_it_closes_when_the_frameworks_session_is_cleared(app, jar):
    app.value(log_in_and_write(app, jar, 1), lambda r: r.session.clear())
    assert app.value(jar, note) is None
    assert app.value(jar, lambda r: (r.login(2), note(r))[1]) is None


def test_it_becomes_the_logged_in_users_when_they_write_to_it(make_app, jar, clock):
    make_app(STOCK).value(jar, lambda r: r.login(1))
    app, anonymous = make_app(ONE_LINE), Jar(clock)
    app.value(anonymous, lambda r: r.gc.zput("/user/note", "nobody's"))
    jar.cookies |= anonymous.cookies
    app.value(jar, lambda r: r.gc.zput("/user/note", "mine"))
    assert app.value(anonymous, note) is None
    assert app.revoke_all(1) == 1
    assert app.value(jar, note) is None


def test_a_login_of_the_apps_own_needs_no_frameworks(app, jar):
    app.value(jar, lambda r: (r.gc.login(7), r.gc.zput("/user/note", "of 7")))
    assert app.value(jar, lambda r: (r.user(), note(r))) == (None, "of 7")


def test_a_logout_ends_every_session_that_was_presented(app, jar, clock):
    log_in_and_write(app, jar, 1)
    other = log_in_and_write(app, Jar(clock), 2)
    app.send(lambda r: r.logout(), f"{jar.header}; zsessionid={other['zsessionid']}")
    assert (app.revoke_all(1), app.revoke_all(2)) == (0, 0)


@pytest.mark.parametrize("failing", [["commit"], ["commit", "peek", "read", "read_all"]])
@pytest.mark.parametrize("user", ["2", None])
def test_a_failing_store_stops_no_login_or_logout_and_lets_no_data_through(
    app, make_app, jar, monkeypatch, caplog, failing, user
):
    def fail(*args):
        raise StoreError("the disk is read-only")

    log_in_and_write(app, jar, 1)
    with monkeypatch.context() as patch:
        for name in failing:
            patch.setattr(make_app.store.store, name, fail)
        app.value(jar, lambda r: r.login(user) if user else r.logout())
    assert "the disk is read-only" in caplog.text
    assert app.value(jar, lambda r: (r.user(), note(r))) == (user, None)
