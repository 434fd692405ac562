"""Finds the handlers of an event, and has the event's dispatcher call them."""

import logging
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..config.imports import instance
from ..context import GlobalContext
from ..errors import ConfigError
from ..types import copy_containers
from ..uri import quote
from .registration import METHODS, Handler, compile_entry

logger = logging.getLogger("zero_middleware")


@dataclass(frozen=True, slots=True)
class Call:
    """A handler whose condition holds. Calling it runs the handler with its own ``/event``."""

    gc: GlobalContext
    event: str
    handler: Handler
    data: Mapping[str, Any]

    def __call__(self) -> Any:
        return self.run()[0]

    def run(self) -> tuple[Any, dict[str, Any]]:
        """The handler's result, and ``/event`` as it left it."""
        values = {"instanceData": self.handler.instance_data} if self.handler.instance_data else {}
        values = copy_containers({**self.data, **values})
        with self.gc._scope.view("event", values):
            return self.handler.call(self.gc, self.event), values

    def __str__(self) -> str:
        return self.handler.name


Dispatcher = Callable[[GlobalContext, str, Sequence[Call]], Any]


def _call_all(gc: GlobalContext, event: str, calls: Sequence[Call]) -> list[Any]:
    return [call() for call in calls]


def _call_all_regardless(gc: GlobalContext, event: str, calls: Sequence[Call]) -> None:
    for call in calls:
        try:
            call()
        except Exception:
            logger.exception("The %s handler %s failed.", event, call)


def _call_until_status(gc: GlobalContext, event: str, calls: Sequence[Call]) -> None:
    for call in calls:
        call()
        if "/request/status" in gc:
            return


def _call_the_only(gc: GlobalContext, event: str, calls: Sequence[Call]) -> None:
    if len(calls) > 1:
        raise ConfigError(
            f"{' and '.join(map(str, calls))} all match this {event} event, which takes one"
            " handler; narrow their conditions, or call one from the other"
        )
    calls[0]()


def _call_the_first(gc: GlobalContext, event: str, calls: Sequence[Call]) -> None:
    calls[0]()


#: Events whose handlers all run, whatever any of them raises.
_FORGIVING = ("stop", "log", "requestEnd", "sessionStart", "sessionLogin", "sessionEnd")
_DISPATCHERS: Mapping[str, Dispatcher] = {
    "requestBegin": _call_until_status,
    "secure": _call_the_only,
    **dict.fromkeys(METHODS, _call_the_first),
    **dict.fromkeys(_FORGIVING, _call_all_regardless),
}


class Events:
    """An application's handlers and dispatchers. A change makes a new one."""

    def __init__(self) -> None:
        #: By event. Empty if the application has registered none.
        self.handlers: dict[str, list[Handler]] = {}
        self._dispatchers = _DISPATCHERS
        self._entries: list[tuple[object, list[str], Handler]] = []

    def revised(
        self, entries: object, dispatchers: Mapping[str, Dispatcher], zones: Container[str]
    ) -> "Events":
        """The events for a new ``/config/handlers``. Unchanged entries keep their instances."""
        if not isinstance(entries, list | tuple):
            raise ConfigError("expected a list of handler entries")
        known = {id(entry): (events, handler) for entry, events, handler in self._entries}
        new = Events()
        new._dispatchers = {**_DISPATCHERS, **dispatchers}
        for entry in entries:
            events, handler = known.get(id(entry)) or compile_entry(entry, zones)
            new._entries.append((entry, events, handler))
            for event in events:
                new.handlers.setdefault(event, []).append(handler)
        return new

    def fire(self, gc: GlobalContext, event: str, data: Mapping[str, Any]) -> Any:
        data = {quote(name): value for name, value in data.items()}
        return self.dispatch(gc, event, self.resolve(gc, event, data))

    def dispatch(self, gc: GlobalContext, event: str, calls: Sequence[Call]) -> Any:
        if not calls and event in _DISPATCHERS:
            return []
        return self._dispatchers.get(event, _call_all)(gc, event, calls)

    def resolve(self, gc: GlobalContext, event: str, data: Mapping[str, Any]) -> list[Call]:
        """The registered handlers that match, as ``resolveHandlers`` has revised them."""
        calls = self.matching(gc, event, data)
        if event != "resolveHandlers":
            for resolver in self.matching(gc, "resolveHandlers", {"resolvingEvent": event}):
                # The list is the one thing in /event that passes from handler to handler.
                _, left = replace(resolver, data={**resolver.data, "resolvedHandlers": calls}).run()
                calls = [
                    each if isinstance(each, Call) else Call(gc, event, _resolved(each), data)
                    for each in left.get("resolvedHandlers", ())
                ]
        return calls

    def matching(self, gc: GlobalContext, event: str, data: Mapping[str, Any]) -> list[Call]:
        calls = []
        for handler in self.handlers.get(event, ()):
            groups: dict[str, str] | None = {}
            try:
                if handler.condition is not None:
                    with gc._scope.view("event", dict(data)):
                        groups = handler.condition(gc)
            except Exception:
                if event not in _FORGIVING:
                    raise
                logger.exception("The condition of the %s handler %s failed.", event, handler.name)
                continue
            if groups is not None:
                calls.append(Call(gc, event, handler, {**data, **groups}))
        return calls

    def fire_regardless(self, gc: GlobalContext, event: str, /, **data: Any) -> None:
        """Fire an event that must not fail, even through a resolver or a custom dispatcher."""
        try:
            try:
                calls = self.resolve(gc, event, data)
            except Exception:
                logger.exception("Resolving the handlers of %s failed.", event)
                calls = self.matching(gc, event, data)
            self.dispatch(gc, event, calls)
        except Exception:
            logger.exception("The dispatcher of %s failed.", event)


def _resolved(entry: Any) -> Handler:
    if isinstance(entry, Mapping):
        return Handler(instance(entry["handler"]), entry.get("instanceData"))
    return Handler(instance(entry))
