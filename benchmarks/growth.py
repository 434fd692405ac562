"""What a request costs as the store grows, and what clean-up costs."""

import os
import secrets
import time
from functools import partial
from itertools import product
from pathlib import Path
from statistics import quantiles
from tempfile import TemporaryDirectory

from tests.support.processes import RedisServer
from zero_middleware.stores import Change

from .client import call, interleaved, microseconds, new_session
from .contenders import VALUE, Contender, build
from .report import judged, table


class Site:
    """A Flask application on a store of its own, filled to a size."""

    def __init__(self, run, store, sessions, keys):
        folder = run.stack.enter_context(TemporaryDirectory(dir=run.folder))
        url = run.stack.enter_context(RedisServer(folder)).url if store == "Redis" else None
        self.folder = Path(folder)
        self.skipped = 0
        contender = Contender("Flask", "zero, request.gc", store)
        self.app = build(contender, folder, url, idle_timeout="1d", clock=self.clock)
        self.runtime = self.app.extensions["zero.runtime"]
        run.stack.callback(self.runtime.close)
        self.keys = keys
        with self.runtime.context() as gc:
            for start in range(0, keys, 1000):
                gc.zputs("/app", dict.fromkeys(range(start, min(start + 1000, keys)), VALUE))
        # Up to 10,000 sessions are used. They lie evenly among the rest, which are copies.
        used = min(sessions, 10_000)
        self.cookies = [new_session(self.app, 5)]
        store = self.runtime.store
        records = store.read_all(next(name for name, ttl in store.buckets() if ttl))
        for number in range(1, sessions):
            if number % (sessions // used):
                bucket = self.runtime.directory.bucket(secrets.token_hex(12))
                store.commit(bucket, Change(records, ttl=86400))
            else:
                self.cookies.append(new_session(self.app, 5))

    def clock(self):
        return time.time() + self.skipped

    def set_cached(self, cached):
        """Bring the SQLite file into the system's cache, or drop it from there."""
        self.runtime.store.close()  # It opens again when used.
        with next(self.folder.glob("*.db")).open("rb") as file:
            if cached:
                while file.read(1 << 20):
                    pass
            else:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def time(self, action, random):
        requests = [
            {
                "cookie": random.choice(self.cookies),
                "QUERY_STRING": str(random.randrange(self.keys)),
            }
            for _ in range(500)
        ]
        return microseconds(self.app, f"/{action}", requests)


def measure(run):
    sizes = [(run.scaled(1000),) * 2, (run.scaled(1_000_000), run.scaled(100_000))]
    stores = {"local": "SQLite", "Redis": "Redis"}
    sites = {(store, size): Site(run, store, *size) for store, size in product(stores, sizes)}
    (few, _), (many, many_keys) = sizes
    actions = {
        "read": f"Reads one; {few:,} and {many:,} sessions",
        "write": f"Reads one, writes one; {few:,} and {many:,} sessions",
        "app": f"Reads from `/app`; {few:,} and {many_keys:,} keys",
    }
    cells = {
        (*key, action): partial(site.time, action, run.random)
        for (key, site), action in product(sites.items(), actions)
    }
    files = [sites["local", size] for size in sizes]
    cold = []
    for site in files:
        site.set_cached(False)
        cold.append(site.time("read", run.random))
        site.set_cached(True)
    times = interleaved(cells, run.scaled(40), run.random)
    rows = [
        _row(stores[store], actions[action], *(times[store, size, action] for size in sizes))
        for store, action in product(stores, actions)
    ]
    rows.append(_row("SQLite, cold", actions["read"], *cold))
    header = ["Store", "Request", "Small, µs", "Large, µs", "Ratio"]
    return f"{table(header, rows)}\n\n{_clean_up(run, files[1], many)}"


def _row(store, request, small, large):
    return [store, request, f"{small:.0f}", f"{large:.0f}", judged(large / small, 1.5)]


def _clean_up(run, site, sessions):
    """Expire every session at once. Each new one then takes a full step of clean-up."""
    site.set_cached(True)
    site.skipped = 2 * 86400
    store, steps, requests = site.runtime.store, [], []
    purge = store.purge

    def timed(function, into, *args):
        start = time.perf_counter()
        function(*args)
        into.append((time.perf_counter() - start) * 1000)

    store.purge = partial(timed, purge, steps)
    for _ in range(run.scaled(10_000)):
        timed(call, requests, site.app, "/fill-1")
    rows = [
        [
            name,
            *(
                f"{t:.1f}"
                for t in (*quantiles(times, n=100, method="inclusive")[49::49], max(times))
            ),
        ]
        for name, times in (("The clean-up step", steps), ("The whole request", requests))
    ]
    words = f"Milliseconds for {len(requests):,} new sessions on SQLite, with {sessions:,} expired:"
    return f"{words}\n\n{table(['', 'Median', '99th percentile', 'Longest'], rows)}"
