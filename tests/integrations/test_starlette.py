"""What our middleware does beyond Starlette's."""

import asyncio
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.endpoints import HTTPEndpoint
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Host, Mount, Route, WebSocketRoute

from zero_middleware import (
    ConfigError,
    InvalidOperation,
    StoreError,
    in_turn,
    no_turn,
    passive,
    zget,
)
from zero_middleware.stores import MemoryStore
from zero_starlette import SessionMiddleware, Zero, connection
from zero_starlette.sessions import ALWAYS_SAVES

from ..support.asgi import (
    SECRET,
    StarletteApp,
    WatchedStore,
    ask,
    messages_of,
    scope_of,
)
from ..support.session_apps import DROP_IN, DjangoApp, FlaskApp, Jar

DAY = 86400


@pytest.fixture
def store(clock):
    return WatchedStore(MemoryStore(clock=clock))


@pytest.fixture
def make(store, one_clock):
    """Makes apps on one store. Every test then shows that only our threads have called it."""
    yield lambda **options: StarletteApp(**{"store": store, "clock": one_clock, **options})
    assert store.threads <= {"zero"}


@pytest.fixture
def app(make):
    return make()


@pytest.fixture
def hops(monkeypatch):
    """The calls that have been handed to a thread."""
    made, original = [], connection.in_thread

    def in_thread(function, *args):
        made.append(function)
        return original(function, *args)

    for module in "zero_starlette.connection", "zero_middleware.adapter.preloading":
        monkeypatch.setattr(f"{module}.in_thread", in_thread)
    return made


def fail(name):
    raise StoreError("the store is down")


async def pass_on(request, call_next):
    return await call_next(request)


def count(request):
    request.session["n"] = request.session.get("n", 0) + 1


async def count_slowly(request):
    before = request.session.get("n", 0)
    await asyncio.sleep(0.002)
    request.session["n"] = before + 1
    return Response()


def together(app, jar, view, number, **options):
    async def crowd():
        return await asyncio.gather(*(app.send(jar, view, **options) for _ in range(number)))

    return asyncio.run(crowd())


def get(request):
    return request.session.get("n")


class TestCost:
    @pytest.mark.parametrize("method", ["GET", "POST"])
    def test_no_cookie_takes_no_thread(self, make, jar, store, hops, method):
        app = make(secret_key=None)
        answer = app.go(jar, get, method=method, headers=[("cookie", "other=1")])
        assert (answer.value, answer.cookies, store.calls, hops) == (None, {}, [], [])

    @pytest.mark.parametrize("options", [{}, {"idle_timeout": 1800}, {"max_age": None}], ids=str)
    def test_a_page_takes_one_hop_and_a_form_two(self, make, jar, store, hops, options):
        app = make(**options)
        app.put(jar, n=1, cart=["tea"])
        del store.calls[:], hops[:]
        assert app.data(jar)["n"] == 1
        assert (store.calls, len(hops)) == (["peek"], 1)
        del store.calls[:], hops[:]
        app.go(jar, count, method="POST")
        assert (store.calls, len(hops)) == (["peek_in_turn", "commit_and_end_turn"], 2)

    @pytest.mark.parametrize("options", [{}, {"idle_timeout": 1800}, {"max_age": None}], ids=str)
    def test_what_falls_due_is_done_in_a_thread(self, make, jar, store, clock, options):
        app = make(**options)
        app.put(jar, n=1)
        store.calls.clear()
        for _ in range(60):
            clock.advance(7)
            assert app.data(jar) == {"n": 1}
        assert "commit" in store.calls

    def test_a_large_session_is_whole_before_the_endpoint_runs(self, app, jar):
        values = {"big": "x" * 500_000, **{f"k{n}": n for n in range(300)}}
        app.put(jar, **values)
        assert app.data(jar) == values

    def test_a_slow_store_leaves_the_loop_and_the_apps_threads_free(self, make, jar, store):
        app, gate = (
            make(routes=[Route("/health", lambda request: Response("ok"))]),
            threading.Event(),
        )
        app.put(jar, n=1)
        store.before = lambda name: gate.wait(30)

        async def main():
            crowd = asyncio.gather(*(app.send(jar, get) for _ in range(60)))
            await asyncio.sleep(0)
            health = await ask(app.asgi, "/health")
            await asyncio.to_thread(int)
            assert (health.value, crowd.done()) == (b"ok", False)
            gate.set()
            return {answer.value for answer in await crowd}

        assert asyncio.run(main()) == {1}

    @pytest.mark.parametrize(
        ("path", "is_excluded"),
        [("/", True), ("/static", True), ("/static/a", True), ("/statics", False), ("/a", False)],
    )
    def test_an_excluded_path_skips_the_session(self, make, jar, store, path, is_excluded):
        app = make(exclude=["/", "/static"])
        app.go(jar, count, "/shop")
        store.calls.clear()
        assert app.go(jar, get, path).value == (None if is_excluded else 1)
        assert (store.calls == []) is is_excluded

    def test_an_excluded_path_has_every_zone_but_user(self, make, jar):
        async def view(request):
            with pytest.raises(InvalidOperation, match="exclude"):
                await request.state.gc.azget("/user/n")
            return await request.state.gc.azput("/app/n", 1)

        assert make(exclude="/health").go(jar, view, "/health").value is True


class TestTurns:
    @pytest.mark.parametrize("inner", [[], [Middleware(BaseHTTPMiddleware, pass_on)]], ids=len)
    def test_more_posts_than_we_have_threads_lose_nothing(self, make, jar, inner):
        app = make(inner=inner, turn_timeout=60)
        app.put(jar, n=0)
        together(app, jar, count_slowly, 40, method="POST")
        assert app.data(jar) == {"n": 40}

    def test_gets_that_overlap_keep_both_changes(self, app, jar):
        app.put(jar, cart=[])
        items, barrier = ["tea", "jam"], asyncio.Barrier(2)

        async def add(request):
            await barrier.wait()
            request.session["cart"].append(items.pop())
            request.session.mark_modified()

        together(app, jar, add, 2)
        assert sorted(app.data(jar)["cart"]) == ["jam", "tea"]

    @pytest.mark.parametrize("place", ["/", "/shop/", "/inner/", "/host/"])
    def test_marks_are_found_before_routing(self, make, jar, store, place):
        class Items(HTTPEndpoint):
            @in_turn
            async def get(self, request):
                return Response()

        routes = [
            Route("/get", in_turn(lambda request: Response())),
            Route("/post", no_turn(lambda request: Response()), methods=["POST"]),
            Route("/class", Items),
        ]
        wrapped = BaseHTTPMiddleware(Starlette(routes=routes), pass_on)
        app = make(
            routes=[
                *routes,
                Mount("/shop", routes=routes),
                Mount("/inner", wrapped),
                Mount("/host", routes=[Host("shop.test", Starlette(routes=routes))]),
            ],
            inner=[Middleware(BaseHTTPMiddleware, pass_on)],
        )
        app.put(jar, n=1)
        firsts = []
        for name, method in ("get", "GET"), ("post", "POST"), ("class", "GET"):
            store.calls.clear()
            assert app.go(jar, None, place + name, method).status == 200
            firsts.append(store.calls[0])
        assert firsts == ["peek_in_turn", "peek", "peek_in_turn"]

    def test_an_endpoint_that_changes_nothing_stops_taking_turns(self, make, jar, store):
        app = make(routes=[Route("/search/{text}", lambda request: Response(), methods=["POST"])])
        app.put(jar, n=1)
        store.calls.clear()
        for number in range(25):
            app.go(jar, None, f"/search/{number}", "POST")
        app.put(jar, n=2)
        assert store.calls.count("peek_in_turn") == 20 + 1

    def test_a_passive_endpoint_does_not_keep_the_session_alive(self, make, jar, clock):
        poll = passive(lambda request: JSONResponse(get(request)))
        app = make(routes=[Route("/poll", poll)], idle_timeout=100)
        app.put(jar, n=1)
        kept = Jar(clock, {"session": (jar["session"], None)})
        seen = [clock.advance(40) or app.go(kept, None, "/poll").value for _ in range(3)]
        assert seen == [b"1", b"1", b"null"]

    @pytest.mark.parametrize("ending", ["error", "cancelled"])
    def test_a_request_that_fails_gives_up_its_turn_and_saves_nothing(
        self, app, jar, store, ending
    ):
        app.put(jar, n=1, token="t")

        async def view(request):
            count(request)
            request.session.pop("token", None)
            if ending == "error":
                raise ZeroDivisionError
            asyncio.current_task().cancel()
            await asyncio.sleep(30)

        with pytest.raises((ZeroDivisionError, asyncio.CancelledError)):
            app.go(jar, view, method="POST")
        assert "end_turn" in store.calls
        assert app.data(jar) == {"n": 1, "token": "t"}
        assert app.go(jar, lambda request: request.session.pop("token", None)).value == "t"

    def test_a_request_that_is_cancelled_in_line_leaves_it(self, make, jar, store):
        app = make(turn_timeout=60)
        app.put(jar, n=0)

        async def hold(request):
            store.calls.clear()
            waiter = asyncio.create_task(app.send(jar, count, method="POST"))
            while store.calls.count("peek_in_turn") < 2 and not waiter.done():
                await asyncio.sleep(0)
            waiter.cancel()
            await asyncio.wait([waiter])
            return store.calls.count("end_turn")

        assert app.go(jar, hold, method="POST").value == 1
        assert app.data(jar) == {"n": 0}

    def test_a_pop_on_the_loop_goes_to_one_request(self, app, jar):
        app.put(jar, n=1, token="t")
        barrier = asyncio.Barrier(5)

        async def view(request):
            await barrier.wait()
            return request.session.pop("token", None)

        assert [each.value for each in together(app, jar, view, 5)].count("t") == 1
        assert app.data(jar) == {"n": 1}

    def test_a_pop_in_a_def_endpoint_goes_to_one_worker(self, jar, store, clock):
        barrier = threading.Barrier(2)

        def view(request):
            barrier.wait(30)
            return JSONResponse(request.session.pop("token", None))

        options = {"routes": [Route("/pop", view)], "store": store, "clock": clock}
        workers = StarletteApp(**options), StarletteApp(**options)
        workers[0].put(jar, n=1, token="t")

        async def main():
            return await asyncio.gather(*(each.send(jar, None, "/pop") for each in workers))

        assert sorted(each.value for each in asyncio.run(main())) == [b'"t"', b"null"]

    @pytest.mark.parametrize("read", [get, lambda request: dict(request.session)["n"]])
    def test_inside_a_lock_the_session_is_fresh(self, app, jar, read):
        app.put(jar, n=0)

        async def view(request):
            async with request.state.gc.lock("/user/n"):
                before = read(request)
                await asyncio.sleep(0)
                request.session["n"] = before + 1

        together(app, jar, view, 10)
        assert app.data(jar) == {"n": 10}


class TestLogins:
    @pytest.mark.parametrize(
        ("key", "options"), [("user_id", {}), ("who", {"login_keys": ["who"]})]
    )
    def test_a_login_changes_the_id(self, make, jar, clock, key, options):
        app = make(**options)
        app.put(jar, cart=["tea"])
        before = jar.copy()
        app.put(jar, **{key: 7})
        clock.advance(120)
        assert (app.data(jar), app.data(before)) == ({"cart": ["tea"], key: 7}, {})

    @pytest.mark.parametrize(
        "log_out",
        [
            lambda request: request.session.clear(),
            lambda request: request.scope.update(session={}),
            lambda request: request.state.gc.alogout(),
        ],
        ids=["clear", "replace", "gc"],
    )
    def test_no_copy_of_the_cookie_outlives_a_logout(self, app, jar, log_out):
        app.put(jar, user_id=7)
        copy = jar.copy()
        app.go(jar, log_out, method="POST")
        assert (jar.live, app.data(copy)) == ({}, {})

    def test_a_users_sessions_can_be_revoked(self, app, jar, clock):
        other = Jar(clock)
        app.put(jar, user_id=7)
        app.put(other, user_id=7)
        answer = app.go(jar, lambda r: r.state.gc.sessions.arevoke_all(keep_current=True))
        assert (answer.value, answer.headers["Vary"]) == (1, "Cookie")
        assert (app.data(jar), app.data(other)) == ({"user_id": 7}, {})

    def test_a_save_moves_the_cookie_to_a_new_secret(self, make, jar):
        make().put(jar, n=1)
        both = make(secret_key="n" * 32, secret_key_fallbacks=[SECRET])
        assert both.data(jar) == {"n": 1}
        both.put(jar, n=2)
        assert make(secret_key="n" * 32).data(jar) == {"n": 2}

    def test_the_session_header_stands_in_for_the_cookie(self, make, jar, clock):
        app = make(session_header="X-Session")
        header = "x-session", app.put(jar, n=1).headers["X-Session"]
        answer = app.go(Jar(clock), get, headers=[header])
        assert (answer.value, answer.headers["Cache-Control"]) == (1, "private")

    def test_without_max_age_a_session_lasts_two_weeks_from_its_last_use(self, make, jar, clock):
        app = make(max_age=None)
        app.put(jar, n=1)
        seen = [clock.advance(days * DAY) or app.data(jar) for days in (13, 13, 15)]
        assert seen == [{"n": 1}, {"n": 1}, {}]


class TestSwitching:
    def test_a_signed_cookie_is_carried_over_until_the_logout(self, make, jar):
        StarletteApp(stock=True).put(jar, user_id=7, cart=["tea"])
        old, app = jar.copy(), make(previous_sessions=True)
        assert app.data(jar) == {"user_id": 7, "cart": ["tea"]}
        assert jar["session"] != old["session"]
        new = jar.copy()
        app.go(jar, lambda request: request.session.clear())
        assert (app.data(old), app.data(new)) == ({}, {})

    @pytest.mark.parametrize("why", ["not asked for", "expired", "another key"])
    def test_a_signed_cookie_that_opens_nothing(self, make, jar, clock, why):
        key = "other" if why == "another key" else SECRET
        StarletteApp(stock=True, secret_key=key).put(jar, user_id=7)
        clock.advance(700 if why == "expired" else 0)
        assert make(previous_sessions=why != "not asked for", max_age=600).data(jar) == {}

    def test_old_and_new_workers_can_serve_one_browser(self, make, jar, clock):
        old, new = StarletteApp(stock=True), make(previous_sessions=True, keep_previous=True)
        old.put(jar, user_id=7)
        for worker in new, old, new, new, old, old, new:
            clock.advance(2)
            worker.go(jar, count, method="POST")
        assert old.data(jar) == new.data(jar) == {"user_id": 7, "n": 7}
        new.go(jar, lambda request: request.session.clear())
        assert old.data(jar) == {}

    @pytest.mark.parametrize("framework", ["flask", "django"])
    def test_another_framework_shares_the_session(self, make, jar, store, clock, framework):
        shared = {"store": store.store, "clock": clock, "secret_key": SECRET}
        with ExitStack() as stack:
            is_flask = framework == "flask"
            other = FlaskApp(DROP_IN, **shared) if is_flask else DjangoApp(stack, DROP_IN, **shared)
            app = make(session_cookie=other.cookie_name)
            other.go(jar, lambda r: (r.login(7), r.session.update({"cart": ["tea"]})))
            assert app.data(jar)["cart"] == ["tea"]
            app.put(jar, n=1)
            assert other.data(jar) == {"cart": ["tea"], "n": 1}
            assert other.value(jar, lambda r: r.user()) == "7"
            copy = jar.copy()
            app.go(jar, lambda request: request.session.clear())
            assert other.value(copy, lambda r: r.user()) is None


class TestOutage:
    def test_a_session_that_cannot_be_loaded(self, app, jar, store, clock):
        app.put(jar, n=1)
        store.before = fail
        answer = app.go(jar, lambda request: pytest.fail("it ran without its session"))
        assert (answer.status, answer.headers["Retry-After"], answer.cookies) == (503, "1", {})
        assert app.go(Jar(clock), get).status == 200

    @pytest.mark.parametrize("inner", [[], [Middleware(BaseHTTPMiddleware, pass_on)]], ids=len)
    def test_a_session_that_cannot_be_saved(self, make, jar, store, inner):
        app = make(inner=inner)
        app.put(jar, n=1)

        def view(request):
            count(request)
            store.before = fail
            return Response("saved")

        answer = app.go(jar, view, method="POST")
        assert (answer.status, answer.value) == (503, b"503 Service Unavailable\n")

    def test_an_error_of_the_context_saves_nothing_but_keeps_a_login(self, app, jar):
        async def view(request):
            await request.state.gc.alogin("ann")
            count(request)
            fail("")

        app.put(jar, n=1)
        assert app.go(jar, view).status == 503
        assert app.data(jar) == {"n": 1}

    @pytest.mark.parametrize("can_deny", [True, False])
    def test_a_websocket_is_refused(self, app, jar, store, can_deny):
        app.put(jar, n=1)
        store.before = fail
        extensions = {"websocket.http.response": {}} if can_deny else {}
        scope = scope_of(cookie=jar, kind="websocket", extensions=extensions)
        first = asyncio.run(messages_of(app.asgi, scope, []))[0]
        assert first.get("status", first.get("code")) == (503 if can_deny else 1013)


class TestKindsOfEndpoint:
    def test_a_stream_and_a_background_task(self, app, jar, store):
        app.put(jar, n=1, token="t")

        def view(request):
            async def body():
                assert store.calls[-1] == "commit_and_end_turn"
                yield f"{get(request)} {request.session.pop('token', None)}"

            async def task():
                count(request)  # As in Starlette, too late to be saved.
                await request.state.gc.azput("/user/sent", zget("/request/path"))

            count(request)
            return StreamingResponse(body(), background=BackgroundTask(task))

        assert app.go(jar, view, "/mail", "POST").value == b"2 t"
        assert app.data(jar) == {"n": 2, "token": "t", "sent": "/mail"}

    def test_a_websocket_reads_the_session_of_its_handshake(self, make, jar):
        async def talk(socket):
            await socket.accept()
            count(socket)
            await socket.send_json([get(socket), socket.session.pop("token", None)])
            await socket.state.gc.azput("/user/seen", True)
            await socket.close()

        app = make(routes=[WebSocketRoute("/talk", in_turn(talk))])
        app.put(jar, n=1, token="t")
        scope = scope_of("/talk", cookie=jar, kind="websocket")
        sent = asyncio.run(messages_of(app.asgi, scope, [{"type": "websocket.connect"}]))
        assert sent[1]["text"] == '[2,"t"]'
        assert app.data(jar) == {"n": 1, "token": "t", "seen": True}

    @pytest.mark.parametrize("name", ["session", "admin"])
    def test_a_mounted_app_with_the_middleware_too(self, make, jar, name):
        app = make(routes=[Mount("/admin", make(session_cookie=name).asgi)])
        app.put(jar, n=10)
        for _ in range(2):
            app.go(jar, count, "/admin/", "POST")
        expected = (12, 12) if name == "session" else (10, 2)
        assert (app.go(jar, get).value, app.go(jar, get, "/admin/").value) == expected

    def test_a_path_that_a_mounted_app_excludes_leaves_the_outer_session(self, make, jar):
        app = make(routes=[Mount("/admin", make(session_cookie="admin", exclude="/up").asgi)])
        app.put(jar, n=1)
        assert app.go(jar, get, "/admin/up").value is None
        assert app.data(jar) == {"n": 1}

    def test_a_scope_that_is_sent_again_gets_a_session_again(self, app, jar):
        app.put(jar, n=1)
        scope = scope_of("/", "POST", jar, test=SimpleNamespace(view=count))
        for _ in range(2):
            asyncio.run(messages_of(app.asgi, scope, []))
        assert app.data(jar) == {"n": 3}

    def test_it_wraps_any_asgi_app(self, jar):
        async def bare(scope, receive, send):
            scope["session"]["n"] = scope["session"].get("n", 0) + 1
            await send({"type": "http.response.start", "status": 200})
            await send({"type": "http.response.body", "body": b"%d" % scope["session"]["n"]})

        app = SessionMiddleware(app=bare, session_cookie="sid", store="memory://")
        seen = [jar.receive(asyncio.run(ask(app, "/", "POST", jar))).value for _ in range(2)]
        assert (seen, list(jar.live)) == ([b"1", b"2"], ["sid"])

    @pytest.mark.skipif(ALWAYS_SAVES, reason="this release of Starlette does not note reads")
    def test_only_a_response_that_used_the_session_varies(self, app, jar):
        app.put(jar, n=1)
        views = lambda request: None, get, lambda request: request.state.gc.azget("/user/n")
        varies = [app.go(jar, view).headers.get("Vary") for view in views]
        assert varies == [None, "Cookie", "Cookie"]


class TestContext:
    def test_the_session_and_user_are_one(self, app, jar):
        async def view(request):
            request.session["a"] = 1
            await request.state.gc.azput("/user/b", await request.state.gc.azget("/user/a") + 1)
            return dict(request.session)

        assert app.go(jar, view).value == app.data(jar) == {"a": 1, "b": 2}

    def test_the_request_zone(self, app, jar):
        keys = "method", "scriptName", "path", "url", "remoteAddr", "params/q", "cookies/in/b"
        headers = [("cookie", "a=1"), ("cookie", "b=2"), ("x-who", "ann"), ("x_who", "eve")]

        def view(request):
            request.state.gc["/request/headers/out/X-Tea"] = "sencha"
            return [zget(f"/request/{key}") for key in (*keys, "headers/in/X-Who")]

        options = {"root_path": "/api", "client": ("192.0.2.1", 1), "headers": headers}
        answer = app.go(jar, view, "/api/é?q=1", **options)
        url = "http://shop.test/api/é?q=1"
        assert answer.value == ["GET", "/api", "/é", url, "192.0.2.1", "1", "2", "ann"]
        assert answer.headers["X-Tea"] == "sencha"

    def test_an_http_error_keeps_its_status(self, app, jar):
        def view(request):
            request.state.gc["/request/status"] = 201
            raise HTTPException(403)

        assert app.go(jar, view).status == 403

    @pytest.mark.parametrize("app_first", [True, False])
    def test_the_body_can_be_read_by_both(self, app, jar, app_first):
        async def view(request):
            if app_first:
                await request.body()
            return await request.state.gc.azget("/request/params/a"), await request.body()

        headers = [("content-type", "application/x-www-form-urlencoded")]
        answer = app.go(jar, view, method="POST", chunks=[b"a=", b"1"], headers=headers)
        assert answer.value == ("1", b"a=1")

    @pytest.mark.parametrize(("body", "status"), [(b"[1]", 200), (b"[", 400), (b" " * 11, 413)])
    def test_a_bad_body_is_refused(self, make, jar, body, status):
        options = {"chunks": [body], "headers": [("content-type", "application/json")]}
        app = make(max_body_size=10)
        answer = app.go(jar, lambda r: r.state.gc.azget("/request/json"), method="POST", **options)
        assert answer.status == status

    def test_a_body_is_not_waited_for_on_the_loop_or_kept_if_large(self, app, jar):
        async def view(request):
            with pytest.raises(InvalidOperation, match="await"):
                zget("/request/body")
            size = len(await request.body())
            with pytest.raises(InvalidOperation, match="too large to keep"):
                await request.state.gc.azget("/request/body")
            return size

        assert app.go(jar, view, method="POST", chunks=[b"x" * 2**20] * 2).value == 2**21


class TestZero:
    def test_handlers_run_in_our_threads(self, make, jar):
        app, seen = make(exclude="/static"), []

        @app.zero.on("secure", when="/request/path =~ /(static/)?admin")
        def guard(gc):
            gc["/request/status"] = 403

        for event in "start", "requestBegin", "sessionLogin", "requestEnd", "stop":
            app.zero.on(event)(
                lambda gc, e=event: seen.append((e, threading.current_thread().name))
            )
        app.put(jar, user_id=7)
        incoming = [{"type": "lifespan.startup"}, {"type": "lifespan.shutdown"}]
        asyncio.run(messages_of(app.asgi, {"type": "lifespan"}, incoming))
        events = [event for event, thread in seen if thread.startswith("zero")]
        assert events == ["start", "requestBegin", "sessionLogin", "requestEnd", "stop"]
        statuses = [app.go(jar, get, path).status for path in ("/admin", "/static/admin", "/")]
        assert statuses == [403, 403, 200]

    def test_a_handler_can_answer_with_a_file(self, app, jar, tmp_path):
        (path := tmp_path / "big").write_bytes(content := b"x" * 200_000)
        with path.open("rb") as file:
            app.zero.on("GET")(lambda gc: gc.zput("/request/output", file))
            assert (app.go(jar).value, file.closed) == (content, True)
        app.zero.close()
        app.zero._runtime.store.threads.clear()

    def test_a_job_and_the_commands_reach_the_store(self, jar, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        app = StarletteApp()
        app.put(jar, user_id="ann")
        assert "ann" in CliRunner().invoke(app.zero.cli, ["sessions"]).output
        with app.zero.context() as gc:
            assert gc.sessions.revoke_all("ann") == 1
        assert app.data(jar) == {}
        app.zero.close()
        assert (tmp_path / "zero.sqlite3").exists()

    def test_the_namespace_function_gets_starlettes_request(self, make, jar):
        app = make(namespace=lambda request: request.query_params["shop"])
        app.go(jar, count, "/?shop=a")
        assert [app.go(jar, get, f"/?shop={shop}").value for shop in "ab"] == [1, None]

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"exclude": ["static"]}, "start with '/'"),
            ({"exclude": 7}, "start with '/'"),
            ({"max_age": "600"}, "max_age"),
            ({"idle_timout": 5}, "did you mean idle_timeout"),
            ({"previous_sessions": True}, "secret_key"),
            ({"keep_previous": True}, "previous_sessions"),
            ({"zero": Zero(store="memory://")}, "every other argument"),
        ],
    )
    def test_a_mistake_is_named(self, options, message):
        with pytest.raises(ConfigError, match=message):
            SessionMiddleware(None, store="memory://", **options)


def test_a_key_keeps_its_place_when_it_is_assigned_as_a_number(app, clock):
    jar = Jar(clock)
    app.go(jar, lambda r: r.session.update({"7": 1, "a": 1}))
    app.go(jar, lambda r: r.session.update({7: 2}))
    assert app.go(jar, lambda r: list(r.session.items())).value == [("7", 2), ("a", 1)]


def test_it_works_with_encryption_and_telemetry(make, store, clock):
    app, jar = make(encryption_keys=["k" * 43], telemetry=True), Jar(clock)
    app.go(jar, lambda r: r.session.update(address="1 Tea Lane"))
    assert app.go(jar, lambda r: r.session["address"]).value == "1 Tea Lane"
    stored = [store.store.read_all(bucket) for bucket, _ in store.store.buckets()]
    assert any("address" in records for records in stored)
    assert "Tea Lane" not in repr(stored)
