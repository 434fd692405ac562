"""What has been put in ``/request``."""

import io
from collections.abc import Iterable
from typing import Any

from .headers import Headers, cookie_line


class Output(io.BytesIO):
    """``/request/output``. Text is written as UTF-8."""

    def write(self, data: Any, /) -> int:
        return super().write(data.encode() if isinstance(data, str) else data)

    def writelines(self, lines: Iterable[Any], /) -> None:
        for line in lines:
            self.write(line)


class Outgoing:
    """Values are checked before they get here."""

    def __init__(self) -> None:
        self.status: int | None = None
        #: By lower-case name: the name as first written, and its values.
        self.headers: dict[str, tuple[str, list[str]]] = {}
        self.cookies: dict[str, Any] = {}
        self.output: Any = Output()
        #: Every other key: those put, those deleted (as ``NO_VALUE``), and those already parsed.
        self.values: dict[str, Any] = {}

    def lines(self) -> Headers:
        lines = [(name, value) for name, values in self.headers.values() for value in values]
        return lines + [("Set-Cookie", cookie_line(*cookie)) for cookie in self.cookies.items()]
