"""A pytest plugin that records each test's outcome."""

import pytest
import suite_run


def pytest_runtest_logreport(report):
    if report.when == "call" or not report.passed:
        suite_run.record(report.nodeid, report.outcome)


def pytest_sessionfinish(exitstatus):
    if exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        suite_run.finish()
