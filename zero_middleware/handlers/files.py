"""Static files."""

import mimetypes
import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from werkzeug.http import parse_range_header
from werkzeug.utils import get_content_type
from werkzeug.wsgi import ClosingIterator

from ..conditional.validation import compute_etag, validate
from ..context import GlobalContext
from ..http.output import BLOCK
from ..http.preconditions import parse_date, to_second
from .folders import FolderResolver


class FileServer(FolderResolver):
    """Serves the first matching file, with validators, ranges and sendfile. Never a script."""

    def _handler(self, gc: GlobalContext, file: Path) -> object:
        scripts = {".py", ".pyc", ".pyo", *map(str.lower, gc._scope.runtime.interpreters)}
        # Any suffix, with what editors add, so that "a.py.bak" and "a.py~" stay private too.
        suffixes = {suffix.lower().rstrip("~#") for suffix in file.suffixes}
        return None if scripts & suffixes else _File(file)


class _File:
    def __init__(self, path: Path) -> None:
        self._path = path

    def on_get(self, gc: GlobalContext) -> None:
        with ExitStack() as unless_sent:
            file = unless_sent.enter_context(self._path.open("rb"))
            stat = os.fstat(file.fileno())
            size, tag = stat.st_size, compute_etag(stat.st_mtime_ns, stat.st_size)
            if "/request/headers/out/Cache-Control" not in gc:
                gc["/request/headers/out/Cache-Control"] = "no-cache"
            if not validate(tag, stat.st_mtime):
                return
            headers = {"Accept-Ranges": "bytes", "X-Content-Type-Options": "nosniff"}
            part = _wanted_part(gc, size, tag, stat.st_mtime)
            if part is not None and not part:
                gc["/request/headers/out/Content-Range"] = f"bytes */{size}"
                gc["/request/status"] = 416
                return
            if part:
                headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size}"
                gc["/request/status"] = 206
            headers["Content-Length"] = str(len(part) if part else size)
            gc.zputs("/request/headers/out", {**headers, "Content-Type": self._content_type()})
            gc["/request/output"] = ClosingIterator(_read(file, part), file.close) if part else file
            unless_sent.pop_all()

    def _content_type(self) -> str:
        kind, encoding = mimetypes.guess_type(self._path.name)
        return (
            get_content_type(kind, "utf-8") if kind and not encoding else "application/octet-stream"
        )


def _wanted_part(gc: GlobalContext, size: int, tag: str, modified: float) -> range | None:
    """The bytes to send: None for all, and empty if none of those asked for exist (RFC 9110 14)."""
    try:
        wanted = parse_range_header(gc.zget("/request/headers/in/Range"))
    except ValueError:
        return None
    if not wanted or wanted.units != "bytes" or len(wanted.ranges) != 1:
        return None
    if gc["/request/method"] != "GET" or size == 0:
        return None
    version = gc.zget("/request/headers/in/If-Range", f'"{tag}"').strip()
    now = gc._scope.runtime.settings.clock()
    if version != f'"{tag}"' and parse_date(version, now) != to_second(modified):
        return None
    start, stop = wanted.ranges[0]
    return range(size)[start:stop]


def _read(file: BinaryIO, part: range) -> Iterator[bytes]:
    file.seek(part.start)
    for start in part[::BLOCK]:
        yield file.read(min(BLOCK, part.stop - start))
