"""A Starlette app whose one endpoint runs a test's function, on Starlette's session or on ours."""

import asyncio
import inspect
import threading
from types import SimpleNamespace

from starlette.applications import Starlette
from starlette.middleware import Middleware, sessions
from starlette.responses import Response
from starlette.routing import Route
from werkzeug.datastructures import Headers

from zero_middleware.stores import Store
from zero_starlette import SessionMiddleware, Zero

from .session_apps import METHODS, Answer

SECRET = "s" * 32


def scope_of(path="/", method="GET", cookie="", headers=(), kind="http", **more):
    path, _, query = path.partition("?")
    cookie = getattr(cookie, "header", cookie)
    lines = [("host", "shop.test"), *[("cookie", cookie)] * bool(cookie), *headers]
    return {
        "type": kind,
        **({"method": method} if kind == "http" else {}),
        "scheme": "http" if kind == "http" else "ws",
        "path": path,
        "query_string": query.encode(),
        "headers": [(name.encode(), value.encode("latin-1")) for name, value in lines],
        **more,
    }


async def messages_of(app, scope, incoming):
    """All that the app sends. The client says ``incoming``, and then stays silent."""
    queue, sent = asyncio.Queue(), []
    for message in incoming:
        queue.put_nowait(message)

    async def send(message):
        sent.append(message)

    await app(scope, queue.get, send)
    return sent


async def ask(app, path="/", method="GET", cookie="", chunks=(b"",), **options):
    """One request. The answer's value is its body."""
    incoming = [{"type": "http.request", "body": each, "more_body": True} for each in chunks]
    incoming[-1]["more_body"] = False
    start, *parts = await messages_of(app, scope_of(path, method, cookie, **options), incoming)
    assert [each["type"] for each in parts] == ["http.response.body"] * len(parts)
    assert not parts[-1].get("more_body")
    headers = Headers([(name.decode(), value.decode()) for name, value in start["headers"]])
    return Answer(b"".join(each["body"] for each in parts), start["status"], headers)


async def run_view(request):
    """A view takes the request, may be a coroutine, and may return a response of its own."""
    test = request.scope["test"]
    test.value = test.view(request)
    if inspect.isawaitable(test.value):
        test.value = await test.value
    return test.value if isinstance(test.value, Response) else Response()


class StarletteApp:
    """:param inner: More middleware, inside the session's."""

    def __init__(self, stock=False, routes=(), inner=(), **options):
        options = {"secret_key": SECRET, **options}
        if stock:
            first = Middleware(sessions.SessionMiddleware, **options)
        else:
            self.zero = Zero(**options)
            first = Middleware(SessionMiddleware, zero=self.zero)
        routes = [*routes, Route("/{path:path}", run_view, methods=METHODS)]
        self.asgi = Starlette(routes=routes, middleware=[first, *inner])

    async def send(self, jar, view=None, path="/", method="GET", **options):
        """The answer's value is the view's or, if no view has run, the body."""
        test = SimpleNamespace(view=view)
        answer = await ask(self.asgi, path, method, jar, test=test, **options)
        if not isinstance(getattr(test, "value", Response()), Response):
            answer.value = test.value
        return answer

    def go(self, jar, view=None, path="/", method="GET", **options):
        return jar.receive(asyncio.run(self.send(jar, view, path, method, **options)))

    def put(self, jar, **values):
        return self.go(jar, lambda request: request.session.update(values), method="POST")

    def data(self, jar):
        return self.go(jar, lambda request: dict(request.session)).value


class WatchedStore:
    """Notes each call to a real store and the thread that makes it, and can be made to fail."""

    def __init__(self, store):
        self.store = store
        self.calls, self.threads = [], set()
        self.before = lambda name: None

    def __getattr__(self, name):
        if not callable(found := getattr(self.store, name)):
            return found

        def call(*args, **kwargs):
            self.calls.append(name)
            self.threads.add(threading.current_thread().name.partition("_")[0])
            self.before(name)
            return found(*args, **kwargs)

        return call


Store.register(WatchedStore)
