from contextlib import closing

from zero_middleware.stores import PostgresStore


def test_the_first_call_leaves_no_connection_being_made(postgres_server):
    """A server that forks next, as uWSGI does, must not find a thread at work."""
    with closing(PostgresStore(postgres_server.url)) as store:
        store.read("b", ["k"])
        stats = store._link._process().pool.get_stats()
    assert (stats["pool_size"], stats["pool_available"]) == (1, 1)
