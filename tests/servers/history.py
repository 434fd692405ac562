"""What a worker of the history check does, until it is killed."""

import inspect
import itertools
import random
import time
from pathlib import Path

from zero_middleware import LockLost, LockTimeout, StoreError, ZeroMiddleware
from zero_middleware.stores.urls import open_store

ACCOUNTS = "abc"
#: Short enough that a frozen holder loses its lock, on a store whose locks are leases.
LEASE = 0.4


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
