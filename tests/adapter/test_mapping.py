"""``flask.session`` and ``request.session`` on ``/user``: what the two have in common."""

import enum
from collections import OrderedDict
from types import SimpleNamespace

import flask
import pytest
from django.core.handlers.wsgi import WSGIHandler

from zero_django.project import get_runtime
from zero_middleware.stores import MemoryStore

from ..support.sites import DjangoSite, FlaskSite
from ..support.stores import CountingStore, sessions_in

THEIRS = "django.contrib.sessions.middleware.SessionMiddleware"


@pytest.fixture(params=["flask", "django", "django, listed first"])
def site(request, settings, clock):
    store = CountingStore(MemoryStore(clock=clock))
    if request.param == "flask":
        site = FlaskSite(session=True, store=store, secret_key="s", clock=clock)
        site.session = lambda gc: flask.session
        site.log_out = lambda gc: flask.session.clear()
        return site
    settings.SESSION_ENGINE, settings.SESSION_COOKIE_NAME = "zero_django.sessions", "zsessionid"
    settings.ZERO_STORE, settings.ZERO_CLOCK = store, clock
    settings.MIDDLEWARE = [THEIRS, "zero_django.ZeroMiddleware"][
        :: -1 if "," in request.param else 1
    ]
    site = DjangoSite.__new__(DjangoSite)
    site.app, site.runtime = WSGIHandler(), get_runtime()
    site.session = lambda gc: gc._scope.source._request.session
    site.log_out = lambda gc: site.session(gc).flush()
    return site


@pytest.fixture
def user(site, browser):
    """Requests whose views take the framework's session: in turn, or overtaking another."""

    def with_session(view):
        return lambda gc: view(site.session(gc))

    browser(with_session(lambda session: session.update({"k": 1, "cart": [], "tags": {"a", "b"}})))
    cookie = browser.cookie
    return SimpleNamespace(
        visit=lambda view: browser(with_session(view)),
        value=lambda view: browser.value(with_session(view)),
        overtake=lambda view: site.visit(view, cookie),
    )


def test_each_key_is_a_key_of_user(site, browser):
    def view(gc):
        session = site.session(gc)
        session["a/b#c"] = 1
        gc.user.ours = 2
        gc["/user/deep/key"] = 3
        return gc["/user/a%2Fb%23c"], session["ours"], dict(session.items()), "" in session

    assert browser.value(view) == (1, 2, {"a/b#c": 1, "ours": 2}, False)


def test_the_mapping_methods(user):
    def view(session):
        assert (session.pop("k"), session.pop("k", None), session.get("k", 5)) == (1, None, 5)
        del session["tags"]
        with pytest.raises(KeyError):
            del session["tags"]
        session.setdefault("list", []).append(1)
        session[7] = "seven"

    user.value(view)
    assert user.value(lambda s: dict(s.items())) == {"cart": [], "list": [1], "7": "seven"}


def test_only_changed_keys_are_written(site, user):
    def slow(session):
        values = dict(session.items())
        user.overtake(lambda gc: gc.zputs("/user", {"k": 2, "tags": {"fast"}}))
        session["tags"] = values["tags"]
        session["cart"].append("tea")
        session.modified = True

    assert "Set-Cookie" not in user.visit(slow).headers
    assert user.value(lambda s: dict(s.items())) == {"k": 2, "cart": ["tea"], "tags": {"fast"}}


def test_an_edit_in_place_is_saved_before_its_lock_is_released(site, user, browser):
    def view(gc):
        with gc.lock("/user/cart"):
            site.session(gc)["cart"].append("tea")
        return user.overtake(lambda gc: gc.user.cart()).value

    assert browser.value(view) == ["tea"]


def test_what_the_frameworks_json_takes_is_taken(user):
    value = OrderedDict(level=enum.IntEnum("Level", "low").low, text=type("Text", (str,), {})("a"))
    user.value(lambda session: session.update({"k": [value]}))
    assert repr(user.value(lambda session: session["k"])) == "[{'level': 1, 'text': 'a'}]"


def test_an_untouched_session_costs_nothing_and_a_read_makes_none(site, user, browser):
    site.runtime.store.calls.clear()
    assert not {"Vary", "Set-Cookie"} & set(browser().headers.keys())
    assert site.runtime.store.calls == []
    stranger = site.visit(lambda gc: site.session(gc).get("k"))
    assert (stranger.headers["Vary"], stranger.headers.get("Set-Cookie")) == ("Cookie", None)
    assert len(sessions_in(site.runtime.store)) == 1


@pytest.mark.parametrize("rival", ["log_out", "regenerate"])
@pytest.mark.parametrize("has_read", [True, False])
def test_a_request_in_flight_sends_no_cookie_and_reads_its_own_write(site, user, rival, has_read):
    def paused(session):
        if has_read:
            session["cart"].append("late")
        user.overtake(getattr(site, rival, lambda gc: gc.zpost("/user#regenerate", True)))
        session["late"] = 1
        return session["late"]

    response = user.visit(paused)
    assert (response.status_code, response.value) == (200, 1)
    assert "Set-Cookie" not in response.headers
    assert "late" not in repr(sessions_in(site.runtime.store))


def test_a_logout_removes_the_cookie_and_carries_nothing_over(site, user, browser):
    def view(gc):
        site.session(gc)["cart"].append("private")
        site.log_out(gc)

    browser(view)
    assert browser.client.get_cookie("zsessionid") is None
    assert sessions_in(site.runtime.store) == [{}]
