"""Each acknowledged write is there exactly once, though workers are killed and frozen."""

import os
import random
import signal
import time
from collections import Counter
from contextlib import closing

import pytest

from zero_middleware import ZeroMiddleware

from ..support.processes import python, wait_for
from .history import ACCOUNTS, LEASE

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

WORKER = "import sys; from tests.servers.history import work; work(*sys.argv[1:])"


class Crew:
    """Workers that each keep a journal of what they began, and of what was acknowledged."""

    def __init__(self, url, folder):
        self.url = url
        self.folder = folder
        self.started = []
        self.live = []

    def hire(self):
        journal = self.folder / str(len(self.started))
        journal.touch()
        self.started.append(worker := python(WORKER, self.url, journal))
        self.live.append((worker, journal))

    def wait_for_progress(self):
        """Until every live worker has had three more writes acknowledged."""
        goals = {journal: journal.read_text().count("done") + 3 for _, journal in self.live}
        wait_for(lambda: all(j.read_text().count("done") >= n for j, n in goals.items()), 60)

    def entries(self, event, kind):
        lines = [
            line.split() for each in self.folder.iterdir() for line in each.read_text().splitlines()
        ]
        return {words[2] for words in lines if words[:2] == [event, kind]}

    def close(self):
        for worker in self.started:
            worker.kill()
            worker.communicate()


def test_history(store_url, tmp_path):
    chance = random.Random(1)
    (folder := tmp_path / "journals").mkdir()
    with closing(Crew(store_url, folder)) as crew:
        for _ in range(6):
            crew.hire()
        for _ in range(3):
            crew.wait_for_progress()
            frozen, _ = chance.choice(crew.live)
            frozen.send_signal(signal.SIGSTOP)
            time.sleep(LEASE * 1.5)
            frozen.send_signal(signal.SIGCONT)
            crew.wait_for_progress()
            crew.live.pop(chance.randrange(len(crew.live)))[0].kill()
        crew.wait_for_progress()

    with closing(ZeroMiddleware(None, store=store_url)) as zero, zero.context() as gc:
        appended, count, ledger = map(gc.zget, ["/app/list", "/app/count", "/app/bank/ledger"])
        balances = {name: gc.zget(f"/app/bank/{name}", 0) for name in ACCOUNTS}

    for kind, stored in ("append", appended), ("transfer", [entry[0] for entry in ledger]):
        assert len(stored) == len(set(stored))
        assert crew.entries("done", kind) <= set(stored)
        assert set(stored) <= crew.entries("begun", kind) - crew.entries("refused", kind)

    begun, refused, done = (crew.entries(each, "add") for each in ("begun", "refused", "done"))
    assert len(done) <= count <= len(begun - refused)

    expected = Counter()
    for _, payer, payee, amount in ledger:
        expected[payer] -= amount
        expected[payee] += amount
    assert Counter(balances) == expected
