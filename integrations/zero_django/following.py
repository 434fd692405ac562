"""Notices a test run, and keeps it away from the project's real store."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from zero_middleware.stores import MemoryStore, Store


def current_test_run() -> Any:
    """What ``setup_test_environment`` keeps until its teardown, or None outside tests.

    Django's runner, its workers and pytest-django all call it. Django sends no signal for it, and
    ``mail.outbox`` is no sign, since the locmem backend makes that in any process.
    """
    state = getattr(sys.modules.get("django.test.utils"), "_TestState", None)
    return getattr(state, "saved_data", None)


class Following:
    """Passes each call to the store of the moment, since a runtime may be older than a test run."""

    def __init__(self, real: Callable[[], Store], under_test: Callable[[], Store]) -> None:
        self._real = real
        self._under_test = under_test

    def __repr__(self) -> str:
        return repr(self.current())

    def current(self) -> Store:
        return self._real() if current_test_run() is None else self._under_test()


def _forwarding(name: str) -> property:
    return property(lambda following: getattr(following.current(), name))


for _name in dir(Store):
    if not _name.startswith("_"):
        setattr(Following, _name, _forwarding(_name))
Store.register(Following)


class _Scratch:
    """Lasts as long as a test run, through any ``override_settings`` that rebuilds the runtime."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock = clock
        self.store = MemoryStore(clock=lambda: self.clock())


def scratch_store(file: Path, clock: Callable[[], float]) -> Store:
    """What stands in for ``file`` during this test run."""
    by_file = vars(current_test_run()).setdefault("zero_stores", {})
    scratch: _Scratch = by_file.get(file) or by_file.setdefault(file, _Scratch(clock))
    scratch.clock = clock
    return scratch.store
