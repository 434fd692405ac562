"""Django's admin on the session engine ``$TEST_ENGINE``, with its data in ``$TEST_FOLDER``."""

import os

from ..support.django_settings import *  # noqa: F403

BASE_DIR = os.environ["TEST_FOLDER"]
DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": f"{BASE_DIR}/django.db"}}
SESSION_ENGINE = os.environ["TEST_ENGINE"]
ZERO_RECORD_DEVICES = True
ZERO_STORE = None
INSTALLED_APPS = [*INSTALLED_APPS, "django.contrib.staticfiles"]  # noqa: F405
