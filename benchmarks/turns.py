"""What taking turns costs: POSTs a second on one session, from one client and from many."""

import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tests.support.idioms import CLIENTS

from .apps.views import SLOW_SECONDS
from .client import WrongAnswer
from .contenders import DROP_IN, Contender
from .report import Summary, judged, table
from .served import new_session, served

#: The least that the crowd should get, of what one client gets.
SHARE = 0.7
_ROUNDS = 4


@dataclass
class Tally:
    posts: int = 0
    seconds: float = 0
    processor_seconds: float = 0

    @property
    def rate(self):
        return self.posts / self.seconds

    @property
    def cost(self):
        """The processor's microseconds for a POST."""
        return self.processor_seconds / self.posts * 1e6


def measure(run):
    rates, costs = [], []
    for framework in run.frameworks:
        for kind in run.kinds:
            alone, crowd, lost = _compare(run, Contender(framework, DROP_IN, kind))
            share = judged(crowd.rate / alone.rate, SHARE, ".0%", at_least=True)
            figures = f"{alone.rate:,.0f}", f"{crowd.rate:,.0f}", share, judged(lost, 0, "d")
            rates.append([framework, kind, *figures])
            waiting = crowd.cost - alone.cost
            figures = (f"{each:,.0f}" for each in (alone.cost, crowd.cost, waiting))
            costs.append([framework, kind, *figures, f"{waiting * crowd.rate / 1e6:.2f}"])
    columns = "Framework", "Store", "One client", f"{CLIENTS} clients"
    yield (
        f"POSTs a second on one session, to a view of {SLOW_SECONDS * 1000:g} ms that adds to a"
        f" counter. The target is a share of {SHARE:.0%}, with none lost:"
    )
    yield Summary(table([*columns, "Share", "Lost"], rates))
    yield (
        "Microseconds of processor time for a POST, in gunicorn and the store's server. Waiting is"
        " the difference, and the last column is how many cores it keeps busy:"
    )
    yield table([*columns, "Waiting", "Cores"], costs)


def _compare(run, contender):
    """One client and the crowd alternate, so that a slow spell falls on both."""
    tallies = {1: Tally(), CLIENTS: Tally()}
    with served(run, contender) as server:
        pids = {server.process.pid}
        if contender.kind != "SQLite":
            pids.add(run.server(contender.kind).process.pid)
        cookie = new_session(server)
        warming = _post(server, cookie, CLIENTS, run.seconds(0.5))
        for clients, tally in [*tallies.items()] * _ROUNDS:
            used, start = processor_seconds(pids), time.monotonic()
            tally.posts += _post(server, cookie, clients, run.seconds(1))
            tally.seconds += time.monotonic() - start
            tally.processor_seconds += processor_seconds(pids) - used
        counted = json.loads(server.request("/values", cookie=cookie).text)["n"]
    lost = warming + sum(tally.posts for tally in tallies.values()) - counted
    if lost < 0:
        raise WrongAnswer(f"the counter is {-lost} more than the number of POSTs")
    return *tallies.values(), lost


def _post(server, cookie, clients, seconds):
    """Each client POSTs again as soon as it is answered. Gives how many POSTs there were."""
    end = time.monotonic() + seconds

    def client(_):
        posts = 0
        while not posts or time.monotonic() < end:
            if (status := server.request("/slow", "POST", cookie).status) != 200:
                raise WrongAnswer(f"/slow answered {status}")
            posts += 1
        return posts

    with ThreadPoolExecutor(clients) as pool:
        return sum(pool.map(client, range(clients)))


def processor_seconds(pids):
    """Used so far by these processes and their children, living or ended."""
    ticks = 0
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(FileNotFoundError, ProcessLookupError):
            # The fields after the name: see proc_pid_stat(5).
            fields = stat.read_bytes().rpartition(b")")[2].split()
            if pids & {int(stat.parent.name), int(fields[1])}:
                ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")
