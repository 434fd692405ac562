"""Lets both the application and ``/request`` read a body that the server delivers once."""

import io
import tempfile
from collections.abc import Callable
from typing import IO, Any, BinaryIO, Protocol

from ..errors import InvalidOperation

_IN_MEMORY = 500 * 1024

#: Makes the framework's error for a 400, from its cause.
Malformed = Callable[[str], Exception]


class _Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class SharedBody:
    """Keeps what one reader has taken for the next, in memory and then in a temporary file.

    What the application reads is kept only up to ``limit``, so that a large upload which
    ``/request`` never asks for is not buffered. ``length`` is None where the stream ends itself.
    """

    def __init__(self, stream: _Readable, length: int | None, declared: int, limit: int) -> None:
        self._stream = stream
        self._length = length
        self._declared = declared
        self._limit = limit if declared <= limit else 0
        self._kept: IO[bytes] = io.BytesIO()
        self._kept_size = 0
        self._taken = 0

    def reader(self, keep: bool = True, malformed: Malformed | None = None) -> BinaryIO:
        """A stream from the start of the body. With ``keep``, all that it reads is kept.

        With ``malformed``, a body that breaks off raises that, in place of the server's error.
        """
        return io.BufferedReader(_Cursor(self, keep, malformed))

    def read_at(self, position: int, size: int, keep: bool, malformed: Malformed | None) -> bytes:
        if position < self._kept_size:
            self._kept.seek(position)
            return self._kept.read(size)
        if position < self._taken:
            raise InvalidOperation(
                "the application has read this body, which was too large to keep; read it through"
                " /request first, or raise max_body_size"
            )
        if self._length is not None:
            size = min(size, self._length - self._taken)
        data = self._take(size, malformed) if size > 0 else b""
        if self._kept_size == self._taken and (keep or self._taken + len(data) <= self._limit):
            self._keep(data)
        elif data:
            self.close()
        self._taken += len(data)
        return data

    def _take(self, size: int, malformed: Malformed | None) -> bytes:
        if malformed is None:
            return self._stream.read(size)
        try:
            data = self._stream.read(size)
        except OSError as error:
            raise malformed("The body broke off.") from error
        if not data and self._taken < self._declared:
            raise malformed("The body is shorter than its Content-Length.")
        return data

    def _keep(self, data: bytes) -> None:
        if self._kept_size + len(data) > _IN_MEMORY and isinstance(self._kept, io.BytesIO):
            start, self._kept = self._kept.getvalue(), tempfile.TemporaryFile()  # noqa: SIM115
            self._kept.write(start)
        self._kept.seek(self._kept_size)
        self._kept_size += self._kept.write(data)

    def close(self) -> None:
        """Remove the temporary file. A small body stays readable, for tests to look at."""
        if not isinstance(self._kept, io.BytesIO):
            self._kept.close()
            self._kept, self._kept_size = io.BytesIO(), 0


class _Cursor(io.RawIOBase):
    def __init__(self, body: SharedBody, keep: bool, malformed: Malformed | None) -> None:
        self._body = body
        self._malformed = malformed
        self._keep = keep
        self._position = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._body.read_at(self._position, len(buffer), self._keep, self._malformed)
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
