"""Sessions as applications bend them: races, subclasses, copies and middleware of their own."""

import asyncio
import contextvars
import copy
from contextlib import ExitStack

import flask
import pytest
from django.contrib.sessions.middleware import SessionMiddleware
from django.db import connections
from flask.sessions import SecureCookieSessionInterface

from zero_django import drop_in, threads
from zero_middleware.stores import MemoryStore

from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, STOCK, DjangoApp, FlaskApp, Jar

ZERO = "zero_django.ZeroMiddleware"


class SessionStore(drop_in.SessionStore):
    """This module is also an engine."""

    def __init__(self, session_key=None):
        super().__init__(session_key)
        self.age = 600

    def get_session_cookie_age(self):
        return self.age


class TwoCookies(SessionMiddleware):
    def process_request(self, request):
        name = "adminid" if request.path == "/admin" else "sessionid"
        request.session = self.SessionStore(request.COOKIES.get(name))

    def process_response(self, request, response):
        if request.path != "/admin":
            return super().process_response(request, response)
        if request.session.modified:
            request.session.save()
            response.set_cookie("adminid", request.session.session_key)
        return response


def afterwards(get_response):
    def middleware(request):
        response = get_response(request)
        getattr(request, "afterwards", lambda response: None)(response)
        return response

    return middleware


@pytest.fixture
def django(clock):
    with ExitStack() as stack:
        yield lambda mode, **config: DjangoApp(
            stack, mode, config, store=MemoryStore(clock=clock), clock=clock
        )


@pytest.fixture
def in_flask(clock):
    return lambda mode, **given: FlaskApp(mode, **{"store": "memory://", "clock": clock} | given)


def elsewhere(app, jar, view):
    """Another tab's request, which shares none of this one's context."""
    return contextvars.Context().run(app.go, jar, view)


@pytest.mark.parametrize("mode", [STOCK, DROP_IN])
def test_a_write_in_flight_outlives_the_removal_of_an_emptied_sessions_cookie(in_flask, jar, mode):
    app = in_flask(mode)
    app.go(jar, lambda r: flask.flash("Welcome"))

    def add(r):
        cart = r.session.get("cart", [])
        elsewhere(app, jar, lambda r: flask.get_flashed_messages())
        assert "session" not in jar.live
        r.session["cart"] = [*cart, "tea"]

    app.go(jar, add)
    assert app.data(jar) == {"cart": ["tea"]}


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
def test_showing_ones_own_flash_leaves_another_requests(in_flask, jar, mode):
    app = in_flask(mode)
    app.go(jar, lambda r: r.session.update(k=1))

    def form(r):
        flask.flash("Bad form")
        elsewhere(app, jar, lambda r: flask.flash("Saved"))
        return flask.get_flashed_messages()

    shown = app.value(jar, form) + app.value(jar, lambda r: flask.get_flashed_messages())
    assert sorted(shown) == ["Bad form", "Saved"]


def test_an_edit_comes_before_a_later_zpost_whenever_modified_is_set(make_app, jar):
    app = make_app(DROP_IN)
    app.go(jar, lambda r: r.session.update({"cart": [0]}))

    def view(r):
        r.session["cart"].append(1)
        r.gc.zpost("/user/cart", 2)
        r.session.modified = True

    app.go(jar, view)
    assert app.data(jar) == {"cart": [0, 1, 2]}


def test_of_two_logins_at_once_max_user_sessions_keeps_the_later(in_flask, clock):
    class Store(MemoryStore):
        meanwhile = None

        def commit(self, bucket, change):
            outcome = super().commit(bucket, change)
            if ":session:" in bucket and (other := self.meanwhile):
                self.meanwhile = None
                other()
            return outcome

    app = in_flask(DROP_IN, store=(store := Store(clock=clock)), max_user_sessions=1)
    first, second = Jar(clock), Jar(clock)
    store.meanwhile = lambda: elsewhere(app, second, lambda r: r.login(1))
    app.go(first, lambda r: r.login(1))
    assert [app.value(each, lambda r: r.user()) for each in (first, second)] == [None, "1"]


@pytest.mark.parametrize("mode", [STOCK, DROP_IN])
def test_a_flask_interfaces_own_cookie_rules_are_kept(in_flask, jar, mode):
    class Tenants(SecureCookieSessionInterface):
        def get_cookie_domain(self, app):
            return "shop.example"

    app = in_flask(mode, before=lambda app: setattr(app, "session_interface", Tenants()))
    answer = app.go(jar, lambda r: r.session.update(k=1))
    assert answer.cookies["session"]["domain"] == "shop.example"


def test_a_store_subclass_decides_the_lifetime(django, jar):
    app = django(DROP_IN, SESSION_ENGINE=__name__)
    answer = app.go(jar, lambda r: r.session.update({"k": 1}))
    assert answer.cookies["sessionid"]["max-age"] == "600"


@pytest.mark.parametrize("mode", [STOCK, DROP_IN])
def test_a_second_session_cookie_stays_apart(django, jar, mode):
    ours = [] if mode == STOCK else [ZERO]
    app = django(mode, MIDDLEWARE=[*ours, f"{__name__}.TwoCookies", DjangoApp.THEIRS[1]])
    app.go(jar, lambda r: r.login(1))
    app.go(jar, lambda r: r.login(2), path="/admin")
    assert [app.value(jar, lambda r: r.user(), path=each) for each in ("/", "/admin")] == ["1", "2"]


def test_a_copy_made_at_login_is_of_the_same_session(django, jar):
    def view(r):
        r.login(1)
        other = copy.deepcopy(r.session)
        other.save()
        return other.session_key == r.session.session_key

    app = django(DROP_IN)
    assert (app.value(jar, view), app.value(jar, lambda r: r.user())) == (True, "1")


def test_the_one_line_lets_an_outer_middleware_log_in_on_the_way_out(django, jar):
    app = django(ONE_LINE, MIDDLEWARE=[*DjangoApp.THEIRS, f"{__name__}.afterwards", ZERO])
    app.value(jar, lambda r: setattr(r.request, "afterwards", lambda response: r.login(1)))
    assert app.value(jar, lambda r: r.user()) == "1"


def test_an_outer_middleware_can_delete_the_cookie_that_we_set(django, jar):
    def view(r):
        r.session["k"] = 1
        r.request.afterwards = lambda response: response.delete_cookie("sessionid")

    app = django(OUR_RULES, MIDDLEWARE=[*DjangoApp.THEIRS, f"{__name__}.afterwards", ZERO])
    app.value(jar, view)
    assert jar.live == {}


def test_on_an_event_loop_djangos_session_is_read_without_djangos_thread():
    """That thread may be waiting for the call."""

    async def view():
        return threads.where_queries_run(lambda: connections["default"])

    assert asyncio.run(view()) is not connections["default"]


@pytest.mark.parametrize("mode", [STOCK, DROP_IN, OUR_RULES])
@pytest.mark.parametrize("looks_first", [True, False])
def test_a_new_session_that_the_view_opens_again_gets_its_cookie(django, jar, mode, looks_first):
    """django-allauth does this at the start of an OAuth login."""

    def view(r):
        r.session["state"] = "abc"
        r.session.save()
        again = type(r.session)(r.session.session_key)
        assert not looks_first or again["state"] == "abc"
        r.request.session, again.modified = again, True

    app = django(mode)
    app.value(jar, view)
    assert app.data(jar) == {"state": "abc"}
