"""The suites: whose they are, how each is started, and which of its tests concern sessions."""

from typing import NamedTuple


class Suite(NamedTuple):
    #: The distribution's name, as ``requirements.txt`` spells it.
    project: str
    #: The arguments to Python, from the root of the source distribution.
    command: str
    tests: str


_PYTEST = "-m pytest -q --tb=short -p pytest_outcomes"
_FLASK = f"{_PYTEST} -p no:django -p no:asyncio -p flask_drop_in"

SUITES = {
    "flask": Suite("Flask", _FLASK, "tests"),
    "flask-login": Suite(
        "Flask-Login",
        # This release is older than the warnings of the libraries that it now runs with.
        f"{_FLASK} -W ignore::DeprecationWarning",
        "tests",
    ),
    "flask-security": Suite(
        "Flask-Security",
        f"{_FLASK} -p flask_security_cookies",
        "tests --ignore tests/test_cli.py --ignore tests/test_datastore.py",
    ),
    "django": Suite(
        "Django",
        "tests/runtests.py --settings django_settings --parallel 1 --noinput",
        "sessions_tests auth_tests messages_tests csrf_tests test_client test_client_regress"
        " flatpages_tests async.test_async_auth view_tests.tests.test_i18n",
    ),
    "allauth": Suite(
        "django-allauth",
        f"{_PYTEST} --ds allauth_settings",
        "tests/apps/socialaccount tests/apps/mfa tests/apps/usersessions tests/apps/account"
        " tests/apps/headless",
    ),
}
