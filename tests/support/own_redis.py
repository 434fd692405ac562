"""Fixtures for tests that break their Redis, and so cannot share one."""

from contextlib import closing

import pytest

from zero_middleware.stores import RedisStore

from .processes import RedisServer


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path) as server:
        yield server


@pytest.fixture
def store(server):
    with closing(RedisStore(f"{server.url}?socket_timeout=30")) as store:
        yield store
