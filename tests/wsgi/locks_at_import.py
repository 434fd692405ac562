"""An app that uses a lock as it is imported, and reports whether any thread ran after that."""

import os
import time
from pathlib import Path

from zero_middleware import ZeroMiddleware
from zero_middleware.stores import PostgresStore, RedisStore


def others_waits():
    """For each other thread, how often it has gone to sleep."""
    statuses = (task / "status" for task in Path("/proc/self/task").iterdir())
    return {
        status: status.read_text().partition("\nvoluntary_ctxt_switches:")[2].split()[0]
        for status in statuses
        if status.parent.name != str(os.getpid())
    }


def view(environ, start_response):
    with environ["zero.gc"].lock("/app/seed"):
        start_response("200 OK", [])
        return [b"quiet" if quiet else b"a thread woke"]


url = os.environ["STORE"]
store = (RedisStore if url.startswith("redis") else PostgresStore)(url, lease=0.8)
app = ZeroMiddleware(view, store=store, secret_key="s")
with app.context() as gc, gc.lock("/app/seed"):
    pass
time.sleep(0.05)
before = others_waits()
time.sleep(0.3)
quiet = others_waits() == before
