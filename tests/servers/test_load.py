"""The guarantees under real servers, with 16 clients sharing one session."""

import os
import signal
import threading
from ast import literal_eval
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPException

import pytest

from zero_middleware import ZeroMiddleware

from ..support.processes import RedisServer, serving

pytestmark = pytest.mark.skipif(os.name != "posix", reason="gunicorn needs POSIX")
APPS = "tests.servers.apps"


class Session:
    def __init__(self, server):
        self.server = server
        self.cookie = server.request("/put/first").cookie

    def get(self, path):
        answer = self.server.request(path, cookie=self.cookie)
        assert answer.status == 200
        return literal_eval(answer.text)

    def crowd(self, template, count=400):
        with ThreadPoolExecutor(16) as pool:
            return list(pool.map(self.get, map(template.format, range(count))))


@pytest.mark.parametrize("app", ["flask_app", "django_app"])
def test_under_gunicorn(store_url, app, subtests):
    with serving("gunicorn", f"{APPS}:{app}()", ZERO_STORE=store_url) as server:
        for action in "put", "assign":
            with subtests.test(f"400 writes to different keys by {action}"):
                session = Session(server)
                assert session.crowd(f"/{action}/{{}}") == [True] * 400
                assert set(session.get("/keys/user")) == {"first", *map(str, range(400))}

        with subtests.test("400 appends"):
            session.crowd("/append/{}")
            assert sorted(map(int, session.get("/get/user.list"))) == list(range(400))

        with subtests.test("400 locked increments"):
            session.crowd("/increment/user")
            assert session.get("/get/user.n") == 400

        with subtests.test("the next request sees a write, whichever worker it lands on"):
            for number in range(40):
                session.get(f"/put/next{number}")
                assert session.get(f"/get/user.next{number}") == 1
            assert len(set(session.crowd("/pid/{}", 100))) > 1

        with subtests.test("a logout amid writes stays"), ThreadPoolExecutor(16) as pool:
            for _ in range(5):
                session = Session(server)
                paths = [*(f"/put/{n}" for n in range(15)), "/logout/now", *["/append/x"] * 15]
                list(pool.map(session.get, paths))
                assert session.get("/keys/user") == []

        with subtests.test("of 8 racing PUTs one wins"), ThreadPoolExecutor(8) as pool:
            for version in range(20):
                options = {"method": "PUT", "headers": {"If-Match": f'"{version}"'}}
                racing = [pool.submit(server.request, "/resource", **options) for _ in range(8)]
                assert sorted(each.result().status for each in racing) == [200, *[412] * 7]


@pytest.mark.parametrize(
    ("command", "app"),
    [
        ("gevent", f"{APPS}:flask_app()"),
        ("waitress", f"--call {APPS}:flask_app"),
        ("uwsgi", f"{APPS}:flask_app()"),
    ],
)
def test_locked_increments_under_other_servers(store_url, command, app):
    with serving(command, app, ZERO_STORE=store_url) as server:
        session = Session(server)
        session.crowd("/increment/user")
        assert session.get("/get/user.n") == 400


def test_async_increments_on_one_uvicorn_worker(store_url):
    with serving("uvicorn", f"--factory {APPS}:django_asgi_app", ZERO_STORE=store_url) as server:
        with ThreadPoolExecutor(100) as pool:
            answers = list(pool.map(server.request, ["/async-increment"] * 100))
        assert {answer.status for answer in answers} == {200}
        assert Session(server).get("/get/app.n") == 100


def test_every_acknowledged_write_survives_kill_9(store_url):
    acknowledged, mutex = [], threading.Lock()
    with serving("gunicorn", f"{APPS}:flask_app()", ZERO_STORE=store_url) as server:
        session = Session(server)
        workers = list(set(session.crowd("/pid/{}", 100)))

        def write(number):
            with suppress(OSError, HTTPException, SyntaxError):  # The answer was cut short.
                session.get(f"/append/{number}")
                with mutex:
                    acknowledged.append(str(number))
                    if len(acknowledged) % 60 == 0 and workers:
                        os.kill(workers.pop(), signal.SIGKILL)
                    if len(acknowledged) == 300:
                        os.killpg(server.process.pid, signal.SIGKILL)

        with ThreadPoolExecutor(16) as pool:
            list(pool.map(write, range(500)))

    with serving("gunicorn", f"{APPS}:flask_app()", ZERO_STORE=store_url) as session.server:
        stored = session.get("/get/user.list")
    assert len(acknowledged) >= 300
    assert set(acknowledged) <= set(stored)
    assert len(stored) == len(set(stored))


def test_no_write_is_lost_as_a_uwsgi_daemon_replaces_its_only_worker(tmp_path):
    """The process that opened the file has gone, and each new worker inherits its connection."""
    pid_file = tmp_path / "pid"
    options = "--processes 1 --threads 1 --max-requests 6 --min-worker-lifetime 0"
    options += f" --daemonize2 {tmp_path}/log --pidfile2 {pid_file}"
    store = f"sqlite:///{tmp_path}/zero.db"
    with serving("uwsgi", f"{APPS}:flask_app() {options}", pid_file, ZERO_STORE=store) as server:
        session = Session(server)
        first = session.get("/pid/now")
        for number in range(12):
            session.get(f"/append/{number}")
        assert session.get("/pid/now") != first
        assert session.get("/get/user.list") == [str(number) for number in range(12)]


def test_a_redis_outage_fails_only_the_requests_that_need_it(tmp_path):
    with (
        RedisServer(tmp_path, "--appendonly", "yes", "--appendfsync", "always") as redis,
        serving("gunicorn", f"{APPS}:flask_app()", ZERO_STORE=redis.url) as server,
    ):
        session = Session(server)
        session.crowd("/increment/app", 32)
        redis.stop()
        statuses = {"/get/user.first": 503, "/increment/app": 503, "/get/request.path": 200}
        for path in list(statuses) * 8:
            assert server.request(path, cookie=session.cookie).status == statuses[path]
        redis.start()
        session.crowd("/increment/app", 32)
        assert session.get("/get/user.first") == 1
        with ZeroMiddleware(None, store=redis.url).context() as gc:
            assert gc.app.n() == 64
