"""What one application shares between its requests: settings, store and registries."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, cast

from ..config.loading import load_config
from ..config.settings import KEYS, SECRET_SETTINGS, Settings, parse_settings
from ..config.spelling import warn_of_misplaced
from ..context import GlobalContext
from ..context.current import activated, active
from ..errors import ConfigError
from ..events.dispatch import Events
from ..events.process import Process
from ..serializers import BUILT_IN_SERIALIZERS, Codec
from ..sessions.directories import Directories
from ..sessions.directory import Directory
from ..sessions.encryption import EncryptingStore
from ..sessions.ids import Secrets
from ..sessions.notices import Notice
from ..stores import Store, urls
from ..stores.telemetry import TracedStore
from ..text import MASK
from ..types import NO_VALUE
from ..uri import Addresses
from ..zones.scope import Scope
from ..zones.shared import Shared
from . import registries

FIXED_KEYS = frozenset(
    KEYS[name] for name in ("store", "namespace", "clock", "telemetry", *SECRET_SETTINGS)
)
_TIMEOUTS = (KEYS["idle_timeout"], KEYS["invalidation_timeout"])
_WATCHED = frozenset({*KEYS.values(), *registries.BUILT_IN, "handlers"})


def _open_store(settings: Settings) -> Store:
    return urls.open_store(settings.store, settings.clock)


class Runtime(Shared):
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
        open_store: Callable[[Settings], Store] = _open_store,
    ) -> None:
        defaults = {"store": f"sqlite:///{folder / 'zero.sqlite3'}", **(defaults or {})}
        config, origins = load_config(keywords, framework or {}, defaults, folder)
        super().__init__()
        self.events = Events()
        self.process = Process(self.context, lambda: self.events)
        #: The ``/config`` keys that the application set, and the zones it chose serializers for.
        self.given = set(origins)
        # As they were given, since each may be moved to suit the other.
        self._timeouts: dict[str, Any] = {}
        serializers = config.get("zoneSerializers")
        self._apply(config, origins, self.given)
        self.serialized_by_choice = set(serializers or ())
        self.store = open_store(self.settings)
        if self.settings.telemetry:
            self.store = cast("Store", TracedStore(self.store))
        keys = self.settings.encryption_keys
        sessions = cast("Store", EncryptingStore(self.store, keys)) if keys else self.store
        self.directories = Directories(
            sessions, self.settings, _secrets(self.settings, secrets), self.announce
        )

    def context(self, namespace: str | None = None) -> AbstractContextManager[GlobalContext]:
        directory = None if namespace is None else self.directories.named(namespace)
        return activated(GlobalContext(Scope(self, directory)))

    def fire(self, gc: GlobalContext, event: str, data: Mapping[str, Any]) -> Any:
        return self.events.fire(gc, event, data)

    def announce(
        self, notice: Notice, directory: Directory, gc: GlobalContext | None = None
    ) -> None:
        if not self.events.handlers:
            return
        gc = gc or active.get(None)
        is_ours = gc is not None and gc._scope.runtime is self
        with nullcontext(gc) if gc and is_ours else self.context(directory.namespace) as gc:
            event, user, session, reason = notice
            token = active.set(gc)
            try:
                self.events.fire_regardless(gc, event, user=user, session=session, reason=reason)
            finally:
                active.reset(token)

    def add_handler(self, entry: Mapping[str, Any]) -> None:
        config, mutex = self.memory("config")
        with mutex:
            self.configure({"handlers": [*config["handlers"], entry]})

    def configure(self, changes: Mapping[str, Any]) -> None:
        if fixed := sorted(FIXED_KEYS & changes.keys()):
            raise ConfigError(f"/config/{fixed[0]} cannot change once the application is set up")
        config, mutex = self.memory("config")
        with mutex:
            warn_of_misplaced(k for k in changes if k not in config and changes[k] is not NO_VALUE)
            watched = not _WATCHED.isdisjoint(changes)
            new = {**config, **(self._timeouts if watched else {}), **changes}
            new = {key: value for key, value in new.items() if value is not NO_VALUE}
            if not watched:
                _replace(config, new)
                return
            given = {key for key in (*self.given, *changes) if key in new}
            secrets = {KEYS[name]: getattr(self.settings, name) for name in SECRET_SETTINGS}
            self._apply(new | secrets, {}, given)
            self.directories.configure(self.settings, self.rules)
            self.given = given

    def _apply(self, config: dict[str, Any], origins: Mapping[str, str], chosen: set[str]) -> None:
        """Build all that ``config`` describes, and only then put any of it to use."""

        def registry(key: str, build: Callable[[Mapping[Any, Any]], Any]) -> Any:
            with _naming(key, origins):
                if not isinstance(given := config.get(key, {}), Mapping):
                    raise ConfigError("expected a map")
                config[key] = {**registries.BUILT_IN[key], **given}
                return build(config[key])

        settings = parse_settings(config, origins, chosen)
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
        self._timeouts = {key: config.get(key) for key in _TIMEOUTS}
        self.zone_handlers = zones
        self.types = types
        self.interpreters = interpreters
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
