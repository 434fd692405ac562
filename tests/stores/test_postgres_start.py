import threading
from contextlib import closing

from zero_middleware.stores import PostgresStore


def test_calls_start_no_thread(postgres_server):
    """A server that forks next, as uWSGI does, must not find a thread at work."""
    before = set(threading.enumerate())
    with closing(PostgresStore(postgres_server.url)) as store:
        store.peek_in_turn("b", ["k"], "me", 2)
        assert set(threading.enumerate()) <= before
