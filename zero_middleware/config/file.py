"""Reads ``zero.config``: assignments of JSON to ``/config`` keys, comments and includes."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import text as text_files
from ..errors import ConfigError, ZeroError, excerpt
from ..types import BUILT_IN_TYPES, NO_VALUE, TypeTable
from ..uri import Address, parse

_MAX_FILE_SIZE = 8 << 20
_MAX_INCLUDE_DEPTH = 32
# In all. A few short lines could otherwise double the work again and again.
_MAX_INCLUDES = 1000
_MAX_TEXT = 4 * _MAX_FILE_SIZE
_MAX_URI_LENGTH = 2048

_TYPES = TypeTable({kind: handler() for kind, handler in BUILT_IN_TYPES.items()})
# Strings and keys are matched only so that a '#' inside them is not taken for a comment.
_NOISE = re.compile(r'(?P<keep>"(?:\\.|[^"\\\n])*+"?|/[^\s=]+)|#.*|[^\S\n]|[\ufeff\u200b]')
_STATEMENT = re.compile(r"(?P<include>@include)\s*|(?P<uri>/[^\s=]*?) *+(?P<operator>\+?=)\s*")
_BLANK = re.compile(r"\s*")
_END_OF_LINE = re.compile(r" *(\n|\Z)")
_REFERENCE = re.compile(r"\$(?P<escaped>\$?)\{(?P<name>[^{}]*)\}")
_PRIVATE = re.compile(f"^/config/store$|{text_files.SENSITIVE.pattern}", re.IGNORECASE)
_PLAIN_NAME = re.compile(r"[A-Z]+(_[A-Z0-9]+)+|/config/.*")


def _no_constant(name: str) -> None:
    raise ConfigError(f"{name} is not JSON")


_JSON = json.JSONDecoder(parse_constant=_no_constant)


class _Located(ConfigError):
    """An error that already names its file and line."""


def config_address(uri: object) -> Address:
    """Parse a URI that must name a key in ``/config``."""
    address = parse(uri, _MAX_URI_LENGTH)
    if address.zone != "config" or not address.key:
        raise ConfigError(f"{excerpt(uri)} is not a key under /config")
    return address


class ConfigReader:
    """Gathers ``values`` by key, and in ``origins`` the file and line that last set each.

    ``known`` holds the keys that a file may refer to without setting them.
    """

    def __init__(self, known: Mapping[str, Any]) -> None:
        self.values: dict[str, Any] = {"handlers": []}
        self.origins: dict[str, str] = {}
        self._known = known
        self._reading: list[Path] = []
        self._files = self._characters = 0

    def _count(self, text: str) -> str:
        self._characters += len(text)
        if self._characters > _MAX_TEXT:
            raise ConfigError(f"includes and references come to over {_MAX_TEXT} characters")
        return text

    def read(self, path: Path) -> None:
        try:
            path = Path(os.path.realpath(path))
        except ValueError:
            raise ConfigError(f"no config_file can be called {excerpt(str(path))}") from None
        self._files += 1
        if self._files > _MAX_INCLUDES:
            raise ConfigError(f"over {_MAX_INCLUDES} files are included")
        if path in self._reading:
            cycle = " -> ".join(map(str, [*self._reading[self._reading.index(path) :], path]))
            raise ConfigError(f"the includes form a cycle: {cycle}")
        if len(self._reading) >= _MAX_INCLUDE_DEPTH:
            raise ConfigError(f"includes are nested over {_MAX_INCLUDE_DEPTH} deep")
        text = _NOISE.sub(lambda found: found["keep"] or " ", self._count(_load(path)))
        self._reading.append(path)
        position = counted = 0
        line = 1
        while (position := _skip(_BLANK, text, position)) < len(text):
            line += text.count("\n", counted, position)
            counted = position
            try:
                position = self._statement(text, position, f"{path}, line {line}")
            except _Located:
                raise
            except json.JSONDecodeError as error:
                cause = f"the value is not valid JSON ({error.msg})"
                last = text.rstrip().count("\n") + 1
                raise _Located(f"{path}, line {min(error.lineno, last)}: {cause}") from None
            except RecursionError:
                raise _Located(f"{path}, line {line}: the value is nested too deeply") from None
            except (ZeroError, ValueError) as error:
                raise _Located(f"{path}, line {line}: {error}") from None
        self._reading.pop()

    def _statement(self, text: str, position: int, origin: str) -> int:
        found = _STATEMENT.match(text, position)
        if not found:
            raise ConfigError("expected '/config/key = JSON', '/config/key += JSON' or '@include'")
        value, position = _JSON.raw_decode(text, found.end())
        if not _END_OF_LINE.match(text, position):
            raise json.JSONDecodeError("more follows it on the line", text, position)
        value = self._expand(value, private=bool(_PRIVATE.search(found["uri"] or "")))
        if not found["include"]:
            self._assign(config_address(found["uri"]), found["operator"], value, origin)
        elif isinstance(value, str):
            self.read(self._reading[-1].parent / value)
        else:
            raise ConfigError("@include takes a file name in double quotes")
        return position

    def _assign(self, address: Address, operator: str, value: Any, origin: str) -> None:
        if len(address.path) > 1:
            raise ConfigError("an assignment takes one level of value path")
        old = self.values.get(address.key, NO_VALUE)
        if operator == "+=" and old is NO_VALUE and not isinstance(value, list | dict):
            raise ConfigError("nothing is set here to add to; start a list with += [value]")
        handler = _TYPES.of(old)
        write = handler.put if operator == "=" else handler.post
        self.values[address.key] = write(old, next(iter(address.path), None), value)
        self.origins[address.key] = origin

    def _expand(self, value: Any, private: bool) -> Any:
        if isinstance(value, str):
            return _REFERENCE.sub(lambda found: self._replacement(found, private), value)
        if isinstance(value, list):
            return [self._expand(item, private) for item in value]
        if isinstance(value, dict):
            return {self._expand(k, private): self._expand(v, private) for k, v in value.items()}
        return value

    def _replacement(self, reference: re.Match[str], private: bool) -> str:
        try:
            text = self._resolve(reference)
        except ZeroError:
            whole = reference[0] == reference.string
            if not private or whole or _PLAIN_NAME.fullmatch(reference["name"].strip()):
                raise
            # It may be a stretch of a password that only looks like a reference.
            raise ConfigError("a ${...} here names nothing; for a plain ${, write $${") from None
        return self._count(text)

    def _resolve(self, reference: re.Match[str]) -> str:
        if reference["escaped"]:
            return reference[0][1:]
        name = reference["name"].strip()
        if not name.startswith("/"):
            if name not in os.environ:
                raise ConfigError(f"the environment variable {excerpt(name)} is not set")
            return os.environ[name]
        _, key, path = config_address(name)
        value = _TYPES.read(self.values.get(key, self._known.get(key, NO_VALUE)), path)
        if value is NO_VALUE:
            raise ConfigError(f"{name} is not set above this line")
        text = value if isinstance(value, str) else json.dumps(value, default=str)
        if len(text) > _MAX_FILE_SIZE // 8:
            raise ConfigError(f"{name} is too long to put in a string")
        return text


def _skip(pattern: re.Pattern[str], text: str, position: int) -> int:
    found = pattern.match(text, position)
    return found.end() if found else position


def _load(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_SIZE + 1)
    except OSError as error:
        raise ConfigError(f"cannot read the config_file {path}: {error.strerror}") from None
    if len(data) > _MAX_FILE_SIZE:
        raise ConfigError(f"the config_file {path} is over {_MAX_FILE_SIZE} bytes")
    try:
        return text_files.decode(data)
    except ValueError as error:
        cause, line = error.args
        raise _Located(f"{path}, line {line}: {cause}") from None
