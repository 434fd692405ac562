"""POSTs of one session take turns, and GETs never wait."""

import logging
from contextlib import closing
from functools import partial

import flask
import flask.views
import pytest
from django.test import override_settings
from django.urls import path
from django.views import View

from zero_middleware import ConfigError, in_turn, no_turn
from zero_middleware.stores import MemoryStore, SQLiteStore

from ..support.django_urls import urlpatterns
from ..support.session_apps import DROP_IN, Jar
from .overlap import Request, add_one, make_async, plain_store, put, read

post = partial(Request, method="POST")
both_frameworks = pytest.mark.parametrize("make_app", ["flask", "django"], indirect=True)
django_only = pytest.mark.parametrize("make_app", ["django", "django, first"], indirect=True)


@pytest.fixture
def app(start):
    return start()


def waits(app, jar, view=read, method="POST", **options):
    """Whether a request has to wait while a PUT has the turn."""
    holder = Request(app, jar, read, add_one, method="PUT")
    other = Request(app, jar, view, method=method, **options)
    holder.finish()
    other.finish()
    return other.had_to_wait


def holds_up(app, jar, view=read, method="POST", **options):
    """Whether a PUT has to wait while this request is under way."""
    first = Request(app, jar, view, method=method, **options)
    other = Request(app, jar, add_one, method="PUT")
    first.finish()
    other.finish()
    return other.had_to_wait


def line_up(app, jar):
    line = [post(app, jar, read, add_one) for _ in range(4)]
    assert [each.had_to_wait for each in line] == [False, True, True, True]
    assert app.value(jar, read) == 0
    assert [each.finish() for each in line] == [1, 2, 3, 4]
    assert app.value(jar, read) == 4


# Who waits


@both_frameworks
def test_turns_go_in_order_of_arrival_on_each_store(start, jar, store):
    line_up(start(store=store), jar)


def test_turns_work_on_a_store_with_only_the_required_methods(start, jar, tmp_path, clock):
    with closing(SQLiteStore(tmp_path / "zero.db", clock=clock)) as inner:
        line_up(start(store=plain_store(inner)), jar)


@django_only
def test_async_views_take_turns(app, jar):
    make_async(app)
    line_up(app, jar)


def test_only_methods_that_write_take_the_turn(app, jar):
    for method in "POST", "PATCH", "DELETE", "GET", "HEAD":
        expected = method not in ("GET", "HEAD")
        assert waits(app, jar, method=method) is expected, method
        assert holds_up(app, jar, method=method) is expected, method


def test_a_get_that_writes_neither_waits_nor_is_held_up_in_its_save(app, jar):
    holder = post(app, jar, read, add_one)
    app.value(jar, put(lang="en"))
    assert app.data(jar) == {"n": 0, "lang": "en"}
    holder.finish()
    assert app.data(jar) == {"n": 1, "lang": "en"}


def test_each_session_has_its_own_turn(app, jar, clock):
    app.value(other := Jar(clock), put(n=10))
    holder = post(app, jar, read)
    assert app.value(other, add_one, method="POST") == 11
    assert not app.store.waiters
    holder.finish()


def test_the_turn_is_taken_at_the_first_read(app, jar):
    late = post(app, jar, lambda r: None, add_one)
    assert app.value(jar, add_one, method="POST") == 1
    assert not app.store.waiters
    assert late.finish() == 2


def fail(r):
    read(r)
    raise RuntimeError("the view failed")


@pytest.mark.parametrize(("view", "status"), [(read, 200), (add_one, 200), (fail, 500)])
def test_the_turn_is_given_up_however_the_view_ends(app, jar, view, status):
    assert app.go(jar, view, method="POST").status == status
    following = post(app, jar, read)
    assert not following.had_to_wait
    following.finish()


@pytest.mark.parametrize("view", [read, add_one, lambda r: None])
def test_a_streamed_body_does_not_hold_the_turn(app, jar, view):
    def body(r):
        read(r)
        following = post(app, jar, read)
        assert not following.had_to_wait
        following.finish()
        return "sent"

    assert app.value(jar, view, method="POST", stream=body) == "sent"


def test_a_turn_holds_up_no_lock_logout_or_revocation(app, jar):
    def locked(r):
        with r.gc.lock("/user/count"):
            return r.gc.zput("/user/count", 1)

    for end in lambda: app.value(jar, lambda r: r.gc.logout()), lambda: app.revoke_all("7"):
        app.value(jar, lambda r: (r.login(7), r.session.update({"n": 0})))
        old = jar.copy()
        holder = post(app, old, read, put(late=True))
        assert app.value(jar, locked, method="POST")
        end()
        assert not app.store.waiters
        assert app.value(old.copy(), lambda r: r.user()) is None
        holder.finish(status=None)
        assert app.value(old, lambda r: r.user()) is None


def test_a_request_that_holds_a_lock_does_not_wait_out_the_turn(app, jar):
    def locked(r):
        with r.gc.lock("/app/stock"):
            return read(r)

    holder = post(app, jar, read)
    assert post(app, jar, locked).finish() == 0
    holder.finish()


def test_a_post_that_waited_behind_a_logout_is_not_logged_in(app, jar):
    app.value(jar, lambda r: r.login(7))
    logout = post(app, jar, lambda r: r.user(), lambda r: r.logout())
    waiter = post(app, jar, lambda r: r.user())
    assert waiter.had_to_wait
    logout.finish()
    assert waiter.finish() is None


seen_by_middleware = []


def reading_middleware(get_response):
    def middleware(request):
        seen_by_middleware.append(request.session.get("n"))
        return get_response(request)

    return middleware


@pytest.mark.parametrize("make_app", ["django"], indirect=True)
def test_middleware_listed_before_ours_reads_in_turn(start, jar):
    names = [
        "django.contrib.sessions.middleware.SessionMiddleware",
        f"{__name__}.reading_middleware",
        "zero_django.ZeroMiddleware",
    ]
    app = start({"MIDDLEWARE": names})
    seen_by_middleware.clear()
    line_up(app, jar)
    assert seen_by_middleware == [0, 0, 1, 2, 3, 4]


# Trips to the store


def trips(app, jar, view, **options):
    app.store.calls.clear()
    app.value(jar, view, **options)
    return [call for call in app.store.calls if call != "purge"]


def test_a_form_makes_two_trips_and_a_page_one(app, jar):
    # Under write-through the assignment cannot wait for the end of the turn.
    saving = ["commit_and_end_turn"] if app.mode == DROP_IN else ["commit", "end_turn"]
    assert trips(app, jar, add_one, method="POST") == ["peek_in_turn", *saving]
    assert trips(app, jar, read) == ["peek"]
    assert trips(app, jar, lambda r: None, method="POST") == []


@django_only
@pytest.mark.parametrize("mode", [DROP_IN])
def test_a_django_login_makes_at_most_four_trips(app, jar, clock):
    for browser in jar, Jar(clock):
        assert len(trips(app, browser, lambda r: r.login(7), method="POST")) <= 4
        assert app.value(browser, lambda r: r.user()) == "7"


# turn_timeout


def test_a_turn_that_is_held_too_long_lapses_with_no_error(start, jar, caplog):
    app = start(turn_timeout=0.05)
    slow = post(app, jar, read, put(slow=True))
    assert app.value(jar, add_one, method="POST") == 1
    slow.finish()
    assert app.data(jar) == {"n": 1, "slow": True}
    assert not [each for each in caplog.records if each.levelno >= logging.WARNING]


def test_a_request_that_never_gets_the_turn_goes_on_without_it(start, jar, clock):
    class Taken(MemoryStore):
        def take_turn(self, bucket, holder, seconds):
            return 1

    app = start(store=Taken(clock=clock), turn_timeout=0.02)
    assert [app.value(jar, add_one, method="POST") for _ in range(2)] == [1, 2]
    assert len(app.store.waiters) == 2


def test_a_timeout_of_zero_switches_turns_off(start, jar):
    app = start(turn_timeout=0)
    assert not waits(app, jar)
    assert trips(app, jar, add_one, method="POST") == ["peek", "commit"]


def test_the_timeout_is_two_seconds_unless_given(make_app, mode):
    assert make_app(mode).runtime.settings.turn_timeout == 2


@pytest.mark.parametrize(
    "given", [{"turn_timeout": -1}, {"turn_timeout": "soon"}, {"last_wins_keys": 7}], ids=str
)
def test_a_bad_setting_is_refused_by_name(make_app, given):
    with pytest.raises(Exception, match=f"(?i){next(iter(given))}") as caught:
        make_app(DROP_IN, **given)
    assert isinstance(caught.value, ConfigError)


# Views that never change the session


def test_after_20_runs_with_no_change_a_view_goes_without_the_turn_until_it_makes_one(app, jar):
    for _ in range(19):
        app.value(jar, read, method="POST")
    assert waits(app, jar)
    assert not waits(app, jar)
    assert not holds_up(app, jar)
    app.value(jar, add_one, method="POST")
    for _ in range(25):
        app.value(jar, read, method="POST")
    assert waits(app, jar)


def test_a_login_or_logout_is_not_such_a_change(app, jar):
    for _ in range(11):
        app.value(jar, lambda r: (read(r), r.login(7)), method="POST")
        app.value(jar, lambda r: (read(r), r.logout()), method="POST")
        app.value(jar, put(n=0))
    assert not waits(app, jar)


@pytest.mark.parametrize(
    "change", [lambda r: r.session.pop("token", None), lambda r: r.session.pop("token")]
)
def test_a_pop_is_such_a_change(app, jar, change):
    app.value(jar, put(token="once"))
    app.value(jar, change, method="POST")
    for _ in range(21):
        app.value(jar, read, method="POST")
    assert waits(app, jar)


# last_wins_keys


@pytest.mark.parametrize(
    ("key", "given"), [("last_activity", {}), ("seen", {"last_wins_keys": ["seen"]})]
)
def test_a_last_wins_key_needs_no_turn_and_the_later_save_wins(start, jar, caplog, key, given):
    def stamp(time):
        return lambda r: (r.session.get(key), r.session.update({key: time}))

    app = start(**given)
    for time in range(20):
        app.value(jar, lambda r, time=time: (read(r), stamp(time)(r)), method="POST")
    holder = Request(
        app, jar, lambda r: (read(r), r.session[key]), stamp(30), add_one, method="PUT"
    )
    other = post(app, jar, stamp(40))
    assert not other.had_to_wait
    other.finish()
    holder.finish()
    assert app.value(jar, lambda r: (r.session[key], read(r))) == (30, 1)
    assert not caplog.records


def test_a_view_that_reads_a_last_wins_key_first_still_takes_its_turn(app, jar):
    def view(r):
        r.session.get("last_activity")
        r.session["last_activity"] = 5
        return add_one(r)

    holder = post(app, jar, read, add_one)
    waiter = post(app, jar, view)
    holder.finish()
    assert waiter.finish() == 2
    assert app.data(jar) == {"n": 2, "last_activity": 5}


# in_turn and no_turn


def serve(request=None):
    return request.META["test.view"](request) if request else flask.request.environ["test.view"]()


def marked_views(framework, mark):
    """By where the mark is."""
    base = flask.views.MethodView if framework == "flask" else View

    def handler(self, request=None):
        return serve(request)

    def view_of(kind):
        return kind.as_view(kind.__name__) if framework == "flask" else kind.as_view()

    def hidden(request=None, inner=mark(lambda request: serve(request))):  # noqa: B008
        return inner(request)

    each = mark(lambda self, request=None: serve(request))
    return {
        "function": mark(lambda request=None: serve(request)),
        "class": view_of(mark(type("Whole", (base,), {"get": handler, "post": handler}))),
        "method": view_of(type("Part", (base,), {"get": each, "post": each})),
        "under-another-decorator": hidden,
    }


@pytest.fixture
def route(app):
    """Adds views to the app, each at its name."""
    patterns = list(urlpatterns)

    def route(views):
        for name, view in views.items():
            if app.framework == "flask":
                app.app.add_url_rule(f"/{name}", name, view, methods=["GET", "POST"])
            else:
                patterns.insert(0, path(name, view))
        return [f"/{name}" for name in views]

    with override_settings(ROOT_URLCONF=type("Urls", (), {"urlpatterns": patterns})):
        yield route


def test_in_turn_takes_the_turn_for_a_get_and_after_any_number_of_runs(app, jar, route):
    for url in route(marked_views(app.framework, in_turn)):
        for _ in range(21):
            app.value(jar, read, path=url)
        assert waits(app, jar, method="GET", path=url), url
        assert holds_up(app, jar, method="GET", path=url), url


def test_no_turn_neither_waits_nor_holds_up_and_still_saves(app, jar, route):
    for url in route(marked_views(app.framework, no_turn)):
        app.value(jar, put(last=url), method="POST", path=url)
        assert app.data(jar)["last"] == url
        assert not waits(app, jar, path=url), url
        assert not holds_up(app, jar, path=url), url
    assert waits(app, jar)


def test_one_view_that_never_writes_does_not_excuse_another(app, jar, route):
    search, form = route({name: lambda request=None: serve(request) for name in ("search", "form")})
    for _ in range(20):
        app.value(jar, read, method="POST", path=search)
    assert not waits(app, jar, path=search)
    assert waits(app, jar, path=form)


# The warning


def test_a_view_that_often_waits_is_named_once_with_its_keys_and_the_remedy(
    app, jar, route, caplog
):
    def autosave(request=None):
        return serve(request)

    (url,) = route({"autosave": autosave})
    assert waits(app, jar, put(draft="private"), path=url)
    assert not caplog.messages
    for number in range(25):
        assert waits(app, jar, put(draft=f"private {number}"), path=url)
    (message,) = caplog.messages
    assert all(word in message for word in ("autosave", "draft", "last_wins_keys", "no_turn"))
    assert "private" not in message
