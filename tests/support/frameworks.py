"""Fixtures for tests of the frameworks' sessions. A folder's conftest.py imports them."""

import datetime
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from .session_apps import Jar, app_maker


@pytest.fixture(params=["flask", "django", "django, first"])
def make_app(request, clock):
    with ExitStack() as stack:
        yield app_maker(request.param, stack, clock)


@pytest.fixture
def jar(clock):
    return Jar(clock)


@pytest.fixture
def one_clock(monkeypatch, clock):
    """Puts the frameworks' own sessions, and our readers of them, on the test's clock too."""

    class Moment(datetime.datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.datetime.fromtimestamp(clock.now, tz)

    for module in "flask.sessions", "django.utils.timezone":
        monkeypatch.setattr(f"{module}.datetime", Moment)
    for module in (
        *("itsdangerous.timed", "django.contrib.sessions.middleware", "django.core.signing"),
        *("zero_flask.previous", "zero_django.previous"),
    ):
        monkeypatch.setattr(f"{module}.time", SimpleNamespace(time=lambda: clock.now))
    return clock
