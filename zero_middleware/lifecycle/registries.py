"""Turns the ``/config`` maps that extend the context into the objects that they name."""

import re
from collections.abc import Callable, Mapping
from typing import Any, cast

from ..config.imports import instance, resolve
from ..errors import ConfigError, excerpt
from ..serializers import BUILT_IN_SERIALIZERS, Serializer
from ..types import BUILT_IN_TYPES, TypeHandler, TypeTable
from ..zones import MemoryZone, StoredZone
from ..zones.memory import ConfigZone, ScopedZone
from ..zones.request import RequestZone
from ..zones.user import UserZone

#: The built-in entries of each map. The application's are added to them.
BUILT_IN: Mapping[str, Mapping[Any, Any]] = {
    "zoneHandlers": {
        "app": StoredZone,
        "config": ConfigZone,
        "connection": ScopedZone,
        "event": ScopedZone,
        "request": RequestZone,
        "storage": StoredZone,
        "tmp": MemoryZone,
        "user": UserZone,
    },
    "typeHandlers": BUILT_IN_TYPES,
    "zoneSerializers": {"user": "msgpack", "app": "msgpack", "storage": "json"},
    "dispatchers": {},
    "interpreters": {
        ".py": "zero_middleware.handlers:python_interpreter",
        ".jinja": "zero_middleware.handlers:jinja_interpreter",
    },
}

_SIMPLE_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")


def callables(entries: Mapping[Any, Any]) -> dict[str, Callable[..., Any]]:
    found = {name: resolve(target) for name, target in entries.items()}
    for name, target in found.items():
        if not isinstance(name, str) or not callable(target):
            raise ConfigError(f"the entry {excerpt(name)} must map a name to something callable")
    return found


def zone_handlers(entries: Mapping[Any, Any]) -> dict[str, Callable[..., Any]]:
    for name in entries:
        if not _SIMPLE_NAME.fullmatch(str(name)):
            raise ConfigError(f"{excerpt(name)} is not a zone's name, such as 'cache'")
    return callables(entries)


def type_table(entries: Mapping[Any, Any]) -> TypeTable:
    handlers = [(resolve(kind), instance(handler)) for kind, handler in entries.items()]
    for kind, handler in handlers:
        if not isinstance(kind, type) or not isinstance(handler, TypeHandler):
            raise ConfigError(f"the entry {excerpt(kind)} must map a type to a TypeHandler")
    return TypeTable(dict(handlers))


def zone_serializers(entries: Mapping[Any, Any]) -> dict[str, list[Serializer]]:
    return {
        zone: [_serializer(each) for each in (given if given and type(given) is list else [given])]
        for zone, given in entries.items()
    }


def _serializer(given: Any) -> Serializer:
    if isinstance(given, str) and given in BUILT_IN_SERIALIZERS:
        return BUILT_IN_SERIALIZERS[given]
    found: Any = given if isinstance(given, str) and ":" not in given else instance(given)
    name = getattr(found, "name", None)
    if not (isinstance(name, str) and hasattr(found, "dumps") and hasattr(found, "loads")):
        raise ConfigError(
            f"{excerpt(given)} is not 'msgpack', 'json', 'pickle', or an object with a name, dumps"
            " and loads"
        )
    if not _SIMPLE_NAME.fullmatch(name) or name in BUILT_IN_SERIALIZERS:
        raise ConfigError(f"a serializer needs a plain name of its own, not {excerpt(name)}")
    return cast("Serializer", found)
