"""Reaches Django's database from wherever a call of ours happens to run."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from typing import TypeVar

from asgiref.sync import sync_to_async
from django.db import connections

from .following import current_test_run

T = TypeVar("T")


def in_djangos_thread(function: Callable[[], T]) -> T:
    """Call ``function``, which only reads, in a thread where Django allows queries.

    An async view may make a blocking call on its event loop, where Django refuses them, or an
    awaitable one in a thread of asyncio's, whose connections Django would never close. The
    request's own thread is no answer, since it may be waiting for this call.
    """
    on_loop = asyncio._get_running_loop() is not None
    if not on_loop and not threading.current_thread().name.startswith("asyncio_"):
        return function()

    def in_the_tests_thread() -> T:
        return asyncio.run(sync_to_async(function)())

    def with_own_connections() -> T:
        try:
            return function()
        finally:
            connections.close_all()

    pool = ThreadPoolExecutor(2)
    try:
        if current_test_run() is not None:  # Only that thread sees inside a test's transaction.
            with suppress(TimeoutError):
                return pool.submit(copy_context().run, in_the_tests_thread).result(1)
        return pool.submit(copy_context().run, with_own_connections).result()
    finally:
        pool.shutdown(wait=False)
