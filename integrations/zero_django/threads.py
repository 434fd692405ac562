"""Reaches Django's database from wherever a call of ours happens to run."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from typing import Any, TypeVar

from django.core.signals import request_started
from django.db import connections

from zero_middleware.adapter import is_on_event_loop, is_our_thread

from .following import current_test_run

T = TypeVar("T")

#: Connections that hold a test's transaction, whose rows no other connection can see.
_in_test: list[Any] = []


def notice_test_transactions() -> None:
    if current_test_run() is not None:
        request_started.connect(_note_transactions)


def _note_transactions(**extra: object) -> None:
    _in_test[:] = [each for each in connections.all(initialized_only=True) if each.in_atomic_block]


def where_queries_run(function: Callable[[], T]) -> T:
    """Call ``function`` in a thread where Django allows queries.

    An async view may make a blocking call on its event loop, where Django refuses them, or an
    awaitable one in a thread of ours, whose connections Django would never close. The
    request's own thread is no answer, since it may be waiting for this call.
    """
    if not (is_on_event_loop() or is_our_thread()):
        return function()

    def call() -> T:
        with ExitStack() as stack:
            stack.callback(connections.close_all)
            for lent in (each for each in _in_test if each.in_atomic_block):
                lent.inc_thread_sharing()
                stack.callback(lent.dec_thread_sharing)
                connections[lent.alias] = lent
                stack.callback(connections.__delitem__, lent.alias)
            return function()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(copy_context().run, call).result()
