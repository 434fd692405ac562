"""The parts of ``make suites`` that need none of the other projects."""

import json
import subprocess
import sys
import tomllib

import pytest

from ..suites.catalog import SUITES
from ..suites.installation import HERE
from ..suites.running import HARNESS
from ..suites.verdict import judge
from ..support.processes import environment

CONTROL = {"same": "passed", "broken": "failed", "t[1]": "passed", "t[2]": "passed"}


@pytest.mark.parametrize("outcome", [{"t[2]": "failed"}, {"t[2]": "skipped"}, {}])
def test_a_test_that_passes_only_on_the_framework_needs_a_reason(outcome):
    drop_in = {"same": "passed", "broken": "failed", "t[1]": "passed"} | outcome
    assert judge(CONTROL, drop_in, {}, whole=True) == (["t[2]"], {}, [])
    for name in "t", "t[2]":
        assert judge(CONTROL, drop_in, {name: "why"}, whole=True) == ([], {"t[2]": "why"}, [])


def test_a_reason_is_stale_if_its_test_passes_fails_anyway_or_is_gone():
    reasons = dict.fromkeys(["broken", "gone", "same", "t"], "why")
    assert judge(CONTROL, CONTROL, reasons, whole=True).stale == list(reasons)


def test_a_part_of_a_suite_is_judged_only_by_what_it_ran():
    reasons = dict.fromkeys(["gone", "same", "t"], "why")
    drop_in = {"same": "passed", "t[1]": "passed"}
    assert judge(CONTROL, drop_in, reasons, whole=False) == ([], {}, ["same"])


def test_the_reasons_are_for_suites_that_exist():
    assert set(tomllib.loads((HERE / "reasons.toml").read_text("utf-8"))) <= set(SUITES)


def test_a_failure_in_teardown_fails_the_test(tmp_path):
    (tmp_path / "test_it.py").write_text("""
import pytest
@pytest.fixture
def messy():
    yield
    raise ValueError
def test_good(): pass
def test_messy(messy): pass
def test_skipped(): pytest.skip()
""")
    variables = environment(
        PYTHONPATH=HARNESS, SUITES_STORE="", SUITES_REPORT="out", PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
    )
    command = [sys.executable, "-m", "pytest", "-p", "pytest_outcomes"]
    subprocess.run(command, cwd=tmp_path, env=variables)
    assert json.loads((tmp_path / "out").read_text()) == {
        "test_it.py::test_good": "passed",
        "test_it.py::test_messy": "failed",
        "test_it.py::test_skipped": "skipped",
    }


@pytest.mark.parametrize(
    "attempt", ["socket.socket().connect(own)", "socket.create_connection(own)"]
)
def test_their_tests_cannot_connect_even_to_a_listener_of_their_own(attempt):
    code = f"""
import socket
listener = socket.create_server(("127.0.0.1", 0))
own = listener.getsockname()
{attempt}
"""
    variables = environment(PYTHONPATH=HARNESS)
    result = subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True)
    assert b"OSError: the suites may not use the network" in result.stderr
