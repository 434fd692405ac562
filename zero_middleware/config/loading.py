"""Gathers the first contents of ``/config`` from every place that a setting can come from."""

import difflib
import json
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..errors import ConfigError
from .file import ConfigReader, config_address
from .settings import KEYS

_NAMES = (*KEYS, "config", "config_file")
_VARIABLES = {f"ZERO_{name.upper()}": name for name in _NAMES}
#: Keys whose entries add up across the sources. Replacing them could drop a guard unnoticed.
_ADDITIVE = (
    "handlers",
    "dispatchers",
    "interpreters",
    "typeHandlers",
    "zoneHandlers",
    "zoneSerializers",
)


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
            near = _nearest(name, _NAMES, 0.6)
            hint = f"; did you mean {near}?" if near else ""
            raise ConfigError(f"there is no setting called {name}{hint}")
    layers = [
        (_variables(os.environ), "ZERO_{upper} in the environment"),
        (_variables(framework), "ZERO_{upper}"),
        ({name: value for name, value in keywords.items() if value is not None}, "{name}="),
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
    _warn_of_near_misses((f"/config/{key}" for key in values), _CONFIG_URIS, 0.94)
    return values, origins


_CONFIG_URIS = [f"/config/{key}" for key in (*KEYS.values(), *_ADDITIVE)]


def _variables(source: Mapping[str, Any]) -> dict[str, Any]:
    ours = {name: source[name] for name in source if str(name).upper().startswith("ZERO_")}
    _warn_of_near_misses(ours, _VARIABLES, 0.88)
    return {
        _VARIABLES[name]: value
        for name, value in ours.items()
        # An empty variable is how deployment templates say "not set".
        if name in _VARIABLES and value is not None and value != ""
    }


def _nearest(name: str, choices: Iterable[str], cutoff: float) -> str | None:
    by_lower = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(name.lower(), by_lower, 1, cutoff)
    return by_lower[matches[0]] if matches else None


def _warn_of_near_misses(names: Iterable[str], known: Iterable[str], cutoff: float) -> None:
    for name in names:
        if name not in known and (near := _nearest(name, known, cutoff)):
            warnings.warn(f"{name} is not a setting; did you mean {near}?", stacklevel=2)


def _mapping(config: object) -> dict[str, Any]:
    try:
        if isinstance(config, str):
            config = json.loads(config)
        if not isinstance(config, Mapping):
            raise ValueError("expected a mapping of /config URIs to values")
        addresses = [config_address(uri) for uri in config]
        if any(address.path for address in addresses):
            raise ValueError("its URIs take no value path")
    except (ValueError, ConfigError) as error:
        raise ConfigError(f"config: {error}") from None
    return {address.key: value for address, value in zip(addresses, config.values(), strict=True)}


def _find(name: object, folder: Path) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise ConfigError(f"config_file: expected a path, not {type(name).__name__}")
    if "://" in str(name):
        raise ConfigError("config_file: expected a path, not a URL")
    beside_app = folder / name
    return (beside_app if beside_app.exists() else Path(name)).absolute()


def _merge(values: dict[str, Any], layer: Mapping[str, Any]) -> None:
    for key, new in layer.items():
        old = values.get(key)
        if key == "handlers" and isinstance(new, Mapping):
            new = [new]
        if key in _ADDITIVE and isinstance(old, list) and isinstance(new, list | tuple):
            new = [*old, *new]
        elif key in _ADDITIVE and isinstance(old, Mapping) and isinstance(new, Mapping):
            new = {**old, **new}
        values[key] = new
