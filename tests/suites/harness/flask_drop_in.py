"""A pytest plugin that gives the drop-in to every Flask application, as it is made."""

import weakref
from functools import wraps

import flask
import pytest
from suite_run import STORE

#: The applications of the current test: weakly, since one of Flask's tests frees its own.
apps = []


def pytest_configure():
    if not STORE:
        return
    from zero_flask import Zero

    init = flask.Flask.__init__

    @wraps(init)
    def init_with_drop_in(app, *args, **kwargs):
        init(app, *args, **kwargs)
        Zero(app, session="drop-in", store=STORE)
        apps.append(weakref.ref(app))

    flask.Flask.__init__ = init_with_drop_in


@pytest.fixture(autouse=True)
def _close_stores():
    yield
    while apps:
        if app := apps.pop()():
            app.extensions["zero"].close()
