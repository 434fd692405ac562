"""``session_header``, for clients that keep no cookies."""

from contextlib import ExitStack

import pytest

from zero_middleware import ConfigError

from ..support.logins import put, who
from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, app_maker
from ..support.sites import WSGISite

NAME = "X-Api-Session"
KINDS = "flask", "django", "django, first"
APPS = [("wsgi", None), *((k, mode) for k in KINDS for mode in (ONE_LINE, OUR_RULES, DROP_IN))]


@pytest.fixture(params=APPS, ids=str)
def make_client(request, clock):
    """A client sends a view of ``gc``, and gets what that returned and the response's headers."""
    kind, mode = request.param
    with ExitStack() as stack:
        make_app = app_maker(kind, stack, clock)

        def make(**settings):
            if kind == "wsgi":
                site = WSGISite(store=make_app.store, secret_key="s", clock=clock, **settings)
            else:
                app = make_app(mode, **settings)

            def send(view, token=None, cookie=""):
                headers = {} if token is None else {NAME: token}
                if kind == "wsgi":
                    answer = site.visit(view, headers=headers | {"Cookie": cookie}, method="POST")
                else:
                    answer = app.send(lambda r: view(r.gc), cookie, headers=headers, method="POST")
                assert str(answer.status)[:3] == "200"
                return answer

            return send

        yield make


@pytest.fixture
def send(make_client):
    return make_client(session_header=NAME)


def fill(gc):
    gc.zput("/user/basket", [1])


def basket(gc):
    return gc.zget("/user/basket")


@pytest.mark.parametrize("first", [None, "", "no.such-session"])
def test_the_header_carries_each_new_id_and_is_empty_after_a_logout(send, clock, first):
    anonymous = send(fill, first).headers[NAME]
    answer = send(basket, anonymous)
    assert (answer.value, answer.headers.get(NAME, anonymous)) == ([1], anonymous)
    user = send(lambda gc: gc.login(5), anonymous).headers[NAME]
    assert user not in ("", anonymous)
    clock.advance(11)
    assert (send(basket, user).value, send(basket, anonymous).value) == ([1], None)
    assert send(lambda gc: gc.logout(), user).headers[NAME] == ""
    assert send(basket, user).value is None


def test_such_responses_vary_on_it_and_are_private(send):
    started = send(fill, "")
    token = started.headers[NAME]
    for answer in started, send(basket, token), send(basket), send(lambda gc: gc.logout(), token):
        assert NAME.lower() in ",".join(answer.headers.getlist("Vary")).lower()
        assert "private" in answer.headers["Cache-Control"]


def test_a_client_that_sends_it_gets_no_cookie(send):
    assert "Set-Cookie" not in send(fill, "").headers


def test_a_client_that_came_with_the_cookie_never_gets_the_header(send):
    cookie = send(fill).headers["Set-Cookie"].partition(";")[0]
    answer = send(lambda gc: (gc.login(5), basket(gc))[1], cookie=cookie)
    assert (answer.value, NAME in answer.headers) == ([1], False)
    cookie = answer.headers["Set-Cookie"].partition(";")[0]
    assert NAME not in send(lambda gc: gc.logout(), cookie=cookie).headers


@pytest.mark.parametrize("token", ["", "junk"])
def test_an_added_header_does_not_draw_out_the_cookies_session(send, token):
    cookie = send(fill).headers["Set-Cookie"].partition(";")[0]
    given = send(lambda gc: gc.login(5), token, cookie).headers[NAME]
    assert send(basket, given).value is None


def test_a_damaged_value_opens_nothing(send):
    token = send(fill, "").headers[NAME]
    for damaged in token[:-2], "x" + token, f"{token}, {token}", "é" * 40, "a" * 9000, '";=':
        assert send(basket, damaged).value is None
    assert send(basket, f" {token} ").value == [1]


def test_it_is_off_by_default(make_client):
    send = make_client()
    answer = send(fill, "")
    cookie = answer.headers["Set-Cookie"].partition(";")[0]
    assert NAME not in answer.headers
    assert send(basket, cookie=cookie).value == [1]
    assert send(basket, cookie.partition("=")[2]).value is None


def test_a_bad_name_is_refused(make_client):
    with pytest.raises(ConfigError, match="header's name"):
        make_client(session_header="X-Session: 1")


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
def test_the_frameworks_session_and_login_follow_it(make_app, mode):
    def send(view, token):
        answer = app.send(view, headers={NAME: token}, method="POST")
        assert app.cookie_name not in answer.cookies
        assert NAME in answer.headers["Vary"]
        assert "private" in answer.headers["Cache-Control"]
        return answer

    app = make_app(mode, session_header=NAME)
    anonymous = send(put(basket=[1]), "").headers[NAME]
    user = send(lambda r: r.login(1), anonymous).headers[NAME]
    assert send(lambda r: (r.user(), r.session["basket"]), user).value == ("1", [1])
    late = send(lambda r: (put(seen=1)(r), r.user())[1], anonymous)
    assert (late.value, NAME in late.headers) == (None, False)
    assert send(lambda r: (r.logout(), r.session.clear()), user).headers[NAME] == ""
    assert send(who, user).value is None
