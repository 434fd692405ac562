"""Values in PostgreSQL's binary format."""

from collections.abc import Collection
from struct import Struct
from typing import Any

FLOAT8 = Struct("!d")
INT8 = Struct("!q")
TRUE, FALSE = b"\1", b"\0"

_ARRAY = Struct("!5i")  # Dimensions, whether there may be nulls, the type, the size, first index.
_BYTEA = 17
OF_INT8, OF_FLOAT8 = 20, 701
_NULL = b"\xff" * 4


def array(items: Collection[bytes | None], kind: int = _BYTEA) -> bytes:
    """A ``bytea[]``, or an array of values of another kind that are already packed."""
    parts = [_ARRAY.pack(1, 1, kind, len(items), 1)]
    for item in items:
        parts += (_NULL,) if item is None else (len(item).to_bytes(4), item)
    return b"".join(parts)


def names(items: Collection[str]) -> bytes:
    """Text as a ``bytea[]``."""
    return array([item.encode() for item in items])


def column(result: Any, index: int = 0) -> list[Any]:
    """Bytes, or None for a null, from each row."""
    return [result.get_value(row, index) for row in range(result.ntuples)]
