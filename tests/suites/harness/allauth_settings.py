"""The settings of allauth's usual test project, with the lines that switch it to the drop-in."""

from suite_run import STORE
from tests.projects.regular import settings as theirs
from tests.projects.regular.settings import *  # noqa: F403

if STORE:
    MIDDLEWARE = (*theirs.MIDDLEWARE, "zero_django.ZeroMiddleware")
    SESSION_ENGINE = "zero_django.drop_in"
    ZERO_STORE = STORE
