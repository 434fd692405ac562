"""What the tests of logins share. The apps are those of ``session_apps``."""

from concurrent.futures import ThreadPoolExecutor

import flask
import pytest

only_flask = pytest.mark.parametrize("make_app", ["flask"], indirect=True)
only_django = pytest.mark.parametrize("make_app", ["django", "django, first"], indirect=True)


def meanwhile(function, *args, **options):
    """Call from a view, to have another request run from start to end."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *args, **options).result()


def assign(r, **values):
    r.session.update(values)


def put(**values):
    return lambda r: r.session.update(values)


def who(r):
    return r.user()


def new_id(r):
    """Ask for one, as each framework's users do."""
    if hasattr(r.session, "cycle_key"):
        r.session.cycle_key()
    else:
        getattr(flask.current_app.session_interface, "regenerate", id)(r.session)


def logged_in(app, jar, user=1):
    app.value(jar, lambda r: r.login(user), method="POST")
    return jar
