"""``/request/output``: the body that an event handler answers with."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from werkzeug.wsgi import ClosingIterator

from ..errors import InvalidOperation, UnsupportedDataType, blaming

BLOCK = 64 << 10


def refuse_output() -> None:
    with blaming("/request/output"):
        raise InvalidOperation(
            "only a requestBegin, secure or method handler can answer through this, and only while"
            " it runs; a view returns its body"
        )


class Output(io.BytesIO):
    """Text is written as UTF-8."""

    #: Whether it is too late, or too early, for a write to be sent.
    sealed = False

    def write(self, data: Any, /) -> int:
        if self.sealed:
            refuse_output()
        return super().write(_encoded(data))

    def writelines(self, lines: Iterable[Any], /) -> None:
        for line in lines:
            self.write(line)


def checked_output(value: Any) -> Any:
    """What the key holds once ``value`` is put there."""
    if isinstance(value, str | bytes | bytearray | memoryview):
        output = Output()
        output.write(value)
        return output
    if isinstance(value, Mapping) or not isinstance(value, Iterable):
        raise UnsupportedDataType("the output is text, bytes, a file or an iterable of bytes")
    return value


def body_of(output: Any) -> bytes | Iterable[bytes]:
    """Bytes, a file that is safe to hand to ``sendfile``, or else chunks of bytes."""
    if isinstance(output, Output):
        return output.getvalue()
    if isinstance(output, list | tuple):
        return [_encoded(chunk) for chunk in output]
    if hasattr(output, "read") and _is_whole_file(output):
        file: Iterable[bytes] = output
        return file
    chunks = _blocks(output) if hasattr(output, "read") else output
    return ClosingIterator(map(_encoded, chunks), getattr(output, "close", None))


def _is_whole_file(file: Any) -> bool:
    """Whether its descriptor gives the bytes that ``read`` would.

    Servers send from the descriptor, which knows nothing of a buffer or of a decompressor around
    it, and some start at its beginning wherever it stands.
    """
    raw = file.raw if type(file) in (io.BufferedReader, io.BufferedRandom) else file
    with suppress(OSError, ValueError):  # A pipe has no position.
        return type(raw) is io.FileIO and file.tell() == os.lseek(raw.fileno(), 0, os.SEEK_CUR) == 0
    return False


def _blocks(file: Any) -> Iterator[Any]:
    while block := file.read(BLOCK):
        yield block


def _encoded(chunk: Any) -> Any:
    return chunk.encode() if isinstance(chunk, str) else chunk
