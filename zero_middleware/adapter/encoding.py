"""How the names and values of a framework's session become the keys and records of ``/user``."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from ..errors import LimitExceeded, StoreError, UnsupportedDataType
from ..serializers import BUILT_IN_SERIALIZERS, EXACT_TYPES, SEALED
from ..sessions.state import HIDDEN
from ..types import NO_VALUE
from ..uri import quote, unquote
from ..zones.shared import Shared

logger = logging.getLogger("zero_middleware")

_MSGPACK = BUILT_IN_SERIALIZERS["msgpack"]
_JSON_SCALARS = frozenset({str, int, bool, type(None)})
#: How the key of a name that is not text starts, if the serializer gives such names back.
_NOT_TEXT = f"{HIDDEN}="


@lru_cache(maxsize=512, typed=True)
def key_of(name: Any) -> str:
    if isinstance(name, str):
        return name if name.isidentifier() else quote(name) or HIDDEN
    return _NOT_TEXT + _MSGPACK.dumps(name).hex()


@lru_cache(maxsize=512)
def name_of(key: str) -> Any:
    if key.startswith(_NOT_TEXT):
        return _MSGPACK.loads(bytes.fromhex(key.removeprefix(_NOT_TEXT)))
    return "" if key == HIDDEN else unquote(key)


@lru_cache(maxsize=512)
def is_name(key: str) -> bool:
    """Whether the session shows this key. One with a slash lies below the session's own."""
    return "/" not in key and (key[0] != HIDDEN or key == HIDDEN or key.startswith(_NOT_TEXT))


class Encoding:
    """Write-through: values keep their types, as through ``request.gc``.

    ``convert`` stands a storable value in for one of a type that only the framework accepts.
    """

    def __init__(self, runtime: Shared, convert: Callable[[Any], Any]) -> None:
        self._runtime = runtime
        self._convert = convert

    def decode(self, record: bytes) -> Any:
        return self._runtime.codecs["user"].decode(record)

    def encode(self, value: Any) -> bytes:
        codec = self._runtime.codecs["user"]
        try:
            return codec.encode(value)
        except UnsupportedDataType:
            codec.check_limits(value)
            return codec.encode(self._plain(value, self._runtime.settings.max_depth))

    def encode_again(self, value: Any) -> bytes:
        """The record of a value that has already been through a serializer."""
        try:
            return self._runtime.codecs["user"].encode(value)
        except UnsupportedDataType:
            return self.encode(value)

    def encode_if_changed(self, value: Any, base: bytes) -> bytes | None:
        """The record of a value that was decoded from ``base``, unless it is still the same."""
        try:
            if self._runtime.codecs["user"].encode(value) == base:
                return None
        except UnsupportedDataType:
            pass
        # Equal values need not give equal records: sets, or another serializer's.
        record, before = self.encode(value), self.decode(base)
        if record.startswith(b"msgpack:") and self.decode(record) != before:
            return record
        return None if record in (base, self.encode(before)) else record

    def key(self, name: Any) -> str:
        """The key that ``name`` is saved under."""
        return key_of(name if isinstance(name, str) else self.stored_name(name))

    def stored_name(self, name: Any) -> Any:
        """What a name that is not text comes back as."""
        return str(name)

    def _plain(self, value: Any, depth: int) -> Any:
        """What the frameworks' JSON would make of subclasses and lazy text."""
        if type(value) not in EXACT_TYPES:
            value = self._convert(value)
            if isinstance(value, str) and type(value) not in EXACT_TYPES:
                return str.__str__(value)
            value = next((kind(value) for kind in (int, float) if isinstance(value, kind)), value)
        if depth and isinstance(value, Mapping):
            return {self._plain(k, depth - 1): self._plain(v, depth - 1) for k, v in value.items()}
        if depth and isinstance(value, list | tuple):
            items = [self._plain(item, depth - 1) for item in value]
            return items if isinstance(value, list) else tuple(items)
        return value


class SessionSerializer(ABC):
    """A framework's serializer, which takes whole sessions, as one for single values."""

    name = "session"

    @abstractmethod
    def dump_session(self, session: dict[Any, Any]) -> bytes: ...

    @abstractmethod
    def load_session(self, payload: bytes) -> dict[Any, Any]: ...

    @abstractmethod
    def is_json(self) -> bool:
        """Whether it is the framework's default, which gives back JSON's scalars as they are."""

    def keeps_order(self) -> bool:
        """Whether it gives keys back as they were added, and not sorted."""
        return True

    def dumps(self, value: Any) -> bytes:
        return self.dump_session({"v": value})

    def loads(self, payload: bytes) -> Any:
        return self.load_session(payload)["v"]


class DropInEncoding(Encoding):
    """The drop-in: values come back as the framework's serializer would give them.

    What it gives is stored as any value of ``/user`` is, so other apps and the tools can read it.
    Only a value that cannot be stored so is kept in the serializer's own form.
    """

    def __init__(
        self, runtime: Shared, convert: Callable[[Any], Any], serializer: SessionSerializer
    ) -> None:
        super().__init__(runtime, convert)
        self._serializer = serializer
        self._config = runtime.memory("config")[0]

    def decode(self, record: bytes) -> Any:
        """``NO_VALUE`` for what can no longer be read, such as an object whose class has gone."""
        try:
            return self._runtime.codecs["user"].decode(record)
        except StoreError as error:
            if record.startswith(SEALED):  # With its key put back, it will open again.
                raise
            logger.warning("A value of the session counts as missing, since %s", error)
            return NO_VALUE

    def encode(self, value: Any) -> bytes:
        serializer, runtime = self._serializer, self._runtime
        named = self._config["zoneSerializers"]["user"]
        if type(named) is not list or serializer not in named:
            return super().encode(value)
        codec = runtime.codecs["user"]
        if type(value) in _JSON_SCALARS and serializer.is_json():
            return codec.encode(value)
        codec.check_limits(value)
        payload = serializer.dumps(value)
        try:
            return codec.encode(serializer.loads(payload))
        except UnsupportedDataType:
            if len(payload) > (most := runtime.settings.max_value_size):
                raise LimitExceeded(f"the value is over {most} bytes; see max_value_size") from None
            return f"{serializer.name}:".encode() + payload

    def stored_name(self, name: Any) -> Any:
        serializer = self._serializer
        (stored,) = serializer.load_session(serializer.dump_session({name: None}))
        return stored if type(stored) in EXACT_TYPES else str(stored)
