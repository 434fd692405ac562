"""How often one lock changes hands when many want it, and how evenly they are served."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial

from zero_middleware import ZeroMiddleware

from .client import WrongAnswer
from .report import Summary, table
from .workers import Worker

#: Processes, and the threads of each.
CROWDS = [(1, 1), (4, 1), (4, 4), (4, 16)]
_SECONDS = 3


def measure(run):
    seconds = run.scaled(1000 * _SECONDS) / 1000
    rows = []
    for kind in run.kinds:
        place = run.place(kind)
        url = f"sqlite:///{place}/zero.db" if kind == "SQLite" else place
        rows += [[kind, *crowd, *_contend(url, *crowd, seconds)] for crowd in CROWDS]
    yield "Each thread takes one lock, adds 1 to a key under it, and at once asks again:"
    figures = ["Locks a second", "Longest wait, ms", "Least served over most"]
    yield table(["Store", "Processes", "Threads in each", *figures], rows)
    typical = [
        [kind, *rest] for kind, processes, threads, *rest in rows if processes == threads == 4
    ]
    yield Summary(table(["Store", *figures], typical))


def _contend(url, processes, threads, seconds):
    uri = f"/app/count-{processes}-{threads}"
    with ExitStack() as stack:
        workers = [stack.enter_context(Worker(partial(_open, url))) for _ in range(processes)]
        start = time.monotonic() + 0.05
        with ThreadPoolExecutor(processes) as pool:
            answers = pool.map(lambda each: each.ask(_crowd, uri, threads, start, seconds), workers)
            waits = [thread for answer in answers for thread in answer]
        elapsed = time.monotonic() - start
    counts = [len(thread) for thread in waits]
    with closing(_open(url)) as zero, zero.context() as gc:
        if gc.zget(uri) != sum(counts):
            raise WrongAnswer(f"{sum(counts)} additions under a lock made {gc.zget(uri)}")
    longest = 1000 * max(map(max, waits))
    return f"{sum(counts) / elapsed:,.0f}", f"{longest:,.0f}", f"{min(counts) / max(counts):.2f}"


def _open(url):
    zero = ZeroMiddleware(None, store=url, secret_key="benchmark", lock_timeout=60)
    with zero.context() as gc, gc.lock("/app/warm-up"):
        return zero


def _crowd(zero, uri, threads, start, seconds):
    """For each thread, the seconds of each of its waits."""

    def count(_):
        time.sleep(max(start - time.monotonic(), 0))
        waits = []
        while not waits or time.monotonic() < start + seconds:
            asked = time.monotonic()
            with zero.context() as gc, gc.lock(uri):
                waits.append(time.monotonic() - asked)
                gc.zput(uri, gc.zget(uri, 0) + 1)
        return waits

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(count, range(threads)))
