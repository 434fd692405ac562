"""The pytest plugin, which installing this package registers, and the tests for a store."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from werkzeug.test import create_environ

from .context import GlobalContext
from .context.current import ENVIRON_KEY
from .http.source import WerkzeugSource
from .lifecycle.exchange import BareExchange
from .lifecycle.runtime import Runtime

# So that a failure shows the values that were compared. It must come before the import.
pytest.register_assert_rewrite("zero_middleware.stores.contract")

from .stores.contract import StoreContract  # noqa: E402

__all__ = ["StoreContract", "zero_gc", "zero_settings"]


@pytest.fixture
def zero_settings() -> dict[str, Any]:
    """The settings of ``zero_gc``. Override this fixture to give your own."""
    return {}


@pytest.fixture
def zero_gc(zero_settings: dict[str, Any]) -> Iterator[GlobalContext]:
    """The active context of a ``GET /``, with every zone, on an empty in-memory store."""
    runtime = Runtime({"store": "memory://", **zero_settings}, folder=Path.cwd())
    source = WerkzeugSource(create_environ(), runtime.settings.max_body_size)
    exchange = BareExchange(runtime, source)
    with exchange.activated() as source.environ[ENVIRON_KEY]:
        yield exchange.gc
    runtime.close()
