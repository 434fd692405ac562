"""How the values of a framework's session become records."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import LimitExceeded, UnsupportedDataType
from ..serializers import EXACT_TYPES
from ..zones.shared import Shared

_OWN = b"msgpack:"
_JSON_SCALARS = frozenset({str, int, bool, type(None)})


class Values:
    """Values keep their types, as through ``request.gc``.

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
            return codec.encode(self._plain(value, self._runtime.settings.max_depth))

    def keep(self, value: Any) -> bytes:
        """The record of a value that has already been through a serializer."""
        try:
            return self._runtime.codecs["user"].encode(value)
        except UnsupportedDataType:
            return self.encode(value)

    def is_unchanged(self, value: Any, record: bytes) -> bool:
        """A quick test, which may miss."""
        try:
            return self._runtime.codecs["user"].encode(value) == record
        except (UnsupportedDataType, LimitExceeded):
            return False

    def are_same(self, record: bytes, base: bytes) -> bool:
        """Equal values need not give equal records: sets, or another serializer's."""
        before = self.decode(base)
        if record.startswith(_OWN) and base.startswith(_OWN) and self.decode(record) != before:
            return False
        return record == self.encode(before)

    def name(self, name: Any) -> str:
        """What a key that is not text comes back as."""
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

    def dumps(self, value: Any) -> bytes:
        return self.dump_session({"v": value})

    def loads(self, payload: bytes) -> Any:
        return self.load_session(payload)["v"]


class FrameworkValues(Values):
    """Values come back as the framework's serializer would give them.

    What it gives is stored as any value of ``/user`` is, so other apps and the tools can read it.
    Only a value that cannot be stored so is kept in the serializer's own form.
    """

    def __init__(
        self, runtime: Shared, convert: Callable[[Any], Any], serializer: SessionSerializer
    ) -> None:
        super().__init__(runtime, convert)
        self._serializer = serializer
        self._config = runtime.memory("config")[0]

    def encode(self, value: Any) -> bytes:
        serializer, runtime = self._serializer, self._runtime
        named = self._config["zoneSerializers"]["user"]
        if type(named) is not list or serializer not in named:
            return super().encode(value)
        codec = runtime.codecs["user"]
        if type(value) in _JSON_SCALARS and serializer.is_json():
            return codec.encode(value)
        payload = serializer.dumps(value)
        try:
            return codec.encode(serializer.loads(payload))
        except (UnsupportedDataType, LimitExceeded):
            if len(payload) > (most := runtime.settings.max_value_size):
                raise LimitExceeded(f"the value is over {most} bytes; see max_value_size") from None
            return f"{serializer.name}:".encode() + payload

    def name(self, name: Any) -> str:
        serializer = self._serializer
        return str(*serializer.load_session(serializer.dump_session({name: None})))
