"""FastAPI under uvicorn."""

import json
import os
from contextlib import closing

import httpx
import pytest
import websocket

from ..support.idioms import post_together
from ..support.processes import serving, wait_for

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the servers are stopped by POSIX means")
APP = "tests.servers.fastapi_app:app"


def test_two_workers_lose_none_of_400_increments(store_url):
    with serving("uvicorn", f"--workers 2 {APP}", ZERO_STORE=store_url) as server:
        workers = set()
        wait_for(lambda: workers.add(server.request("/worker").text) or len(workers) == 2)
        cookie = server.request("/count/def", "POST").cookie
        assert set(post_together(server, cookie, ["/count/async", "/count/def"] * 200)) == {200}
        assert json.loads(server.request("/session", cookie=cookie).text) == {"n": 401}


@pytest.fixture(scope="module")
def server():
    with serving("uvicorn", APP, ZERO_STORE="memory://") as server:
        yield server


def test_authlib_logs_in(server):
    with httpx.Client(base_url=server.url, trust_env=False) as browser:
        to_provider = browser.get("/login")
        anonymous = browser.cookies["session"]
        callback = browser.get(to_provider.headers["Location"]).headers["Location"]
        assert httpx.get(callback, trust_env=False).json() == {"detail": "mismatching_state"}
        assert browser.get(callback, follow_redirects=True).json() == {"user": {"sub": "ann"}}
        assert browser.cookies["session"] != anonymous
        assert browser.get(callback).json() == {"detail": "mismatching_state"}


def test_a_websocket_has_the_session(server):
    cookie, url = (
        server.request("/count/def", "POST").cookie,
        f"ws://127.0.0.1:{server.port}/socket",
    )
    with closing(websocket.create_connection(url, 30, cookie=cookie)) as socket:
        assert json.loads(socket.recv()) == {"n": 1}
        socket.shutdown()
