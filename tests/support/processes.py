"""Real servers on free loopback ports."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

ROOT = Path(__file__).parents[2]


def require(program):
    """The program's path. Without it a test is skipped, except in CI, where it fails."""
    path = shutil.which(program)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=30):
    """Poll for what another process or thread will do, and return the condition's value."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(OSError, redis.RedisError):
            if result := condition():
                return result
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def environment(**variables):
    paths = os.pathsep.join(str(ROOT / each) for each in ("", "integrations", "sample_projects"))
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("ZERO_", "DJANGO_"))}
    return {**inherited, "PYTHONPATH": paths, **{k: str(v) for k, v in variables.items()}}


def python(code, *args, **variables):
    """Start ``code`` in another interpreter, with pipes to and from it."""
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, args)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=environment(**variables),
    )


class RedisServer:
    def __init__(self, folder, *options):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.client = redis.Redis("127.0.0.1", self.port, retry=Retry(NoBackoff(), 0))
        self._command = [require("redis-server"), *options]
        self._command += ["--port", str(self.port), "--bind", "127.0.0.1", "--dir", str(folder)]
        self._command += [] if "--sentinel" in options else ["--save", ""]

    def start(self):
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        wait_for(self.client.ping)

    def stop(self):
        self.client.connection_pool.disconnect()
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exc_info):
        self.stop()


class Answer(NamedTuple):
    status: int
    headers: object
    text: str

    @property
    def cookie(self):
        return self.headers["Set-Cookie"].split(";")[0]


class WebServer:
    def __init__(self, port, process):
        self.port = port
        self.process = process
        self.url = f"http://127.0.0.1:{port}"

    def request(self, path, method="GET", cookie=None, body=None, headers=()):
        headers = dict(headers) | ({"Cookie": cookie} if cookie else {})
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read().decode())


SERVERS = {
    "gunicorn": "gunicorn --preload -w 4 --threads 4 -b 127.0.0.1:{port} {app}",
    "gevent": "gunicorn -k gevent -w 4 -b 127.0.0.1:{port} {app}",
    "waitress": "waitress --threads 16 --listen 127.0.0.1:{port} {app}",
    "uvicorn": "uvicorn --log-level warning --host 127.0.0.1 --port {port} {app}",
    # It forks in C, so Python's hooks do not run.
    "uwsgi": "uwsgi --master --processes 4 --threads 4 --need-app --disable-logging"
    " --http-socket 127.0.0.1:{port} --virtualenv {prefix} --module {app}",
}


@contextmanager
def serving(command, app="", pid_file=None, **variables):
    """Run one of ``SERVERS``, or any other module's command line, until the block ends.

    A server that makes itself a daemon must write ``pid_file``.
    """
    port = free_port()
    arguments = SERVERS.get(command, command).format(port=port, app=app, prefix=sys.prefix).split()
    if arguments[0] == "uwsgi":
        arguments[0] = require(shutil.which("uwsgi", path=Path(sys.executable).parent) or "uwsgi")
    else:
        arguments = [sys.executable, "-m", *arguments]
    process = subprocess.Popen(arguments, env=environment(**variables), start_new_session=True)
    try:
        server = WebServer(port, process)
        running = [None, 0] if pid_file else [None]
        wait_for(lambda: process.poll() not in running or server.request("/ready"))
        assert process.poll() in running, "the server did not start"
        yield server
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        if pid_file:
            with suppress(FileNotFoundError, ProcessLookupError):
                os.killpg(os.getpgid(int(pid_file.read_text())), signal.SIGKILL)
