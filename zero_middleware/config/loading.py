"""Gathers the first contents of ``/config`` from every place that a setting can come from."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import ConfigError
from ..text import nearest
from .file import ConfigReader, config_address
from .settings import KEYS
from .spelling import REGISTRIES, warn_of_misplaced, warn_of_unknown_variables
from .values import means_none, unquoted

_NAMES = (*KEYS, "config", "config_file")
VARIABLES = {f"ZERO_{name.upper()}": name for name in _NAMES}


def load_config(
    keywords: Mapping[str, Any],
    framework: Mapping[str, Any],
    defaults: Mapping[str, Any],
    folder: Path,
) -> tuple[dict[str, Any], dict[str, str]]:
    """The values by ``/config`` key, and where each came from.

    Later wins: ``defaults``, the file, the environment, ``framework`` settings, ``keywords``.
    """
    for name in keywords:
        if name not in _NAMES:
            near = nearest(name, _NAMES, 0.6)
            hint = f"; did you mean {near}?" if near else ""
            raise ConfigError(f"there is no setting called {name}{hint}")
    layers = [
        (_variables(os.environ), "ZERO_{upper} in the environment"),
        (_variables(framework), "ZERO_{upper}"),
        (_given(keywords), "{name}="),
    ]
    values: dict[str, Any] = {KEYS[name]: value for name, value in defaults.items()}
    values["root"] = str(folder)
    origins: dict[str, str] = {}
    mappings = [_mapping(settings.get("config", {})) for settings, _ in layers]

    files = [settings["config_file"] for settings, _ in layers if "config_file" in settings]
    if files:
        path = _find(files[-1], folder)
        values["root"] = str(path.parent)
        reader = ConfigReader(values | {k: v for each in mappings for k, v in each.items()})
        reader.read(path)
        _merge(values, reader.values)
        origins |= reader.origins

    for (settings, origin), mapping in zip(layers, mappings, strict=True):
        _merge(values, mapping)
        origins |= {key: f"/config/{key} in config" for key in mapping}
        for name in settings.keys() & KEYS.keys():
            values[KEYS[name]] = settings[name]
            origins[KEYS[name]] = origin.format(name=name, upper=name.upper())
    warn_of_misplaced(values)
    return values, origins


def _variables(source: Mapping[str, Any]) -> dict[str, Any]:
    ours = {name: source[name] for name in source if str(name).upper().startswith("ZERO_")}
    warn_of_unknown_variables(ours, VARIABLES)
    return _given({VARIABLES[name]: ours[name] for name in ours if name in VARIABLES}, ("",))


def _given(settings: Mapping[str, Any], blanks: tuple[str, ...] = ()) -> dict[str, Any]:
    """Less those that say "not set", as a deployment template does with an empty variable."""

    def is_set(name: str, value: Any) -> bool:
        if not isinstance(value, str):
            return value is not None
        if name in ("store", "config", "config_file") and means_none(value):
            return False
        return (value if name == "secret_key" else unquoted(value)) not in blanks

    return {name: value for name, value in settings.items() if is_set(name, value)}


def _mapping(config: object) -> dict[str, Any]:
    try:
        if isinstance(config, str):
            config = json.loads(unquoted(config))
        if not isinstance(config, Mapping):
            raise ValueError("expected a mapping of /config URIs to values")
        addresses = [config_address(uri) for uri in config]
        if any(address.path for address in addresses):
            raise ValueError("its URIs take no value path")
    except (ValueError, RecursionError, ConfigError) as error:
        raise ConfigError(f"config: {error}") from None
    return {address.key: value for address, value in zip(addresses, config.values(), strict=True)}


def _find(name: object, folder: Path) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise ConfigError(f"config_file: expected a path, not {type(name).__name__}")
    if "://" in str(name):
        raise ConfigError("config_file: expected a path, not a URL")
    typed = os.path.expanduser(unquoted(name) if isinstance(name, str) else name)
    places = [Path(start, each) for each in (name, typed) for start in (folder, "")]
    return next((place for place in places if os.path.exists(place)), places[-1]).absolute()


def _merge(values: dict[str, Any], layer: Mapping[str, Any]) -> None:
    """A registry's entries add up across the sources. Replacing them could drop a guard."""
    for key, new in layer.items():
        old = values.get(key)
        if key == "handlers" and isinstance(new, Mapping):
            new = [new]
        if key in REGISTRIES and isinstance(old, list) and isinstance(new, list | tuple):
            new = [*old, *new]
        elif key in REGISTRIES and isinstance(old, Mapping) and isinstance(new, Mapping):
            new = {**old, **new}
        values[key] = new
