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
from .history import ACCOUNTS, LEASE, TURN, shop

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

WORKER = "import sys; from tests.servers.history import work; work(*sys.argv[1:])"
POSTER = "import sys; from tests.servers.history import post; post(*sys.argv[1:])"


class Crew:
    """Workers that each keep a journal of what they began, and of what was acknowledged."""

    def __init__(self, url, folder):
        self.url = url
        self.folder = folder
        self.started = []
        self.live = []

    def hire(self, code=WORKER, *arguments):
        journal = self.folder / str(len(self.started))
        journal.touch()
        self.started.append(worker := python(code, self.url, journal, *arguments))
        self.live.append((worker, journal))

    def wait_for_progress(self):
        """Until every live worker has had three more writes acknowledged."""
        goals = {journal: journal.read_text().count("done") + 3 for _, journal in self.live}
        wait_for(lambda: all(j.read_text().count("done") >= n for j, n in goals.items()), 60)

    def freeze_in_turn(self):
        """Take a poster off the live ones, once it has stopped in the middle of a POST."""
        worker, _ = frozen = self.live.pop(0)
        worker.send_signal(signal.SIGUSR1)
        wait_for(lambda: os.waitpid(worker.pid, os.WUNTRACED | os.WNOHANG)[0])
        return frozen

    def entries(self, event, kind):
        return {words[0] for words in self.details(event, kind)}

    def details(self, event, kind):
        lines = [
            line.split() for each in self.folder.iterdir() for line in each.read_text().splitlines()
        ]
        return [words[2:] for words in lines if words[:2] == [event, kind]]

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


def test_history_of_posts_through_the_drop_in(store_url, tmp_path):
    (folder := tmp_path / "journals").mkdir()
    app, zero = shop(store_url)
    browser = app.test_client()
    with closing(zero), closing(Crew(store_url, folder)) as crew:
        browser.post("/first", buffered=True)
        for _ in range(4):
            crew.hire(POSTER, f"session={browser.get_cookie('session').value}")
        crew.wait_for_progress()

        thawed = crew.freeze_in_turn()
        crew.wait_for_progress()
        thawed[0].send_signal(signal.SIGCONT)
        crew.live.append(thawed)
        crew.wait_for_progress()

        for _ in range(2):
            crew.freeze_in_turn()[0].kill()
            crew.wait_for_progress()
        for _ in range(2):  # So that no POST has saved and is yet to say so.
            crew.freeze_in_turn()
        session = browser.get("/", buffered=True).json

    cart = session["cart"]
    assert len(cart) == len(set(cart)) == session["total"]
    assert set(cart) <= {"first", *crew.entries("begun", "buy")}
    assert crew.entries("frozen", "buy") & set(cart) <= crew.entries("done", "buy")

    # Between a POST that outlasts a turn and those that overlap it, the last save wins, as in
    # Flask. Nothing else may be lost.
    spans = {
        name: (float(began), float(ended)) for name, began, ended in crew.details("done", "buy")
    }
    slow = [(began, ended) for began, ended in spans.values() if ended - began >= TURN]
    safe = {
        name
        for name, (began, ended) in spans.items()
        if not any(began <= end and start <= ended for start, end in slow)
    }
    assert safe
    assert safe <= set(cart)
