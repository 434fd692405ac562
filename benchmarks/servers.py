"""Requests a second, and writes lost, under gunicorn with 4 workers of 4 threads."""

import selectors
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from tests.support.processes import serving

from .client import interleaved
from .contenders import bare, contenders
from .report import table

CLIENTS = 16


def measure(run):
    writes = run.scaled(400)
    rows = []
    for framework in "Flask", "Django":
        with ExitStack() as stack:
            servers = {
                contender: stack.enter_context(_serve(contender, run))
                for contender in [bare(framework), *contenders(framework)]
            }
            cells = {}
            for contender, server in servers.items():
                has_session = contender.library != "bare"
                cookies = [_new_session(server) if has_session else "" for _ in range(CLIENTS)]
                for action in ("read", "write") if has_session else ("ignore",):
                    cells[contender, action] = partial(
                        _per_second, server.port, action, cookies, run.scaled(500)
                    )
            rates = interleaved(cells, run.scaled(24), run.random)
            rows.append([framework, "none", "", f"{rates[bare(framework), 'ignore']:,.0f}", "", ""])
            for contender in contenders(framework):
                speeds = (f"{rates[contender, action]:,.0f}" for action in ("read", "write"))
                rows.append([*contender, *speeds, _lost(servers[contender], writes)])
    header = ["Framework", "Library", "Store", "Reads/s", "Reads and writes/s", f"Lost of {writes}"]
    return table(header, rows)


def _serve(contender, run):
    return serving(
        "gunicorn",
        "--log-level warning benchmarks.contenders:from_environment()",
        CONTENDER="|".join(contender),
        FOLDER=run.folder,
        REDIS_URL=run.redis.url,
    )


def _new_session(server):
    return server.request("/fill-5").cookie.strip()


def _per_second(port, action, cookies, total):
    """Each client has a session and a kept-alive connection, and one request under way."""
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        start = time.perf_counter()
        for cookie in cookies:
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            request = f"GET /{action} HTTP/1.1\r\nHost: localhost\r\nCookie: {cookie}\r\n\r\n"
            selector.register(connection, selectors.EVENT_READ, (request.encode(), bytearray()))
            connection.sendall(request.encode())
        done = 0
        while selector.get_map():
            for key, _ in selector.select():
                request, answer = key.data
                answer += (data := key.fileobj.recv(4096))
                if not data or not b"HTTP/1.1 200".startswith(answer[:12]):
                    raise RuntimeError(f"the server answered {bytes(answer)!r}")
                if answer.endswith((b"\r\n\r\nok", b"ok\r\n0\r\n\r\n")):
                    done += 1
                    answer.clear()
                    if done < total:
                        key.fileobj.sendall(request)
                    else:
                        selector.unregister(key.fileobj)
        return done / (time.perf_counter() - start)


def _lost(server, writes):
    """The clients share one session, and each request writes a key of its own."""
    request = partial(server.request, cookie=_new_session(server))
    with ThreadPoolExecutor(CLIENTS) as pool:
        answers = list(pool.map(request, (f"/own-{number}" for number in range(writes))))
    acknowledged = sum(answer.status == 200 for answer in answers)
    return acknowledged - int(request(f"/count-{writes}").text)
