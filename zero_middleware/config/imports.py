"""Objects that ``/config`` gives by name, as ``"module:name"``."""

import inspect
import pkgutil
from typing import Any

from ..errors import ConfigError, excerpt


def resolve(target: Any) -> Any:
    """The object that ``"module:name"`` names. Anything but text is returned as it is."""
    if not isinstance(target, str):
        return target
    try:
        return pkgutil.resolve_name(target.strip())
    except Exception as error:  # Whatever the module raises as it loads, too.
        raise ConfigError(f"cannot import {excerpt(target)} as 'module:name': {error}") from error


def instance(target: Any) -> Any:
    """As ``resolve``, but a class is called to make its one instance."""
    found = resolve(target)
    try:
        return found() if inspect.isclass(found) else found
    except Exception as error:
        raise ConfigError(f"cannot make a {found.__name__} with no arguments: {error}") from error
