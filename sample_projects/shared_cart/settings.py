import os
from pathlib import Path

from django_shop.settings import *  # noqa: F403

ZERO_STORE = os.environ.get("ZERO_STORE", f"sqlite:///{Path(__file__).with_name('zero.sqlite3')}")
ZERO_CONFIG = {"/config/framework": "Django", "/config/twin": "/flask/"}

SESSION_COOKIE_NAME = "session"  # As in Flask.
MIDDLEWARE = [*MIDDLEWARE, "shared_cart.note_changes_in_django"]  # noqa: F405
