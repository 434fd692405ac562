"""The headline's requests again, with the server as far away as on a real network."""

import socket
import time
from statistics import median

from .client import PAGES
from .comparison import Comparison
from .contenders import DICT, DROP_IN, field

DELAY = 0.0005


def measure(run):
    run.pin()
    kinds = [kind for kind in run.kinds if kind != "SQLite"]
    if not kinds:
        yield "SQLite has no network."
        return
    contenders = field(run.frameworks, kinds, DROP_IN)
    result = Comparison(run, contenders, run.requests(PAGES), DICT, seconds=3, delay=DELAY)
    longer = _ping(run.proxy("Redis", DELAY).port) - _ping(run.server("Redis").port)
    yield (
        "Microseconds added to the baseline, and in brackets ours over the peer's. With its own"
        f" work, the proxy made a trip {longer:.0f} µs longer."
    )
    yield result.times(with_ratios=True)


def _ping(port):
    """The microseconds of a trip to Redis."""
    times = []
    with socket.create_connection(("127.0.0.1", port)) as connection:
        for _ in range(200):
            start = time.perf_counter()
            connection.sendall(b"PING\r\n")
            connection.recv(64)
            times.append(time.perf_counter() - start)
    return median(times) * 1e6
