"""Django's admin on our session engine, with its data in ``$TEST_FOLDER``."""

import os

from ..support.django_settings import *  # noqa: F403

BASE_DIR = os.environ["TEST_FOLDER"]
DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": f"{BASE_DIR}/django.db"}}
SESSION_ENGINE = "zero_django.sessions"
ZERO_STORE = None
