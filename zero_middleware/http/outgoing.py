"""What has been put in ``/request``, and how much of it suits the response that is sent."""

import io
from typing import Any

from .caching import dated_by, for_error
from .headers import BODY_HEADERS, Headers, cookie_line, for_no_body, merge, values_of, without
from .output import Output, body_of, checked_output, refuse_output
from .replies import BODILESS, Reply, close_body, plain_reply, text_reply


class Outgoing:
    """Values are checked before they get here."""

    status: int | None = None
    _output: Any = None
    # Whether a handler is running whose output would be sent.
    _takes_output = False
    _failed = False
    # The status of a handler's reply, and the headers that went with it. From then on they are
    # the framework's to change, as a compressor does.
    _replied: int | None = None
    _handed_over: frozenset[str] = frozenset()
    # The headers that were put when the response was already known to be an error.
    _for_error: frozenset[str] = frozenset()

    def __init__(self) -> None:
        #: By lower-case name: the name as first written, and its values.
        self.headers: dict[str, tuple[str, list[str]]] = {}
        self.cookies: dict[str, Any] = {}
        #: Every other key: those put, those deleted (as ``NO_VALUE``), and those already parsed.
        self.values: dict[str, Any] = {}

    def put_header(self, name: str, values: list[str]) -> None:
        key = name.lower()
        self.headers[key] = name, values
        if key in self._handed_over:
            self._handed_over -= {key}
        if self._failed or (self.status or 0) >= 400:
            self._for_error |= {key}

    def fail(self, status: int | None) -> None:
        """The application raised, so its status and what it said of its body no longer hold."""
        self.status, self._replied = status, None
        if not self._failed:
            self._failed, self._for_error = True, frozenset()
            self._forget_body()

    def _forget_body(self) -> None:
        for name in (*BODY_HEADERS, "content-disposition"):
            self.headers.pop(name, None)

    # A handler's answer

    @property
    def output(self) -> Any:
        if self._output is None:
            self._output = Output()
            self._output.sealed = not self._takes_output
        return self._output

    def checked_output(self, value: Any) -> Any:
        if not self._takes_output:
            refuse_output()
        return checked_output(value)

    def put_output(self, output: Any) -> None:
        self._output = output

    def take_output(self, takes: bool) -> None:
        self._takes_output = takes
        if isinstance(self._output, Output):
            self._output.sealed = not takes

    def discard_output(self) -> bool:
        """Let go of an output that will not be sent, and say whether there was one."""
        output = self._output
        if isinstance(output, Output):
            return bool(output.getvalue())
        close_body(output)
        return output is not None

    def close_file(self) -> None:
        """Flask-Compress reads a response's file, and leaves it open."""
        if isinstance(self._output, io.IOBase) and not isinstance(self._output, Output):
            self._output.close()

    def reply(self, head: bool) -> Reply:
        """The response that the handlers have made."""
        status = self._replied = self.status or 200
        if status in BODILESS:
            self.discard_output()
            self._forget_body()
            return plain_reply(status)
        body = body_of(self.output)
        if status >= 400 and not body:
            self.headers.pop("content-length", None)
            self.headers.pop("content-encoding", None)
            return plain_reply(status)
        names = {*BODY_HEADERS, "etag"} if status < 300 else {*BODY_HEADERS}
        if head and body == b"":  # A framework would count the length as zero.
            names.remove("content-length")
        elif isinstance(body, bytes):
            self.headers.pop("content-length", None)
        described = [line for line in self._header_lines() if line[0].lower() in names]
        self._handed_over = frozenset(names)
        return Reply(status, merge(text_reply(status, body).headers, described), body)

    # The response

    def _header_lines(self) -> Headers:
        return [
            (name, value)
            for key, (name, values) in self.headers.items()
            if key not in self._handed_over
            for value in values
        ]

    def applied(self, given: int, headers: Headers, now: float) -> tuple[int, Headers]:
        """The application's status and headers, with these."""
        status = given if self.status in (None, self._replied) else self.status or given
        ours = self._header_lines()
        if status >= 400:
            headers = for_error(headers) if given < 400 else headers
            meant = self._for_error - {"etag", "last-modified"} if status < 500 else frozenset()
            ours = for_error(without(ours, meant)) + [h for h in ours if h[0].lower() in meant]
        elif "last-modified" in self.headers:
            ours = dated_by(now, ours)
        if "content-length" in self.headers and values_of(headers, "content-encoding"):
            ours = ours if "content-encoding" in self.headers else without(ours, ["content-length"])
        ours += [("Set-Cookie", cookie_line(*cookie)) for cookie in self.cookies.items()]
        headers = merge(headers, ours)
        # A 205 that the application itself gives has its body still.
        if status == self.status and status in BODILESS and not status == given == 205:
            headers = for_no_body(status, headers)
        return status, headers
