"""FastAPI's own features, and the sample."""

import asyncio
import importlib
import json

import pytest
from fastapi import APIRouter, FastAPI, Request, WebSocket
from fastapi.responses import JSONResponse

from zero_middleware import StoreError, in_turn, no_turn
from zero_middleware.stores import MemoryStore
from zero_starlette import SessionMiddleware
from zero_starlette.fastapi import Context

from ..support.asgi import SECRET, WatchedStore, ask, messages_of, scope_of
from ..support.session_apps import Jar


@pytest.fixture
def store():
    return WatchedStore(MemoryStore())


@pytest.fixture
def app(store):
    app = FastAPI()
    app.add_middleware(SessionMiddleware, secret_key=SECRET, store=store)

    @app.post("/count")
    def count(request: Request):
        request.session["n"] = request.session.get("n", 0) + 1
        return request.session

    return app


def go(app, jar, path, method="GET", **options):
    return json.loads(jar.receive(asyncio.run(ask(app, path, method, jar, **options))).value)


def test_a_def_endpoint_makes_no_store_call_in_its_thread(app, jar, store):
    assert [go(app, jar, "/count", "POST") for _ in range(2)] == [{"n": 1}, {"n": 2}]
    assert store.threads == {"zero"}


def test_the_context_is_a_dependency(app, jar):
    @app.get("/")
    async def view(gc: Context, request: Request):
        return gc is request.state.gc, await gc.azget("/user/n")

    @app.websocket("/")
    async def talk(gc: Context, socket: WebSocket):
        await socket.accept()
        await socket.send_json(await gc.azget("/user/n"))

    go(app, jar, "/count", "POST")
    assert go(app, jar, "/") == [True, 1]
    scope = scope_of(cookie=jar, kind="websocket")
    assert asyncio.run(messages_of(app, scope, [{"type": "websocket.connect"}]))[1]["text"] == "1"
    assert "parameters" not in app.openapi()["paths"]["/"]["get"]


@pytest.mark.parametrize("start", ["/v1/items", "/mounted/v1/items"])
def test_marks_are_found_in_included_routers(app, jar, store, start):
    items, version, mounted = APIRouter(prefix="/items"), APIRouter(), FastAPI()

    @items.get("/{id}")
    @in_turn
    async def show(id: int):
        return id

    @items.post("/{id}")
    @no_turn
    def search(id: int):
        return id

    version.include_router(items)
    for each in app, mounted:
        each.include_router(version, prefix="/v1")
    app.mount("/mounted", mounted)
    go(app, jar, "/count", "POST")
    store.calls.clear()
    assert [go(app, jar, f"{start}/7", method) for method in ("GET", "POST")] == [7, 7]
    assert store.calls == ["peek_in_turn", "end_turn", "peek"]


def test_a_failed_save_is_a_503_even_if_the_app_handles_store_errors(app, jar, store):
    def fail(name):
        raise StoreError("the store is down")

    app.add_exception_handler(StoreError, lambda request, error: JSONResponse("sorry"))
    store.before = fail
    assert asyncio.run(ask(app, "/count", "POST")).status == 503


def test_the_sample(monkeypatch, clock):
    monkeypatch.setenv("ZERO_STORE", "memory://")
    shop, laptop, phone = importlib.import_module("fastapi_shop").app, Jar(clock), Jar(clock)
    assert go(shop, laptop, "/devices") == []
    go(shop, laptop, "/cart/assam", "POST")
    assert "sencha" in go(shop, laptop, "/cart/coffee", "POST")["detail"]
    for jar, agent in (laptop, "laptop"), (phone, "phone"):
        go(shop, jar, "/sign-in?name=ann", "POST", headers=[("user-agent", agent)])
    assert go(shop, laptop, "/cart") == ["assam"]
    assert sorted(go(shop, phone, "/devices")) == ["laptop", "phone"]
    assert go(shop, phone, "/devices/revoke-others", "POST") == 1
    assert go(shop, laptop, "/cart") == []
    go(shop, phone, "/sign-out", "POST")
    assert phone.live == {}
