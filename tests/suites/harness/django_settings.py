"""The settings of Django's own tests, with the drop-in. ``django_runner`` adds the middleware."""

from suite_run import STORE
from test_sqlite import *  # noqa: F403

TEST_RUNNER = "django_runner.Runner"

if STORE:
    SESSION_ENGINE = "zero_django.drop_in"
    ZERO_STORE = STORE
