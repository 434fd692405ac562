"""What one application shares between its requests: settings, store and registries."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from . import registries
from .context import GlobalContext
from .dump import MASK
from .errors import ConfigError
from .events.dispatch import Events
from .events.process import Process
from .loading import load_config
from .locks import Waiters
from .scope import Scope
from .serializers import BUILT_IN_SERIALIZERS, Codec
from .sessions.directory import Directory
from .sessions.ids import IdSigner, Secrets
from .settings import KEYS, SECRET_SETTINGS, Settings, parse_settings
from .stores import Store
from .stores.urls import open_store
from .types import NO_VALUE, TypeTable
from .uri import Addresses

_FIXED = frozenset(KEYS[name] for name in ("store", "namespace", "clock", *SECRET_SETTINGS))
_WATCHED = frozenset({*KEYS.values(), *registries.BUILT_IN, "handlers"})


class Runtime:
    """Built from ``/config``, and kept in step with it.

    ``framework`` has the ``ZERO_*`` settings, ``defaults`` replaces our own by setting name,
    and ``secrets`` returns the framework's key and fallbacks as they are at that moment.
    """

    def __init__(
        self,
        keywords: Mapping[str, Any],
        *,
        folder: Path,
        framework: Mapping[str, Any] | None = None,
        defaults: Mapping[str, Any] | None = None,
        secrets: Callable[[], Secrets] = lambda: (None, ()),
    ) -> None:
        defaults = {"store": f"sqlite:///{folder / 'zero.sqlite3'}", **(defaults or {})}
        config, origins = load_config(keywords, framework or {}, defaults, folder)
        self.mutex = threading.RLock()
        self.waiters = Waiters()
        self.process = Process(self)
        self.events = Events()
        self._memory: dict[str, tuple[dict[str, Any], threading.RLock]] = {}
        self._apply(config, origins)
        self.store: Store = open_store(self.settings.store, self.settings.clock)
        self.signer = IdSigner(
            self.store, self.settings.namespace, _secrets(self.settings, secrets)
        )
        self.directory = Directory(self.store, self.settings.namespace, self.settings.clock)

    def memory(self, zone: str) -> "tuple[dict[str, Any], threading.RLock]":
        """The values of an in-memory zone, and the mutex for changing them."""
        return self._memory.get(zone) or self._memory.setdefault(zone, ({}, threading.RLock()))

    def context(self) -> AbstractContextManager[GlobalContext]:
        return Scope(self).activated()

    def add_handler(self, entry: Mapping[str, Any]) -> None:
        config, mutex = self.memory("config")
        with mutex:
            self.configure({"handlers": [*config["handlers"], entry]})

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Write to ``/config``, where ``NO_VALUE`` deletes. A bad value changes nothing."""
        if fixed := sorted(_FIXED & changes.keys()):
            raise ConfigError(f"/config/{fixed[0]} cannot change once the application is set up")
        config, mutex = self.memory("config")
        with mutex:
            new = {k: v for k, v in {**config, **changes}.items() if v is not NO_VALUE}
            if _WATCHED.isdisjoint(changes):
                _replace(config, new)
            else:
                self._apply(new | {KEYS[n]: getattr(self.settings, n) for n in SECRET_SETTINGS}, {})

    def _apply(self, config: dict[str, Any], origins: Mapping[str, str]) -> None:
        """Build all that ``config`` describes, and only then put any of it to use."""

        def registry(key: str, build: Callable[[Mapping[Any, Any]], Any]) -> Any:
            with _naming(key, origins):
                if not isinstance(given := config.get(key, {}), Mapping):
                    raise ConfigError("expected a map")
                config[key] = {**registries.BUILT_IN[key], **given}
                return build(config[key])

        settings = parse_settings(config, origins)
        zones = registry("zoneHandlers", registries.zone_handlers)
        types = registry("typeHandlers", registries.type_table)
        serializers = registry("zoneSerializers", registries.zone_serializers)
        dispatchers = registry("dispatchers", registries.callables)
        interpreters = registry("interpreters", registries.callables)
        with _naming("zoneSerializers", origins):
            if unknown := serializers.keys() - zones.keys():
                raise ConfigError(f"there is no zone called {unknown.pop()!r}")
        with _naming("handlers", origins):
            events = self.events.revised(config.setdefault("handlers", []), dispatchers, zones)

        self.settings = settings
        #: How long a session may live, however much it is used.
        self.lifetime = min(settings.invalidation_timeout, settings.cookie_max_age or float("inf"))
        self.zone_handlers: dict[str, Callable[[GlobalContext, str], Any]] = zones
        self.types: TypeTable = types
        self.interpreters: dict[str, Callable[[Path], Any]] = interpreters
        self.events = events
        self.addresses = Addresses(settings.max_uri_length)
        default = [BUILT_IN_SERIALIZERS["msgpack"]]
        self.codecs = {
            zone: Codec(serializers.get(zone, default), settings.max_value_size, settings.max_depth)
            for zone in zones
        }
        for name, key in KEYS.items():
            config[key] = MASK if name in SECRET_SETTINGS else getattr(settings, name)
        _replace(self.memory("config")[0], config)

    def close(self) -> None:
        self.process.stop()
        self.store.close()


def _secrets(settings: Settings, theirs: Callable[[], Secrets]) -> Callable[[], Secrets]:
    """Our settings, where they are given, come before the framework's."""
    key, fallbacks = settings.secret_key, settings.secret_key_fallbacks
    if key is not None:
        return lambda: (key, fallbacks)
    return theirs if fallbacks is None else lambda: (theirs()[0], fallbacks)


def _replace(values: dict[str, Any], new: Mapping[str, Any]) -> None:
    """Change ``values`` in place, so that a reader never finds it empty."""
    values.update(new)
    for key in values.keys() - new.keys():
        del values[key]


@contextmanager
def _naming(key: str, origins: Mapping[str, str]) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        where = f" (last set by {origins[key]})" if key in origins else ""
        raise ConfigError(f"/config/{key}{where}: {error}") from error.__cause__
