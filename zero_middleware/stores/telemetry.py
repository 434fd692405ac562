"""``telemetry=True``: OpenTelemetry spans and metrics for a store's calls.

They name the call and the kind of bucket, and never a bucket, a key, a value or an error's text.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from ..errors import ConfigError, StoreError
from .base import Change, Outcome, Store
from .wrapper import Wrapper, unwrapped

_COUNTERS = {
    "saves": ("zero.session.saves", "Commits that changed a session's values"),
    "merges": ("zero.session.merges", "Late saves that kept both requests' edits to a value"),
    "lost": ("zero.session.lost_changes", "Late saves in which one request's change was lost"),
    "lapsed": ("zero.session.lapsed_turns", "Turns, and waits for one, that ran out of time"),
    "errors": ("zero.store.errors", "Store calls that failed"),
}
#: The calls that join a line, with what is waited for and where their holder argument is.
_JOINS = {"peek_in_turn": ("turn", 2), "take_turn": ("turn", 1), "queue": ("lock", 2)}
_LEAVES = {"end_turn": 1, "commit_and_end_turn": 2, "release": 2, "acquire": 2}
_UNTRACED = {"buckets", "examine", "close"}
_MOST_HOLDERS = 10_000


class TracedStore(Wrapper):
    """Each span is made once its call is over, so that a wait is one span, not one a try."""

    def __init__(self, inner: Store) -> None:
        try:
            from opentelemetry import metrics, trace
        except ImportError as error:
            raise ConfigError(
                "telemetry: it needs the 'telemetry' extra, or 'pip install opentelemetry-api'"
            ) from error
        super().__init__(inner)
        self._tracer, meter = (
            trace.get_tracer("zero_middleware"),
            metrics.get_meter("zero_middleware"),
        )
        self._failed, self._client = trace.StatusCode.ERROR, trace.SpanKind.CLIENT
        self._counters = {
            short: meter.create_counter(name, description=description)
            for short, (name, description) in _COUNTERS.items()
        }
        self._attributes = {"zero.store": type(unwrapped(inner)).__name__}
        #: By holder: what it waits for and since when, and when the turn that it has will lapse.
        self._waiting: dict[str, tuple[str, int]] = {}
        self._lapses: dict[str, int] = {}

    def __getattr__(self, name: str) -> Any:
        if name in _UNTRACED or name.startswith("_") or not hasattr(Store, name):
            return getattr(self.inner, name)
        return partial(self._call, name)

    def count(self, what: str) -> None:
        self._counters[what].add(1, self._attributes)

    def _call(self, name: str, *args: Any) -> Any:
        method: Callable[..., Any] = getattr(self.inner, name)
        start = time.time_ns()
        try:
            result = method(*args)
        except StoreError:
            self.count("errors")
            self._span(f"zero.store.{name}", start, args, "StoreError")
            raise
        if name in _JOINS and self._is_waiting(name, args, result, start):
            return result
        if name in _LEAVES and result not in (False, Outcome.CONFLICT):
            self._leave(args[_LEAVES[name]])
        if result is Outcome.DONE and _is_a_save(args[0], args[1]):
            self.count("saves")
        self._span(f"zero.store.{name}", start, args)
        return result

    def _is_waiting(self, name: str, args: tuple[Any, ...], result: Any, start: int) -> bool:
        kind, holder = _JOINS[name][0], args[_JOINS[name][1]]
        for holders in self._waiting, self._lapses:
            if (
                len(holders) > _MOST_HOLDERS
            ):  # Those whose last call failed are never heard of again.
                holders.clear()
        if isinstance(result, int) and result:
            self._waiting.setdefault(holder, (kind, start))
            return True
        if waited := self._waiting.pop(holder, None):
            self._span(f"zero.{kind}.wait", waited[1], ())
        if kind == "turn":
            self._lapses[holder] = start + int(args[-1] * 1e9)
        return False

    def _leave(self, holder: str) -> None:
        kind, since = self._waiting.pop(holder, ("", 0))
        if kind:
            self._span(f"zero.{kind}.wait", since, ())
        now = time.time_ns()
        if kind == "turn" or self._lapses.pop(holder, now) < now:
            self.count("lapsed")

    def _span(self, name: str, start: int, args: tuple[Any, ...], error: str | None = None) -> None:
        attributes = dict(self._attributes)
        if args and isinstance(args[0], str) and len(parts := args[0].split(":")) > 1:
            attributes["zero.bucket.kind"] = parts[1]
        span = self._tracer.start_span(name, None, self._client, attributes, start_time=start)
        if error is not None:
            span.set_attribute("error.type", error)
            span.set_status(self._failed)
        span.end()


def _is_a_save(bucket: str, change: Change) -> bool:
    return ":session:" in bucket and any(key and key[0] != "#" for key in change.put)
