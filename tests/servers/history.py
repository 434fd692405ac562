"""What a worker of the history check does, until it is killed."""

import inspect
import itertools
import os
import random
import signal
import time
from pathlib import Path

import flask

import zero_flask
from zero_middleware import LockLost, LockTimeout, StoreError, ZeroMiddleware
from zero_middleware.stores.urls import open_store

ACCOUNTS = "abc"
#: Short enough that a frozen holder loses its lock, on a store whose locks are leases.
LEASE = 0.4
#: The ``turn_timeout`` of the shop.
TURN = 0.4


def append(gc, name, chance):
    gc.zpost("/app/list", [name])


def add(gc, name, chance):
    gc.update("/app/count", lambda count: count + 1, 0)


def transfer(gc, name, chance):
    """Nothing but the lock keeps this from undoing another worker's transfer."""
    (payer, payee), amount = chance.sample(ACCOUNTS, 2), chance.randrange(1, 100)
    with gc.lock("/app/bank"):
        values = {
            payer: gc.zget(f"/app/bank/{payer}", 0) - amount,
            payee: gc.zget(f"/app/bank/{payee}", 0) + amount,
            "ledger": [*gc.zget("/app/bank/ledger", []), [name, payer, payee, amount]],
        }
        time.sleep(0.005)
        gc.zputs("/app/bank", values)


def work(url, journal_path):
    store = open_store(url, time.time)
    if "lease" in inspect.signature(type(store)).parameters:
        store = type(store)(url, lease=LEASE)
    zero = ZeroMiddleware(None, store=store, secret_key="s")
    worker = Path(journal_path).name
    chance = random.Random(worker)
    with open(journal_path, "a", buffering=1) as journal:
        for number, write in enumerate(itertools.cycle([append, add, transfer])):
            name = f"{worker}-{number}"
            journal.write(f"begun {write.__name__} {name}\n")
            try:
                with zero.context() as gc:
                    write(gc, name, chance)
            except (LockLost, LockTimeout):
                event = "refused"
            except StoreError:
                event = "unknown"
            else:
                event = "done"
            journal.write(f"{event} {write.__name__} {name}\n")


def shop(url, while_in_turn=lambda: None):
    """A Flask app on the drop-in, whose POST is right only if no other overlaps it."""
    app = flask.Flask(__name__)
    app.config.update(SECRET_KEY="s", PROPAGATE_EXCEPTIONS=True)
    zero = zero_flask.Zero(app, session="drop-in", store=url, turn_timeout=TURN)
    app.get("/")(lambda: dict(flask.session))

    @app.post("/<name>")
    def buy(name):
        cart, total = flask.session.get("cart", []), flask.session.get("total", 0)
        while_in_turn()
        flask.session.update(cart=[*cart, name], total=total + 1)
        return ""

    return app, zero


def post(url, journal_path, cookie):
    """Buys on one session. After SIGUSR1 it freezes in its next view, where it has the turn."""
    orders = []
    signal.signal(signal.SIGUSR1, lambda *args: orders.append("freeze"))

    def obey():
        if orders:
            orders.clear()
            journal.write(f"frozen buy {name}\n")
            os.kill(os.getpid(), signal.SIGSTOP)

    browser = shop(url, obey)[0].test_client(use_cookies=False)
    with open(journal_path, "a", buffering=1) as journal:
        for number in itertools.count():
            name, began = f"{Path(journal_path).name}-{number}", time.monotonic()
            journal.write(f"begun buy {name}\n")
            answer = browser.post(f"/{name}", headers={"Cookie": cookie}, buffered=True)
            if answer.status_code == 200:
                journal.write(f"done buy {name} {began} {time.monotonic()}\n")
            time.sleep(0.005)
