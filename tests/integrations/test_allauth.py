"""allauth on PostgreSQL, which holds a session's key to its column's length."""

import json
import os
import subprocess
import sys

import pytest

from . import allauth_project

OUT = {"in": False, "sessions": []}
TWO_WEEKS = 14 * 86400


def alone(browser):
    return {"in": True, "sessions": [[browser, True]]}


EXPECTED = {
    "remember me": [[TWO_WEEKS, TWO_WEEKS], ["", TWO_WEEKS]],
    "listing": [
        {"in": True, "sessions": [["laptop", True], ["phone", False]]},
        {"in": True, "sessions": [["laptop", False], ["phone", True]]},
    ],
    "ending the others": [alone("laptop"), OUT],
    "logout": [OUT, alone("phone")],
    "new password": [alone("laptop"), OUT],
    "switch": [
        *[{"in": True, "sessions": [["laptop", True], ["phone", False]]}] * 2,
        alone("laptop"),
        OUT,
    ],
}


@pytest.fixture(scope="module")
def seen(_shared_postgres):
    """On Django's own engine, and on the drop-in."""
    _shared_postgres.empty()
    arguments = json.dumps(_shared_postgres.django), allauth_project.DB, "zero_django.drop_in"
    result = subprocess.run(
        [sys.executable, allauth_project.__file__, *arguments],
        env={k: v for k, v in os.environ.items() if k != "DJANGO_SETTINGS_MODULE"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize("story", EXPECTED)
def test_allauth_works_as_on_djangos_own_engine(seen, story):
    theirs, ours = seen
    assert theirs[story] == EXPECTED[story]
    assert ours[story] == EXPECTED[story]
