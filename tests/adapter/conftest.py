import pytest

from zero_middleware.stores import MemoryStore

from ..support.frameworks import jar, make_app, one_clock  # noqa: F401
from ..support.session_apps import DROP_IN, OUR_RULES
from .overlap import LONG, WatchedStore, put


@pytest.fixture(params=[DROP_IN, OUR_RULES])
def mode(request):
    return request.param


@pytest.fixture
def start(make_app, mode, jar, clock):  # noqa: F811
    """Makes an app whose requests can overlap, and gives the jar a session in which ``n`` is 0."""

    def start(config=(), store=None, **ours):
        store = WatchedStore(store or MemoryStore(clock=clock))
        app = make_app(mode, config, **{"store": store, "turn_timeout": LONG, **ours})
        app.store = store
        if app.framework == "flask":  # So that a test can still add routes.
            app.app._check_setup_finished = lambda name: None
        app.value(jar, put(n=0))
        return app

    return start
