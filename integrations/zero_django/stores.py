"""The project's store: ``django://<alias>``, and what stands in for the real one under test."""

import os
import re
import sys
import warnings
from pathlib import Path
from typing import cast

from django.conf import settings

from zero_middleware import adapter
from zero_middleware.stores import SQLiteStore, Store

from .databases import Database
from .following import Following, scratch_store

_DJANGO = re.compile(r"""[\s'"]*django://(.*?)[\s'"]*""", re.IGNORECASE | re.DOTALL)
_NAMING_A_STORE = ("ZERO_STORE", "ZERO_CONFIG", "ZERO_CONFIG_FILE")


def open_store(ours: adapter.Settings) -> Store:
    """The store that the settings name. Only the default and ``django://`` change under test."""
    database = _database(ours)
    if database is None and not _is_default(ours):
        return adapter.open_store(ours.store, ours.clock)
    file = _default_file()

    def scratch() -> Store:
        return scratch_store(file, ours.clock)

    if database is None or database.is_sqlite:
        real = SQLiteStore(file, clock=ours.clock)
        return cast("Store", Following(lambda: real, scratch))

    def under_test() -> Store:
        # Tests that use no database leave the alias pointing at the real one.
        return database.store() if database.is_for_tests() else scratch()

    database.store()  # A bad option stops start-up.
    return cast("Store", Following(database.store, under_test))


def file_of(ours: adapter.Settings) -> str | None:
    """The SQLite file that the settings mean outside tests, if they mean one."""
    if (database := _database(ours)) is None:
        return adapter.sqlite_path(ours.store)
    return str(_default_file()) if database.is_sqlite else None


def folder() -> Path:
    """Where the default store is, and where relative settings start."""
    if base := getattr(settings, "BASE_DIR", None):
        return Path(base).absolute()
    module = sys.modules.get(getattr(settings, "SETTINGS_MODULE", None) or "")
    file = getattr(module, "__file__", None)
    return Path(file).absolute().parent if file else Path.cwd()


def _default_file() -> Path:
    return folder() / "zero.sqlite3"


def _database(ours: adapter.Settings) -> Database | None:
    match = _DJANGO.fullmatch(ours.store) if isinstance(ours.store, str) else None
    return Database(match[1], ours.clock) if match else None


def _is_default(ours: adapter.Settings) -> bool:
    """Whether no store is set. A project that spells out the default file has named it."""
    if ours.store != f"sqlite:///{_default_file()}":
        return False
    framework = {name: getattr(settings, name) for name in dir(settings) if "ZERO_" in name}
    if not any(framework.get(name) or os.environ.get(name) for name in _NAMING_A_STORE):
        return True
    with warnings.catch_warnings(action="ignore"):  # The real runtime has given them.
        again = adapter.Runtime({}, folder=folder(), framework=framework)
    return "store" not in again.given
