"""Flask-Login and Flask-WTF. Each test runs on Flask's own session and on the drop-in."""

import flask
import flask_login
import pytest
from flask_wtf.csrf import CSRFProtect, generate_csrf

from ..support.session_apps import DROP_IN, STOCK, FlaskApp, Jar, Person

ELSEWHERE = {"headers": {"User-Agent": "another browser"}}


@pytest.fixture(params=[STOCK, DROP_IN])
def app(request, one_clock):
    return FlaskApp(request.param, store="memory://", clock=one_clock)


def who(r):
    return r.user(), flask_login.login_fresh()


def remember(r):
    flask_login.login_user(Person("7"), remember=True)
    r.session["cart"] = "tea"


def test_a_login_lasts_until_the_browser_closes(app, jar):
    app.value(jar, lambda r: r.login(7))
    jar.clock.advance(86400)
    assert app.value(jar, who) == ("7", True)
    jar.close_browser()
    assert app.value(jar, who) == (None, False)


def test_a_remembered_user_comes_back_and_is_fresh_once_confirmed(app, jar):
    app.value(jar, remember)
    jar.close_browser()
    jar.clock.advance(100 * 86400)
    assert app.value(jar, who) == app.value(jar, who) == ("7", False)
    assert app.data(jar) == {}
    app.value(jar, lambda r: flask_login.confirm_login())
    assert app.value(jar, who) == ("7", True)


def test_a_logout_forgets_a_remembered_user(app, jar):
    app.value(jar, remember)
    app.value(jar, lambda r: r.logout())
    assert "remember_token" not in jar.live
    assert app.value(jar, who) == (None, False)
    assert app.data(jar) == {"cart": "tea"}


def test_the_remember_cookie_can_be_refreshed_at_each_request(app, jar):
    app.app.config.update(REMEMBER_COOKIE_REFRESH_EACH_REQUEST=True, REMEMBER_COOKIE_DURATION=100)
    app.value(jar, remember)
    assert "remember_token" in app.go(jar, lambda r: None).cookies


def test_basic_protection_makes_a_login_stale(app, jar):
    app.value(jar, remember)
    assert app.value(jar, who, **ELSEWHERE) == ("7", False)
    assert app.value(jar, who) == ("7", False)


def test_strong_protection_logs_out_and_keeps_the_rest(app, jar):
    app.app.login_manager.session_protection = "strong"
    app.value(jar, remember)
    assert app.value(jar, who) == ("7", True)
    assert app.value(jar, who, **ELSEWHERE) == (None, False)
    assert "remember_token" not in jar.live
    assert app.value(jar, who) == (None, False)
    assert app.data(jar) == {"cart": "tea"}


def test_impersonation_keeps_the_way_back(app, jar):
    def become(r):
        r.session["really"] = r.user()
        r.login(8)

    app.value(jar, lambda r: r.login(7))
    app.value(jar, become)
    assert app.value(jar, who) == ("8", True)
    app.value(jar, lambda r: r.login(r.session.pop("really")))
    assert app.value(jar, who) == ("7", True)
    assert app.data(jar) == {}


def test_a_message_flashed_before_a_logout_is_shown_once(app, jar):
    app.value(jar, lambda r: r.login(7))
    app.value(jar, lambda r: (flask.flash("Goodbye", "info"), r.logout()))
    shown = [app.value(jar, lambda r: flask.get_flashed_messages(True)) for _ in range(2)]
    assert shown == [[("info", "Goodbye")], []]


def test_the_page_that_was_asked_for_is_there_after_the_login(app, jar):
    app.app.config["USE_SESSION_FOR_NEXT"] = True
    app.app.login_manager.login_view = "/login"
    app.value(jar, lambda r: app.app.login_manager.unauthorized(), query_string="page=2")
    app.value(jar, lambda r: r.login(7))
    assert app.data(jar) == {"next": "/?page=2"}


@pytest.fixture
def post(app):
    CSRFProtect(app.app)
    app.app.add_url_rule("/form", "form", lambda: "", methods=["POST"])
    return lambda jar, token: (
        app.go(jar, None, path="/form", method="POST", data={"csrf_token": token}).status
    )


def token_of(app, jar):
    return app.value(jar, lambda r: generate_csrf())


def test_a_csrf_token_works_only_in_its_own_session(app, jar, post):
    other = Jar(jar.clock)
    token, _ = token_of(app, jar), token_of(app, other)
    assert [post(jar, token), post(other, token), post(Jar(jar.clock), token)] == [200, 400, 400]


def test_a_csrf_token_outlasts_a_login_and_a_logout_but_not_a_clear(app, jar, post):
    token = token_of(app, jar)
    for view, status in [
        (lambda r: r.login(7), 200),
        (lambda r: r.logout(), 200),
        (lambda r: r.session.clear(), 400),
    ]:
        app.value(jar, view)
        assert post(jar, token) == status


def test_a_form_left_open_for_most_of_an_hour_is_accepted(app, jar, post):
    token = token_of(app, jar)
    jar.clock.advance(3500)
    assert post(jar, token) == 200
