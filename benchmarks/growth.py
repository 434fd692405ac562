"""What a request costs as the store grows, and what clean-up costs."""

import os
import random
import time
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from statistics import fmean, quantiles

from .apps import build
from .apps.views import PADDING
from .client import Call, Crowd, Visitor, WrongAnswer, timed
from .contenders import CONTEXT, Contender
from .copies import COPIES, DIGITS
from .report import Summary, judged, table
from .workers import Worker

RATIO, STEP_MS = 1.5, 10
_FEW, _MOST_IN_USE = 1000, 10_000
_DAY = 86400
_OPTIONS = {"Redis": (), "PostgreSQL": ("shared_buffers=1GB", "max_wal_size=8GB")}


class Site(Crowd):
    """A Flask application on a store of its own, filled to a size. Its visitors come at random."""

    def __init__(self, kind, place, sessions, in_use, regulars, keys):
        self.place, self.keys, self.skipped, self.random = place, keys, 0, random.Random(0)
        contender = Contender("Flask", CONTEXT, kind)
        app = build(contender, place, logins=False, idle_timeout=_DAY, clock=self.clock)
        super().__init__(app, logins=False, size=1)
        runtime = app.extensions["zero.runtime"]
        self.store = runtime.store
        self._fill(COPIES[kind], sessions, in_use, runtime.directory.bucket)
        self.regulars = self.random.sample(self.visitors, regulars)
        with runtime.context() as gc:
            for start in range(0, keys, 1000):
                names = range(start, min(start + 1000, keys))
                gc.zputs("/app", {name: f"{name}{PADDING}" for name in names})

    def _fill(self, copier, sessions, in_use, bucket_of):
        """The sessions in use lie evenly among the rest, which are copies of the first."""
        first = next(name for name, ttl in self.store.buckets() if ttl)
        between = sessions // in_use - 1
        with closing(copier(self.place, first)) as copies:
            for _ in range(in_use - 1):
                stem = bucket_of(self.random.randbytes(12).hex())[:-DIGITS]
                copies.copy(stem, between)
                self.visitors.append(Visitor(self.app).start())
        if between and self.store.read_all(stem + "0" * DIGITS) != self.store.read_all(first):
            raise WrongAnswer("the copies are not sessions; has the store's layout changed?")

    def clock(self):
        return time.time() + self.skipped

    def prepare(self, request, number):
        if request == "regular":  # This tells the cost of a large store from that of many cookies.
            return [each.read() for each in self.random.choices(self.regulars, k=number)]
        visitors = self.random.choices(self.visitors, k=number)
        if request != "shared":
            return [getattr(visitor, request)() for visitor in visitors]
        keys = (str(self.random.randrange(self.keys)) for _ in visitors)
        return [Call(each, "/shared", key, key) for each, key in zip(visitors, keys, strict=True)]

    def time_cold(self, number):
        """The first reads after the SQLite file has left the system's cache. It is put back."""
        self.store.close()  # It opens again when used.
        with Path(self.place, "zero.db").open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            times = self.time("read", number)
            while file.read(1 << 20):
                pass
            self.store.close()  # Closing any handle of a file drops the process's locks on it.
        return fmean(times)

    def time_clean_up(self, number):
        """Expire every session. Then time new ones, and the steps of clean-up that they take."""
        self.skipped, steps, purge = 2 * _DAY, [], self.store.purge
        self.store.purge = lambda limit: steps.extend(timed([partial(purge, limit)]))
        return timed([Visitor(self.app).start for _ in range(number)]), steps


def measure(run):
    run.pin()
    sizes = [(run.scaled(_FEW),) * 2, (run.scaled(1_000_000), run.scaled(100_000))]
    (few, _), (many, many_keys) = sizes
    sites = {(kind, size): _site(run, kind, *size) for kind, size in product(run.kinds, sizes)}
    requests = {
        "read": f"Reads one; {few:,} and {many:,} sessions",
        "regular": f"The same, with {few:,} of them in use",
        "write": f"Reads one, writes one; {few:,} and {many:,} sessions",
        "shared": f"Reads from `/app`; {few:,} and {many_keys:,} keys",
    }
    rows = []
    for kind, request in product(run.kinds, requests):
        cells = {
            size: partial(sites[kind, size].ask, Site.time, request, run.visitors) for size in sizes
        }
        times = run.interleaved(cells, seconds=4)
        rows.append(_row(kind, requests[request], *map(run.typical, times.values())))
    if "SQLite" in run.kinds:
        cold = (sites["SQLite", size].ask(Site.time_cold, run.scaled(500)) for size in sizes)
        rows.append(_row("SQLite, cold", requests["read"], *cold))
    yield table(["Store", "Request", "Small, µs", "Large, µs", "Ratio"], rows)
    reads = [[store, *figures] for store, request, *figures in rows if request == requests["read"]]
    yield Summary(table(["Store", "Small, µs", "Large, µs", "Ratio"], reads))

    number, rows = max(run.scaled(3000), 20), []
    for kind in (kind for kind in run.kinds if kind != "Redis"):  # Redis expires keys by itself.
        whole, steps = sites[kind, sizes[1]].ask(Site.time_clean_up, number)
        rows.append([kind, "The clean-up step", *_spread(steps, STEP_MS)])
        rows.append([kind, "The whole request", *_spread(whole)])
    if rows:
        yield f"Milliseconds for {number:,} new sessions, with {many:,} expired:"
        yield table(["Store", "Timed", "Median", "99th percentile", "Longest"], rows)


def _site(run, kind, sessions, keys):
    place = run.new_server(kind, *_OPTIONS[kind]).url if kind in _OPTIONS else run.folder()
    in_use = min(sessions, run.scaled(_MOST_IN_USE))
    make = partial(Site, kind, place, sessions, in_use, run.scaled(_FEW), keys)
    return run.enter_context(Worker(make))


def _row(store, request, small, large):
    return [store, request, f"{small:,.0f}", f"{large:,.0f}", judged(large / small, RATIO)]


def _spread(times, target=None):
    figures = *quantiles(times, n=100, method="inclusive")[49::49], max(times)
    return [judged(figure / 1000, target, ".1f") for figure in figures]
