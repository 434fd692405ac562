"""What one section of a run has to work with: servers, workers, and a way to take turns."""

import os
import random
import tempfile
import time
from contextlib import ExitStack
from statistics import fmean, median

from tests.support.postgres import PostgresServer
from tests.support.processes import RedisServer

from .apps import build
from .client import REQUESTS, Crowd
from .contenders import BARE, FRAMEWORKS, KINDS
from .proxy import Proxy
from .workers import Worker

#: The visitors of each application, and so the requests in each turn.
VISITORS = 50
_GROUPS = 7


class Run(ExitStack):
    """All that it starts ends with it.

    :param only: Lower-case names of frameworks, stores and requests. Of a sort that is not named,
        all are measured.
    :param busy: Time by the fastest tenth of the requests, which other work disturbs least.
    """

    def __init__(self, scale=1.0, only=(), busy=False):
        super().__init__()
        self._scale, self._only, self._busy = scale, only, busy
        self._servers, self._proxies = {}, {}
        self.frameworks, self.kinds = self.chosen(FRAMEWORKS), self.chosen(KINDS)
        self.random = random.Random(0)
        self.chart = None
        self.is_rough = scale < 1 or busy

    def chosen(self, names):
        return [name for name in names if name.lower() in self._only] or list(names)

    def requests(self, names):
        return [name for name in self.chosen(REQUESTS) if name in names] or list(names)

    def scaled(self, count):
        return max(2, round(count * self._scale))

    def seconds(self, seconds):
        return seconds * self._scale

    def pin(self):
        """Keep this process on one core, with every server and worker that it goes on to start."""
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {max(cores)})
        self.callback(os.sched_setaffinity, 0, cores)

    def folder(self):
        return self.enter_context(tempfile.TemporaryDirectory(prefix="zero-benchmark-"))

    def new_server(self, kind, *options):
        if kind == "Redis":
            return self.enter_context(RedisServer(self.folder(), *options))
        return self.enter_context(PostgresServer("fsync=on", *options))

    def server(self, kind):
        if kind not in self._servers:
            self._servers[kind] = self.new_server(kind)
        return self._servers[kind]

    def proxy(self, kind, delay):
        if (kind, delay) not in self._proxies:
            self._proxies[kind, delay] = self.enter_context(Proxy(self.server(kind).port, delay))
        return self._proxies[kind, delay]

    def place(self, kind, delay=None):
        """A new folder, or the server's URL: through a proxy, if there is a ``delay``."""
        if kind not in ("Redis", "PostgreSQL"):
            return self.folder()
        server = self.server(kind)
        port = server.port if delay is None else self.proxy(kind, delay).port
        return server.url.replace(f":{server.port}/", f":{port}/")

    def crowd(self, contender, logins, delay=None):
        """A worker that holds the contender's application and its ``Crowd``."""
        place, size = self.place(contender.kind, delay), self.visitors

        def make():
            app = build(contender, place, logins)
            return Crowd(app, logins, size, sessions=contender.library != BARE)

        return self.enter_context(Worker(make))

    @property
    def visitors(self):
        """Fewer only in a run so small that it just shows that everything works."""
        return min(VISITORS, self.scaled(20 * VISITORS))

    def interleaved(self, cells, seconds):
        """Run each of ``{name: function}`` once a round, in a new order, for about that long.

        A function returns the times of its requests, and these are gathered under its name.
        """
        for function in cells.values():  # To warm up.
            function()
        times, end = {name: [] for name in cells}, time.monotonic() + self.seconds(seconds)
        while True:
            for name in self.random.sample(list(cells), len(cells)):
                times[name] += cells[name]()
            if time.monotonic() > end:
                return times

    def typical(self, times):
        return first_decile(times) if self._busy else median_of_means(times)

    def added(self, times, baseline):
        """Set against the baseline of the same rounds, so that a slow spell cancels out."""
        if self._busy:
            return first_decile(times) - first_decile(baseline)
        return median_of_means([each - base for each, base in zip(times, baseline, strict=True)])


def first_decile(times):
    return sorted(times)[len(times) // 10]


def median_of_means(times):
    """The means count what is paid now and then, as for a checkpoint; the median drops a stall."""
    size = max(1, len(times) // _GROUPS)
    return median(fmean(times[n : n + size]) for n in range(0, len(times) - size + 1, size))
