"""Values to records and back. A record is ``<serializer name>:<payload>``."""

import json
import pickle
from collections import deque
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import fields, is_dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from itertools import chain
from typing import Any, Protocol
from uuid import UUID
from zoneinfo import ZoneInfo

import msgpack
from markupsafe import Markup

from .errors import LimitExceeded, StoreError, UnsupportedDataType

#: How a record starts that ``encryption_keys`` has sealed.
SEALED = b"sealed:"


class Serializer(Protocol):
    """What ``/config/zoneSerializers`` takes. ``name`` is written into every record."""

    name: str

    def dumps(self, value: Any, /) -> bytes: ...

    def loads(self, payload: bytes, /) -> Any: ...


def _moment_parts(value: datetime | time) -> list[Any]:
    if isinstance(value.tzinfo, ZoneInfo) and value.tzinfo.key:
        return [value.replace(tzinfo=None).isoformat(), value.fold, value.tzinfo.key]
    return [value.isoformat(), value.fold]


def _moment(kind: type[datetime] | type[time], parts: list[Any]) -> datetime | time:
    text, fold, *zone = parts
    value = kind.fromisoformat(text).replace(fold=fold)
    return value.replace(tzinfo=ZoneInfo(zone[0])) if zone else value


# Stored format: a value that MessagePack lacks is an array whose first item is an empty
# extension with the code below. Arrays rather than extension payloads, since each nested
# payload would need an unpacker of its own on the C stack.
_EXTENSIONS: dict[type, tuple[int, Callable[[Any], Any], Callable[[list[Any]], Any]]] = {
    tuple: (1, list, tuple),
    set: (2, list, set),
    frozenset: (3, list, frozenset),
    int: (4, lambda n: [hex(n)], lambda parts: int(parts[0], 16)),
    datetime: (5, _moment_parts, lambda parts: _moment(datetime, parts)),
    date: (6, lambda d: [d.isoformat()], lambda parts: date.fromisoformat(parts[0])),
    time: (7, _moment_parts, lambda parts: _moment(time, parts)),
    timedelta: (8, lambda d: [d.days, d.seconds, d.microseconds], lambda p: timedelta(*p)),
    Decimal: (9, lambda d: [str(d)], lambda parts: Decimal(parts[0])),
    UUID: (10, lambda u: [u.bytes], lambda parts: UUID(bytes=parts[0])),
    Markup: (11, lambda m: [str(m)], lambda parts: Markup(parts[0])),
}
_BUILDERS = {code: build for code, _, build in _EXTENSIONS.values()}
_JSON_TYPES = frozenset({type(None), bool, int, float, str, list, dict})
_CONTAINERS = frozenset({list, dict, tuple, set, frozenset})
EXACT_TYPES = _JSON_TYPES | {bytes, *_EXTENSIONS}


def _take_apart(value: object) -> list[Any]:
    code, parts, _ = _EXTENSIONS[type(value)]
    return [msgpack.ExtType(code, b""), *parts(value)]


def _rebuild(items: list[Any]) -> Any:
    if items and type(items[0]) is msgpack.ExtType:
        return _BUILDERS[items[0].code](items[1:])
    return items


#: How the records start that hold neither a map, an array nor an extension.
_SCALAR_STARTS = frozenset(
    b"msgpack:%c" % byte
    for byte in (*range(0x80), *range(0xA0, 0xC7), *range(0xCA, 0xD4), 0xD9, 0xDA)
)


def _text_payload(text: bytes) -> bytes:
    """MessagePack's form of text under 64 KiB. Making a packer costs several times as much."""
    if (length := len(text)) < 32:
        return b"%c%b" % (0xA0 + length, text)
    return (
        b"\xd9%c%b" % (length, text) if length < 256 else b"\xda%b%b" % (length.to_bytes(2), text)
    )


class _MessagePack:
    name = "msgpack"

    @staticmethod
    def dumps(value: Any) -> bytes:
        packer = msgpack.Packer(
            default=_take_apart, strict_types=True, unicode_errors="surrogatepass", buf_size=512
        )
        payload: bytes = packer.pack(value)
        return payload

    loads = staticmethod(
        partial(
            msgpack.unpackb,
            list_hook=_rebuild,
            strict_map_key=False,
            unicode_errors="surrogatepass",
        )
    )


class _JSON:
    name = "json"

    def dumps(self, value: Any) -> bytes:
        text = json.dumps(value, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
        return text.encode(errors="surrogatepass")

    def loads(self, payload: bytes) -> Any:
        return json.loads(payload.decode(errors="surrogatepass"))


class _Pickle:
    name = "pickle"

    def dumps(self, value: Any) -> bytes:
        return pickle.dumps(value, protocol=5)

    def loads(self, payload: bytes) -> Any:
        return pickle.loads(payload)


BUILT_IN_SERIALIZERS: dict[str, Serializer] = {
    "msgpack": _MessagePack(),
    "json": _JSON(),
    "pickle": _Pickle(),
}


def _parts(value: Any) -> Iterable[Any] | None:
    """What a framework's serializer would find inside ``value``. None if it has no inside."""
    if isinstance(value, dict):
        return chain(value, value.values())
    if isinstance(value, list | tuple | set | frozenset | deque):
        return value
    if is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, each.name, None) for each in fields(value)]
    return None


class Codec:
    """One zone's serializers and limits. The first serializer writes, and all of them read."""

    def __init__(self, serializers: Sequence[Serializer], max_size: int, max_depth: int) -> None:
        self._writer = serializers[0]
        self._label = f"{self._writer.name}:".encode()
        self._types = {"msgpack": EXACT_TYPES, "json": _JSON_TYPES}.get(self._writer.name)
        # Reading these two runs no code, so they stay readable whatever is configured.
        safe = BUILT_IN_SERIALIZERS["msgpack"], BUILT_IN_SERIALIZERS["json"]
        self._readers = {each.name.encode(): each for each in (*safe, *serializers)}
        self._max_size = max_size
        self._short = min(max_size - 3, 0xFFFF) // 4
        self._max_depth = max_depth

    def encode(self, value: Any) -> bytes:
        if type(value) is str and self._label == b"msgpack:" and len(value) < self._short:
            return b"msgpack:" + _text_payload(value.encode(errors="surrogatepass"))
        if type(value) is not str or len(value) > self._max_size:
            self._inspect((value,), self._max_depth, self._max_size)
        try:
            payload = self._writer.dumps(value)
            record = self._label + payload
        except Exception as error:
            raise UnsupportedDataType(
                f"the {self._writer.name} serializer cannot store this value: {error}"
            ) from error
        if len(payload) > self._max_size:
            raise self._too_large()
        return record

    def check_limits(self, value: Any) -> None:
        """Refuse a value of any type that is past the limits, before other code goes through it."""
        self._measure(value, self._max_depth, {})

    def _measure(self, value: Any, room: int, known: dict[int, tuple[int, int]]) -> tuple[int, int]:
        """Its depth, and a lower bound of its size. A part that occurs twice is measured once."""
        if isinstance(value, str | bytes):
            return 0, len(value)
        if (parts := _parts(value)) is None:
            return 0, 0
        if id(value) not in known and room:
            measures = [self._measure(part, room - 1, known) for part in parts]
            deepest = max((depth for depth, _ in measures), default=0)
            known[id(value)] = deepest + 1, sum(size or 1 for _, size in measures)
        depth, size = known.get(id(value), (1, 0))
        if depth > room:
            raise self._too_deep()
        if size > self._max_size:
            raise self._too_large()
        return depth, size

    def decode(self, record: bytes) -> Any:
        if record[:9] in _SCALAR_STARTS:
            try:  # Most values are text or numbers, and the unpacker's options are slow to pass.
                return msgpack.unpackb(record[8:])
            except ValueError:
                pass
        name, _, payload = record.partition(b":")
        reader = self._readers.get(name)
        if reader is None and record.startswith(SEALED):
            raise StoreError(
                "the value is encrypted, and none of encryption_keys opens it; put back the key"
                " that sealed it"
            )
        if reader is None:
            raise StoreError(
                f"the record is corrupt, or its serializer {name[:40].decode('latin-1')!r} is not"
                " listed for this zone in /config/zoneSerializers"
            )
        try:
            return reader.loads(payload)
        except Exception as error:
            raise StoreError(
                f"the record cannot be read ({type(error).__name__}); zput or zdelete replaces it"
            ) from error

    def _inspect(self, items: Any, depth: int, room: int) -> int:
        """Refuse a value before serializing it. ``room`` counts down a lower bound of its size."""
        for item in items:
            kind = type(item)
            if self._types is not None and kind not in self._types:
                raise self._unsupported(f"a value of type {kind.__qualname__}")
            if kind is str or kind is bytes:
                room -= len(item)
            elif kind in _CONTAINERS:
                room = self._inspect_container(item, depth, room - len(item))
            if room < 0:
                raise self._too_large()
        return room

    def _inspect_container(self, value: Collection[Any], depth: int, room: int) -> int:
        if depth == 0:
            raise self._too_deep()
        if not isinstance(value, dict):
            return self._inspect(value, depth - 1, room)
        if self._types is _JSON_TYPES and any(type(key) is not str for key in value):
            raise self._unsupported("a map whose keys are not text")
        return self._inspect(chain(value, value.values()), depth - 1, room)

    def _unsupported(self, what: str) -> UnsupportedDataType:
        return UnsupportedDataType(
            f"the {self._writer.name} serializer cannot store {what}; convert it, or choose"
            " another in /config/zoneSerializers"
        )

    def _too_deep(self) -> LimitExceeded:
        return LimitExceeded(
            f"the value is nested over {self._max_depth} deep, or contains itself; see max_depth"
        )

    def _too_large(self) -> LimitExceeded:
        return LimitExceeded(f"the value is over {self._max_size} bytes; see max_value_size")
