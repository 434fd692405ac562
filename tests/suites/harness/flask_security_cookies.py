"""A pytest plugin that lets Flask-Security's tests look into a session that is not in its cookie.

Two of their helpers decode Flask's cookie. Without stand-ins, a test would stop at its first look.
"""

import flask
import pytest
from flask_drop_in import apps
from suite_run import STORE
from werkzeug.http import parse_cookie


@pytest.hookimpl(tryfirst=True)
def pytest_collection():
    if STORE:
        from tests import test_utils

        test_utils.get_session = _session_after
        test_utils.get_existing_session = _session_of


def _session_after(response):
    cookies = dict(response.request.cookies)
    for header in response.headers.getlist("Set-Cookie"):
        cookies |= parse_cookie(header.partition(";")[0]).to_dict()
    return _stored(cookies.get("session"))


def _session_of(client):
    cookie = client.get_cookie("session")
    return _stored(cookie and cookie.value)


def _stored(cookie):
    if not cookie:
        return None
    app = apps[-1]()
    with app.test_request_context(headers={"Cookie": f"session={cookie}"}):
        return dict(flask.session)
