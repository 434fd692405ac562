"""Handler entries, checked and made ready to call."""

import inspect
import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from ..config.imports import instance
from ..context import GlobalContext
from ..errors import ConfigError, excerpt, warn
from .conditions import Condition, all_of, parse_condition
from .spelling import event_meant

T = TypeVar("T")

METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
BUILT_IN_EVENTS = (
    *("start", "ready", "stop", "requestBegin", "secure", "log", "requestEnd", "resolveHandlers"),
    *("sessionStart", "sessionLogin", "sessionEnd"),
    *METHODS,
)
_FIELDS = ("events", "handler", "conditions", "instanceData")


class MethodNotHandled(Exception):
    """The handler of a method's event has nothing for that method."""

    def __init__(self, allowed: list[str]) -> None:
        self.allowed = allowed


def method_name(event: str) -> str:
    """``requestBegin`` is handled by ``on_request_begin``."""
    return "on_" + re.sub(r"(?<=[a-z0-9])(?=[A-Z])|\W", "_", event).lower()


@dataclass(frozen=True, slots=True)
class Handler:
    """A function that takes the context, or an object with ``on_<event>`` methods."""

    target: Any
    instance_data: Any = None
    condition: Condition | None = None

    @property
    def name(self) -> str:
        named = self.target if hasattr(self.target, "__qualname__") else type(self.target)
        return f"{getattr(named, '__module__', None)}:{named.__qualname__}"

    def function(self, event: str) -> Callable[[GlobalContext], Any] | None:
        found = getattr(self.target, method_name(event), None)
        if found is None and event == "HEAD":
            return self.function("GET")
        found = found or (self.target if callable(self.target) else None)
        # Nothing would await it, so a guard written this way would let everyone in.
        if inspect.iscoroutinefunction(found) or inspect.iscoroutinefunction(
            getattr(found, "__call__", None)  # noqa: B004
        ):
            raise ConfigError(f"the handler {self.name} is async; handlers are plain functions")
        return found

    def call(self, gc: GlobalContext, event: str) -> Any:
        if function := self.function(event):
            return function(gc)
        if event in METHODS:
            raise MethodNotHandled([method for method in METHODS if self.function(method)])
        raise ConfigError(f"the handler {self.name} has no {method_name(event)} method")


def _texts(value: object, field: str) -> list[str]:
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(each, str) for each in items):
        raise ConfigError(f"{field} is text or a list of texts, not {excerpt(value)}")
    return list(items)


def compile_entry(entry: object, zones: Container[str]) -> tuple[list[str], Handler]:
    """The events of one entry of ``/config/handlers``, and its handler."""
    if not isinstance(entry, Mapping) or not {"events", "handler"} <= entry.keys() <= {*_FIELDS}:
        raise ConfigError(
            "an entry is a map of events, handler, and optionally conditions and instanceData,"
            f" not {excerpt(list(entry) if isinstance(entry, Mapping) else entry)}"
        )
    events = list(dict.fromkeys(each.strip() for each in _texts(entry["events"], "events")))
    texts = _texts(entry.get("conditions", []), "conditions")
    conditions = [parse_condition(text, zones) for text in texts]
    handler = Handler(
        instance(entry["handler"]),
        entry.get("instanceData"),
        all_of(conditions) if conditions else None,
    )
    for event in events or [""]:
        _check_event(event, handler)
    return events, handler


def _check_event(event: str, handler: Handler) -> None:
    if not re.fullmatch(r"[\w.:/-]+", event):
        raise ConfigError(f"{excerpt(event)} is not an event's name; give several as a list")
    for known in BUILT_IN_EVENTS:
        if event != known and event.replace("_", "").lower() == known.lower():
            raise ConfigError(f"the event {event!r} is spelled {known!r}")
    if not any(map(handler.function, METHODS if event in METHODS else [event])):
        raise ConfigError(
            f"the handler {handler.name} is not callable and has no {method_name(event)} method"
        )
    if (function := handler.function(event)) is not None:
        _check_function(function, event, handler)
    if event not in BUILT_IN_EVENTS and (meant := event_meant(event, BUILT_IN_EVENTS)):
        warn(f"the event {event!r} fires only if you fire it; did you mean {meant!r}?")


def _check_function(function: Callable[..., Any], event: str, handler: Handler) -> None:
    if event in BUILT_IN_EVENTS and inspect.isgeneratorfunction(function):
        raise ConfigError(
            f"the handler {handler.name} yields, so none of it would run; to stream, put a"
            " generator in /request/output"
        )
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # Some built-in functions do not tell.
        return
    try:
        signature.bind(None)
    except TypeError as error:
        raise ConfigError(
            f"the handler {handler.name} must take the context as its one argument, as in"
            f" 'def {method_name(event)}(gc)': {error}"
        ) from None


def registrar(
    add: Callable[[dict[str, Any]], None], events: Iterable[str], when: str | None, data: Any
) -> Callable[[T], T]:
    """The decorator behind every integration's ``on``."""
    if not events or not all(isinstance(event, str) for event in events):
        raise ConfigError("on() takes the names of events, as in @zero.on('secure')")

    def register(handler: T) -> T:
        entry = {"events": list(events), "handler": handler}
        extras = {"conditions": when, "instanceData": data}
        add(entry | {field: value for field, value in extras.items() if value is not None})
        return handler

    return register
