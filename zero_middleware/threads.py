"""The threads in which awaitable calls reach the store.

They are ours alone, so a slow store never uses up the event loop's executor or a framework's pool.
"""

import asyncio
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

#: As many as the connections that a store opens by default.
_MOST = 32

_this_thread = threading.local()
#: By process, since threads do not survive a fork.
_executors: dict[int, ThreadPoolExecutor] = {}


def _executor() -> ThreadPoolExecutor:
    if (pid := os.getpid()) not in _executors:
        mark = partial(setattr, _this_thread, "is_ours", True)
        _executors.setdefault(pid, ThreadPoolExecutor(_MOST, "zero", mark))
    return _executors[pid]


def in_thread(function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> asyncio.Future[T]:
    """Start ``function`` in one of our threads, with the caller's context variables."""
    call = partial(copy_context().run, function, *args, **kwargs)
    return asyncio.get_running_loop().run_in_executor(_executor(), call)


def within(seconds: float, function: Callable[[], T]) -> T:
    """Call ``function``, and raise ``TimeoutError`` if it takes longer. It then runs on alone."""
    return _executor().submit(function).result(seconds)


def is_our_thread() -> bool:
    return hasattr(_this_thread, "is_ours")


def is_on_event_loop() -> bool:
    return asyncio._get_running_loop() is not None
