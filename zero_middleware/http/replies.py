"""Responses that do not come from the application."""

import logging
from collections.abc import Iterable
from http import HTTPStatus
from typing import Any, NamedTuple

from .headers import Headers, for_no_body

BODILESS = (204, 205, 304)
PLAIN_TEXT = ("Content-Type", "text/plain; charset=utf-8")

logger = logging.getLogger("zero_middleware")


class Reply(NamedTuple):
    """A response that did not come from the application, in no framework's terms."""

    status: int
    headers: Headers
    #: Bytes, a binary file, or an iterable of bytes.
    body: bytes | Iterable[bytes]


def reason(status: int) -> str:
    return HTTPStatus(status).phrase if status in HTTPStatus._value2member_map_ else "Unknown"


def plain_reply(status: int, headers: Iterable[tuple[str, str]] = ()) -> Reply:
    """A reply that says no more than its status."""
    if status in BODILESS:
        return Reply(status, for_no_body(status, [PLAIN_TEXT, *headers]), b"")
    return text_reply(status, f"{status} {reason(status)}\n".encode(), headers)


def text_reply(status: int, body: Any, headers: Iterable[tuple[str, str]] = ()) -> Reply:
    length = [("Content-Length", str(len(body)))] if isinstance(body, bytes) else []
    return Reply(status, [PLAIN_TEXT, *length, *headers], body)


def close_body(body: object) -> None:
    if hasattr(body, "close"):
        body.close()


def unavailable_reply(error: BaseException) -> Reply:
    """Log a store error or a lock timeout that the application let through, and answer it."""
    logger.error("The request was answered with 503.", exc_info=error)
    return plain_reply(503, [("Retry-After", "1")])
