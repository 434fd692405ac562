"""Reaches Django's database from wherever a call of ours happens to run."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from asgiref.sync import sync_to_async

T = TypeVar("T")

_SECONDS = 30


def in_djangos_thread(function: Callable[[], T]) -> T:
    """Call ``function`` in the thread that has this request's connections.

    An async view may make a blocking call on its event loop, where Django refuses queries, or an
    awaitable one in a thread of asyncio's, whose connections Django would never close.
    """
    on_loop = asyncio._get_running_loop() is not None
    if not on_loop and not threading.current_thread().name.startswith("asyncio_"):
        return function()

    def call() -> T:
        return asyncio.run(sync_to_async(function)())

    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(copy_context().run, call).result(_SECONDS)
    finally:
        pool.shutdown(wait=False)
