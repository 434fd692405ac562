"""What is Django's own: its clients, middleware chain, templates, views and checks."""

import asyncio
import pickle

import pytest
from asgiref.sync import iscoroutinefunction
from django.core import checks
from django.core.handlers.wsgi import WSGIHandler
from django.db import connection, transaction
from django.http import HttpResponse, StreamingHttpResponse
from django.shortcuts import render
from django.template import engines
from django.template.response import SimpleTemplateResponse
from django.test import Client
from django.utils.decorators import method_decorator
from django.views import View
from django.views.decorators.csrf import csrf_exempt
from rest_framework.renderers import JSONRenderer
from rest_framework.response import Response
from rest_framework.views import APIView
from werkzeug.test import Client as WSGIClient

import zero_django
from zero_django import attach, conditional, etag
from zero_middleware import LockTimeout, StoreError, ZeroError, ZeroMiddleware, get_gc, zget

OURS = "zero_django.ZeroMiddleware"


def using(view):
    return {"test.view": view}


def count(request):
    return HttpResponse(request.gc.update("/user/n", lambda n: n + 1, 0))


def is_free(uri):
    with zero_django.context() as gc:
        try:
            with gc.lock(uri, timeout=0):
                return True
        except LockTimeout:
            return False


def test_the_test_client_keeps_the_session_and_reads_the_cookie(client):
    first = client.get("/", **using(count))
    assert client.get("/", **using(count)).content == b"2"
    assert (first.cookies["zsessionid"]["httponly"], first.wsgi_request.gc.user.n()) == (True, 1)
    assert pickle.loads(pickle.dumps(first.cookies)).output() == first.cookies.output()


def test_the_default_store_is_in_base_dir_and_needs_no_app(settings, client, tmp_path, monkeypatch):
    monkeypatch.delattr("django.test.utils._TestState.saved_data")  # As outside a test run.
    del settings.ZERO_STORE
    settings.BASE_DIR = tmp_path
    client.get("/", **using(count))
    zero_django.close()
    assert [file.name for file in tmp_path.iterdir()] == ["zero.sqlite3"]


def test_djangos_secret_key_and_fallbacks_sign(settings, client):
    client.get("/", **using(count))
    settings.SECRET_KEY, settings.SECRET_KEY_FALLBACKS = "new", [settings.SECRET_KEY]
    assert client.get("/", **using(count)).content == b"2"
    settings.SECRET_KEY_FALLBACKS = []
    assert client.get("/", **using(count)).content == b"1"


def test_templates_with_a_request_factory(rf, zero_gc):
    request = attach(rf.get("/?p=query"), zero_gc)
    zero_gc.zputs("/user", {"name": "<b>", "cart": ["a", "b"], "deep/key": {"k": 1}})
    template = engines["django"].from_string(
        "{{ request.gc.user.name }} {% for item in request.gc.user.cart %}{{ item }}{% endfor %}"
        " {{ request.gc.user.deep.key.k }} {{ request.gc.request.params.p }}"
        " [{{ request.gc.user.missing }}{% if request.gc.user.missing %}!{% endif %}]"
        " {{ request.gc.user.missing|length }} {{ request.gc.user.missing|default:'none' }}"
    )
    assert template.render({}, request) == "&lt;b&gt; ab 1 query [] 0 none"


def test_a_decorated_view_in_a_unit_test(rf, zero_gc):
    view = etag(lambda request: "a")(lambda request: HttpResponse())
    assert view(attach(rf.put("/", HTTP_IF_MATCH='"b"'), zero_gc)).status_code == 412
    with pytest.raises(ZeroError, match="MIDDLEWARE"):
        view(rf.get("/"))


def test_an_error_page_has_the_context(client, settings):
    page = "{{ request.gc.request.path }} is gone"
    loaders = [("django.template.loaders.locmem.Loader", {"404.html": page})]
    template = settings.TEMPLATES[0]
    settings.TEMPLATES = [
        {**template, "APP_DIRS": False, "OPTIONS": {**template["OPTIONS"], "loaders": loaders}}
    ]
    response = client.get("/a", **using(lambda request: render(request, "404.html", status=404)))
    assert response.content == b"/a is gone"


def failing_middleware(get_response):
    def middleware(request):
        raise StoreError("down")

    return middleware


def replacing_middleware(get_response):
    return lambda request: get_response(request) and HttpResponse("replaced")


def test_a_store_error_in_a_later_middleware_is_a_503(settings):
    settings.MIDDLEWARE = [OURS, f"{__name__}.failing_middleware"]
    assert Client(raise_request_exception=False).get("/").status_code == 503


def test_a_stream_that_an_earlier_middleware_drops_still_ends(settings, client):
    def view(request):
        request.gc.zpost("/app#lock", "/")
        return StreamingHttpResponse(iter([b"never read"]))

    settings.MIDDLEWARE = [f"{__name__}.replacing_middleware", OURS]
    assert client.get("/", **using(view)).content == b"replaced"
    assert is_free("/app")


def test_the_wsgi_middlewares_context_is_adopted():
    def view(request):
        assert request.gc is request.META["zero.gc"]
        assert request.gc["/request/params/p"] == request.POST["p"]
        return count(request)

    events = []
    zero = ZeroMiddleware(WSGIHandler(), store="memory://")
    zero.on("requestBegin", "requestEnd")(lambda gc: events.append(gc.zget("/request/params/p")))
    client = WSGIClient(zero)
    first, second = (client.post(data={"p": "1"}, environ_overrides=using(view)) for _ in "12")
    assert (len(first.headers.getlist("Set-Cookie")), second.text, events) == (1, "2", ["1"] * 4)
    zero_django.on("secure")(print)
    assert client.get(environ_overrides=using(count)).status_code == 500


def test_a_guard_beside_the_views_covers_the_first_request(settings, client, tmp_path, monkeypatch):
    (tmp_path / "guarded_urls.py").write_text(
        "import zero_django\nurlpatterns = []\n"
        "zero_django.on('secure')(lambda gc: gc.zput('/request/status', 403))"
    )
    monkeypatch.syspath_prepend(tmp_path)
    settings.ROOT_URLCONF = "guarded_urls"
    assert client.get("/").status_code == 403


@pytest.mark.django_db(transaction=True)
def test_the_resource_lock_covers_the_atomic_requests_commit(client, monkeypatch, settings):
    settings.ZERO_LOCK_TIMEOUT = 0
    monkeypatch.setitem(connection.settings_dict, "ATOMIC_REQUESTS", True)
    guard, rivals = etag(lambda request: "a"), []
    rival = using(guard(lambda request: HttpResponse()))

    @guard
    def view(request):
        transaction.on_commit(lambda: rivals.append(Client().put("/", **rival).status_code))
        assert rivals == []
        return HttpResponse()

    assert client.put("/", **using(view)).status_code == 200
    assert (rivals, client.put("/", **rival).status_code) == ([503], 200)


class Page(View):
    def get(self, request):
        return SimpleTemplateResponse(engines["django"].from_string("page"))


class Api(APIView):
    authentication_classes = permission_classes = ()
    renderer_classes = [JSONRenderer]

    def get(self, request):
        return Response({"path": request.gc["/request/path"]})


def subclass(base, **members):
    return type("Decorated", (base,), members)


@pytest.mark.parametrize("base", [Page, Api])
@pytest.mark.parametrize("decorator", [etag, etag(lambda *args: "a")], ids=["bare", "function"])
@pytest.mark.parametrize(
    "apply",
    [
        lambda decorator, base: decorator(base.as_view()),
        lambda decorator, base: decorator(subclass(base)).as_view(),
        lambda decorator, base: subclass(base, get=decorator(base.get)).as_view(),
        lambda decorator, base: method_decorator(decorator, "get")(subclass(base)).as_view(),
    ],
    ids=["as_view", "class", "method", "method_decorator"],
)
def test_class_based_and_rest_framework_views(client, base, decorator, apply):
    view = apply(decorator, base)
    full = client.get("/", **using(view))
    cached = client.get("/", headers={"If-None-Match": full["ETag"]}, **using(view))
    assert (full.status_code, cached.status_code, cached.content) == (200, 304, b"")
    assert issubclass(view.view_class, base)


def test_a_view_keeps_its_name_marks_and_kind():
    @csrf_exempt
    async def view(request):
        pass

    for decorated in etag(view), conditional(print)(view):
        assert (decorated.__name__, decorated.csrf_exempt) == ("view", True)
        assert iscoroutinefunction(decorated)


class TestAsync:
    @pytest.fixture
    def client(self, async_client):
        async def get(view, method="GET", **headers):
            return await async_client.request(
                method=method,
                path="/async",
                headers=[(k.replace("_", "-").encode(), v.encode()) for k, v in headers.items()],
                **using(view),
            )

        return get

    def test_every_awaitable_call(self, client):
        async def view(request):
            gc = get_gc(request)
            assert await gc.azputs("/user", {"a": [1], "b": 2})
            assert await gc.azpost("/user/a", 2)
            assert await gc.aupdate("/user/b", lambda n: n + 1) == 3
            assert await gc.azdump("/user") == "/user/a = [1, 2]\n/user/b = 3"
            await gc.azdelete("/user/a")
            assert await gc.azlist_all("/user") == ["/user/b"]
            await gc.alogin(7)
            (current,) = await gc.sessions.alist()
            assert await gc.sessions.arevoke_all(keep_current=True) == 0
            assert await gc.sessions.arevoke(current.id)
            await gc.alogout()
            await gc.azpost("/app#lock", "/")
            await gc.azpost("/user#invalidate", True)
            return HttpResponse(await gc.azcontains("/user/b"))

        assert asyncio.run(client(view)).content == b"False"
        assert is_free("/app")

    @pytest.mark.parametrize("form", ["with", "command"])
    def test_more_waiters_than_threads_all_get_their_turn(self, client, form):
        async def increment(gc):
            await gc.azput("/app/n", await gc.azget("/app/n", 0) + 1)

        async def view(request):
            if form == "with":
                async with request.gc.lock("/app/n"):
                    await increment(request.gc)
            else:
                await request.gc.azpost("/app#lock", "/n")
                await increment(request.gc)
            return HttpResponse()

        async def crowd():
            await asyncio.gather(*(client(view) for _ in range(50)))

        asyncio.run(crowd())
        with zero_django.context() as gc:
            assert gc.app.n() == 50

    @pytest.mark.parametrize("steps", [1, 2, 5, 500])
    def test_a_cancelled_task_leaves_no_lock(self, steps):
        async def hold(gc):
            async with gc.lock("/app/n"):
                await asyncio.Event().wait()

        async def cancel(gc):
            task = asyncio.create_task(hold(gc))
            for _ in range(steps):
                await asyncio.sleep(0)
            task.cancel()
            await asyncio.wait([task])

        with zero_django.context() as gc:
            asyncio.run(cancel(gc))
            assert is_free("/app")

    def test_handlers_decorators_and_streams(self, client):
        logged = []
        zero_django.on("log")(lambda gc: logged.append(gc["/request/status"]))

        @etag(lambda request: "a")
        async def view(request):
            async def chunks():
                yield zget("/request/path")

            return StreamingHttpResponse(chunks())

        async def run():
            refused = await client(view, "PUT", if_match='"b"')
            full = await client(view)
            return (
                refused.status_code,
                full["ETag"],
                [each async for each in full.streaming_content],
            )

        assert asyncio.run(run()) == (412, '"a"', [b"/async"])
        assert logged == [412, 200]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, []),
        ({"ZERO_IDLE_TIMEOUT": "soon"}, ["E001"]),
        ({"SESSION_ENGINE": "zero_django.sessions", "ZERO_COOKIE_NAME": "other"}, ["E001"]),
        ({"MIDDLEWARE": [OURS, "zero_django.middleware.ZeroMiddleware"]}, ["E002"]),
        ({"STATIC_ROOT": "."}, ["E003"]),
        ({"ZERO_STORE": "sqlite:///a file/zero.db"}, ["E004"]),
        ({"ZERO_IDLE_TIMOUT": 1}, ["W001"]),
        ({"MIDDLEWARE": []}, ["W002"]),
        ({"SESSION_ENGINE": "zero_django.sessions", "SESSION_SAVE_EVERY_REQUEST": True}, ["W003"]),
        ({"ZERO_STORE": "memory://"}, ["W004"]),
        ({"ZERO_COOKIE_SECURE": None}, ["W005"]),
    ],
)
def test_system_checks(settings, tmp_path, monkeypatch, changes, expected):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a file").touch()
    for name, value in {
        "ZERO_STORE": "sqlite:///z.db",
        "ZERO_COOKIE_SECURE": True,
        **changes,
    }.items():
        setattr(settings, name, value)
    found = checks.run_checks(tags=["zero"], include_deployment_checks=True)
    assert [each.id for each in found] == [f"zero.{id}" for id in expected]
