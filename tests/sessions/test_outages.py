"""What a store that is down, slow or far away costs the requests of a session."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from asgiref.sync import ThreadSensitiveContext
from django.contrib.sessions.backends.cache import SessionStore
from django.db import connections
from django.http import HttpResponse
from django.test import AsyncClient

from zero_middleware import StoreError
from zero_middleware.stores import MemoryStore

from ..support.logins import logged_in, only_django, only_flask, put, who
from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, Jar
from ..support.sites import WSGISite
from ..support.stores import CountingStore

MODES = pytest.mark.parametrize("mode", [ONE_LINE, OUR_RULES, DROP_IN])


class Unreliable(CountingStore):
    """Once it ``is_down``, each call fails, and not before it ``may_answer``."""

    def __init__(self, clock):
        super().__init__(MemoryStore(clock=clock))
        self.is_down, self.may_answer, self.failed = False, threading.Event(), []
        self.may_answer.set()

    def __getattr__(self, name):
        found = super().__getattr__(name)
        return self._fail if self.is_down and callable(found) and name != "close" else found

    def _fail(self, *args, **options):
        call = {"has_ended": False}
        self.failed.append(call)
        self.may_answer.wait(5)
        call["has_ended"] = True
        raise StoreError("the store is down")


@pytest.fixture
def flaky(clock):
    store = Unreliable(clock)
    yield store
    store.may_answer.set()


def start(r):
    r.login(1)
    r.session.permanent = True
    r.gc.zput("/user/basket", [1])


def basket(app):
    if app.mode == ONE_LINE:
        return lambda r: r.gc.zget("/user/basket")
    return lambda r: r.session.get("basket")


@MODES
def test_a_page_that_ignores_the_session_does_not_wait(make_app, clock, flaky, mode):
    app, jars = make_app(mode, store=flaky), [Jar(clock) for _ in range(4)]
    for jar in jars:
        app.value(jar, start)
    clock.advance(600)
    flaky.is_down = True
    flaky.may_answer.clear()
    for jar, method in zip(jars, ["GET", "POST"] * 2, strict=True):
        answer = app.send(lambda r: None, jar, method=method)
        assert (answer.status, app.cookie_name in answer.cookies) == (200, False)
    # Flask's permanent session slides with every request, so one of them may try to renew it.
    assert flaky.failed in ([], [{"has_ended": False}] * (app.framework == "flask"))


@MODES
@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize("slides", [False, True])
def test_a_view_that_catches_the_error_keeps_its_answer(
    make_app, jar, clock, flaky, mode, method, slides
):
    def view(r):
        for _ in range(3):
            with pytest.raises(StoreError):
                basket(app)(r)

    app = make_app(mode, {"SESSION_SAVE_EVERY_REQUEST": slides}, store=flaky)
    app.value(jar, start)
    clock.advance(600)
    flaky.is_down = True
    answer = app.send(view, jar, method=method, status=203)
    assert (answer.status, app.cookie_name in answer.cookies, len(flaky.failed)) == (203, False, 1)
    flaky.is_down = False
    assert app.value(jar, basket(app)) == [1]


@MODES
@pytest.mark.parametrize("method", ["GET", "POST"])
def test_otherwise_it_is_a_503_asked_once_and_logged_once(
    make_app, jar, flaky, caplog, mode, method
):
    app = make_app(mode, store=flaky)
    app.value(jar, start)
    flaky.is_down = True
    caplog.clear()
    answer = app.send(basket(app), jar, method=method)
    assert (answer.status, app.cookie_name in answer.cookies, len(flaky.failed)) == (503, False, 1)
    assert sum(each.name.startswith("zero") for each in caplog.records) == 1


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
def test_a_write_that_fails_is_not_reported_as_done(make_app, jar, flaky, mode):
    def view(r):
        r.session.get("basket")
        flaky.is_down = True
        r.session["basket"] = [2]

    app = make_app(mode, store=flaky)
    app.value(jar, start)
    assert app.send(view, jar).status == 503
    assert len(flaky.failed) == 1


@only_flask
@MODES
def test_flasks_error_handler_keeps_its_answer(make_app, jar, flaky, mode):
    app = make_app(mode, store=flaky)
    app.app.register_error_handler(StoreError, lambda error: ("Back soon", 203))
    app.value(jar, start)
    flaky.is_down = True
    answer = app.send(basket(app), jar, method="POST")
    assert (answer.status, app.cookie_name in answer.cookies, len(flaky.failed)) == (203, False, 1)


class Apologises:
    def __init__(self, get_response):
        self.get_response = get_response

    def __call__(self, request):
        return self.get_response(request)

    def process_exception(self, request, error):
        return HttpResponse(status=203) if isinstance(error, StoreError) else None


@only_django
@MODES
@pytest.mark.parametrize("place", [0, 9])
def test_djangos_process_exception_keeps_its_answer(make_app, jar, flaky, settings, mode, place):
    make_app(mode)
    listed = [*settings.MIDDLEWARE]
    listed.insert(place, f"{__name__}.Apologises")
    app = make_app(mode, {"MIDDLEWARE": listed}, store=flaky)
    app.value(jar, start)
    flaky.is_down = True
    answer = app.send(basket(app), jar, method="POST")
    assert (answer.status, app.cookie_name in answer.cookies, len(flaky.failed)) == (203, False, 1)


@MODES
def test_a_users_sessions_are_listed_and_revoked_in_a_few_calls(make_app, clock, mode):
    app, calls = make_app(mode), make_app.store.calls
    jars = [logged_in(app, Jar(clock)) for _ in range(30)]
    calls.clear()
    assert app.value(jars[0], lambda r: len(r.gc.sessions.list())) == 30
    assert len(calls) <= 5
    calls.clear()
    assert app.value(jars[0], lambda r: r.gc.sessions.revoke_all(keep_current=True)) == 29
    assert len(calls) <= 10
    assert app.value(jars[0], lambda r: (who(r), len(r.gc.sessions.list()))) == ("1", 1)


def test_each_store_takes_them_in_batches(store):
    site = WSGISite(store=(counted := CountingStore(store)), secret_key="s")
    cookies = [site.browser() for _ in range(120)]
    for browser in cookies:
        browser(lambda gc: (gc.login(7), gc.zput("/user/basket", [1])))
    counted.calls.clear()
    with site.context() as gc:
        assert (len(gc.sessions.list(7)), gc.sessions.revoke_all(7)) == (120, 120)
        assert gc.sessions.list(7) == []
    assert len(counted.calls) <= 12
    assert cookies[-1].value(lambda gc: gc.zget("/user/basket")) is None


# Async views


async def get(view, cookies=()):
    async def run(request):
        return HttpResponse(str(await view(request)))

    client = AsyncClient(raise_request_exception=False)
    client.cookies.load(dict(cookies))
    scope = {"path": "/async", "headers": [], "query_string": "", "test.view": run}
    async with ThreadSensitiveContext():  # As Django's ASGI handler does.
        return await client.request(**scope)


@only_django
@pytest.mark.parametrize(
    "call",
    [
        lambda request: request.gc.azget("/app/stock"),
        lambda request: request.gc.azput("/user/basket", [2]),
        lambda request: request.gc.sessions.alist(),
        lambda request: request.session.aget("basket"),
    ],
    ids=["azget", "azput", "alist", "session.aget"],
)
def test_a_stalled_store_leaves_the_loops_executor_free(make_app, jar, flaky, call):
    async def crowd():
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
        views = asyncio.gather(*(get(call, jar.live) for _ in range(4)))
        async with asyncio.timeout(4):
            while len(flaky.failed) < 4:
                await asyncio.sleep(0.005)
        await asyncio.to_thread(int)
        assert not any(each["has_ended"] for each in flaky.failed)
        flaky.may_answer.set()
        return [each.status_code for each in await views]

    make_app(DROP_IN, store=flaky).value(jar, put(basket=[1]))
    flaky.is_down = True
    flaky.may_answer.clear()
    assert asyncio.run(crowd()) == [503] * 4


@only_django
@pytest.mark.parametrize("loop", ["asyncio", "uvloop"])
def test_checking_djangos_login_leaves_no_connection_open(
    make_app, jar, monkeypatch, postgres_server, django_db_blocker, loop
):
    """Django closes a request's connections only in the request's own thread."""

    def load_with_a_query(session):
        with connections["default"].cursor() as cursor:
            cursor.execute("SELECT 1")
        queries.append(connections["default"])
        return load(session)

    app, load, queries = make_app(ONE_LINE), SessionStore.load, []
    app.value(jar, start)
    database = connections.configure_settings({"default": postgres_server.django})
    monkeypatch.setitem(connections.settings, "default", database["default"])
    monkeypatch.setattr(SessionStore, "load", load_with_a_query)
    factory = pytest.importorskip(loop).new_event_loop
    with django_db_blocker.unblock(), asyncio.Runner(loop_factory=factory) as runner:
        for _ in range(3):
            answer = runner.run(get(lambda request: request.gc.azget("/user/basket"), jar.live))
            assert answer.content == b"[1]"
    assert [(each.vendor, each.connection) for each in queries] == [("postgresql", None)] * 3
