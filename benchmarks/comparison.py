"""Times a field of contenders against their baseline, counts their trips, and makes the tables."""

from collections import defaultdict
from functools import partial
from itertools import product
from statistics import median

from .client import REQUESTS, Crowd, check
from .contenders import BARE, DICT, Contender
from .report import judged, table


class Comparison:
    """The microseconds that each contender has ``added`` to each request's ``base``.

    :param baseline: ``DICT``, in the application with logins, or ``BARE``, in the one without.
    :param seconds: How long to time each request, for each framework and kind of store.
    :param delay: Seconds to add to each round trip.
    """

    def __init__(self, run, contenders, requests, baseline, seconds, delay=None):
        self.contenders, self.requests = contenders, requests
        self._run, self._logins = run, baseline == DICT
        self.added, bases = {}, defaultdict(list)
        self._frameworks = list(dict.fromkeys(each.framework for each in contenders))
        for framework in self._frameworks:
            base = Contender(framework, baseline)
            everyone = [base, *(each for each in contenders if each.framework == framework)]
            workers = {each: run.crowd(each, self._logins, delay) for each in everyone}
            for ours, request in product((each for each in everyone if each.ours), requests):
                rivals = [each for each in everyone if each.runs_beside(ours)]
                cells = {each: self._turn(workers[each], each, request) for each in [base, *rivals]}
                times = run.interleaved(cells, seconds)
                bases[framework, request].append(run.typical(times[base]))
                for each in rivals:
                    self.added[each, request] = run.added(times[each], times[base])
        self.base = {key: median(times) for key, times in bases.items()}

    def _turn(self, worker, contender, request):
        sent = "ignore" if contender.library == BARE else request
        return partial(worker.ask, Crowd.time, sent, self._run.visitors)

    def _table(self, contenders, cell, requests=None):
        requests = self.requests if requests is None else requests
        rows = [[*each, *(cell(each, request) for request in requests)] for each in contenders]
        return table(["Framework", "Library", "Store", *map(REQUESTS.get, requests)], rows)

    def _ratio(self, ours, request):
        peers = [each for each in self.contenders if each.is_peer_of(ours)]
        return self.added[ours, request] / min(self.added[peer, request] for peer in peers)

    def times(self, with_ratios=False):
        def cell(each, request):
            ratio = f" ({self._ratio(each, request):.2f})" if with_ratios and each.ours else ""
            return f"{self.added[each, request]:,.0f}{ratio}"

        return self._table(self.contenders, cell)

    def baselines(self):
        rows = [
            [name, *(f"{self.base[name, request]:,.0f}" for request in self.requests)]
            for name in self._frameworks
        ]
        return table(["Framework", *map(REQUESTS.get, self.requests)], rows)

    def ratios(self, targets):
        """Ours, and any floor, over the fastest peer's.

        :param targets: Gives ``{kind of store: our most}`` for a framework and a request.
        """

        def cell(each, request):
            target = targets(each.framework, request).get(each.kind) if each.ours else None
            return judged(self._ratio(each, request), target)

        requests = [request for request in self.requests if request != "ignore"]
        return self._table([each for each in self.contenders if not each.is_peer], cell, requests)

    def trips(self, targets):
        """The mean for a request, through a proxy. ``targets`` is ``{request: our most}``."""
        run = self._run
        remote = [each for each in self.contenders if each.kind != "SQLite"]
        workers = {each: run.crowd(each, self._logins, delay=0) for each in remote}

        def cell(contender, request):
            worker, proxy = workers[contender], run.proxy(contender.kind, 0)
            worker.ask(Crowd.time, request, 10)  # To connect, load scripts and prepare statements.
            worker.ask(_prepare, request, run.visitors)
            before = proxy.trips
            worker.ask(_send)
            trips = round((proxy.trips - before) / run.visitors, 1)
            worker.ask(_check)
            return judged(trips, targets[request] if contender.ours else None, "g")

        return self._table(remote, cell)


def _prepare(crowd, request, number):
    crowd.calls = crowd.prepare(request, number)


def _send(crowd):
    for call in crowd.calls:
        call()


def _check(crowd):
    check(crowd.calls)
