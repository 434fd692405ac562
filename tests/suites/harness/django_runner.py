"""A runner for Django's own tests that records each one's outcome."""

import unittest
from importlib import import_module

import suite_run
from django.apps import apps
from django.conf import settings
from django.test import TestCase
from django.test.runner import DiscoverRunner


class Result(unittest.TextTestResult):
    def addSuccess(self, test):
        super().addSuccess(test)
        suite_run.record(test.id(), "passed")

    def stopTestRun(self):
        super().stopTestRun()
        for outcome, entries in ("skipped", self.skipped), ("failed", self.failures + self.errors):
            for test, _ in entries:
                suite_run.record(getattr(test, "test_case", test).id(), outcome)
        suite_run.finish()


class Runner(DiscoverRunner):
    def get_resultclass(self):
        return Result

    def setup_test_environment(self, **kwargs):
        super().setup_test_environment(**kwargs)
        if suite_run.STORE:  # runtests.py overwrites what the settings file says of this.
            settings.MIDDLEWARE = [*settings.MIDDLEWARE, "zero_django.ZeroMiddleware"]
        if apps.is_installed("sessions_tests"):
            _add_engine_tests()


def _add_engine_tests():
    """Django's tests of an engine name each of its own. This runs them on the one in use."""
    theirs = import_module("sessions_tests.tests")
    members = {
        "__module__": theirs.__name__,
        "backend": import_module(settings.SESSION_ENGINE).SessionStore,
    }
    theirs.EngineTests = type("EngineTests", (theirs.SessionTestsMixin, TestCase), members)
