"""Validators, and validation by hand from within a view or a handler."""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from email.utils import format_datetime
from uuid import UUID

from ..context.current import get_gc
from ..errors import UnsupportedDataType
from ..http.headers import Headers
from ..http.preconditions import READS, Moment, Validators, entity_tag, evaluate, to_second
from ..lifecycle.exchange import Exchange, exchange_of

logger = logging.getLogger("zero_middleware")

_SCALARS = (type(None), bool, int, float, str, date, time, timedelta, Decimal, UUID)


def compute_etag(*parts: object) -> str:
    """A bare tag that is the same in every process, and differs whenever ``parts`` do."""
    return _digest(parts).hex()[:32]


def _digest(value: object) -> bytes:
    """Each part is hashed with its kind, so neither boundaries nor types can blur."""
    chunks: Iterator[bytes] | list[bytes | bytearray | memoryview]
    if isinstance(value, bytes | bytearray | memoryview):
        kind, chunks = "bytes", [value]
    elif isinstance(value, list | tuple):
        kind, chunks = "list", map(_digest, value)
    elif isinstance(value, Mapping):
        kind, chunks = "map", iter(sorted(map(_digest, value.items())))
    elif isinstance(value, set | frozenset):
        kind, chunks = "set", iter(sorted(map(_digest, value)))
    elif isinstance(value, _SCALARS):
        kind = next(each.__name__ for each in _SCALARS if isinstance(value, each))
        chunks = [str(value).encode(errors="surrogatepass")]
    else:
        raise UnsupportedDataType(
            f"compute_etag cannot hash a {type(value).__name__} the same in every process; pass"
            " its id and version"
        )
    digest = hashlib.sha256(f"{kind}:".encode())
    for chunk in chunks:
        digest.update(chunk)
    return digest.digest()


def http_date(moment: Moment) -> str:
    """``Wed, 22 May 1996 12:06:00 GMT``, from a datetime (UTC if naive) or a timestamp."""
    return format_datetime(to_second(moment), usegmt=True)


def set_etag(tag: str) -> None:
    """Set the response's ``ETag`` to a bare, quoted or weak tag."""
    get_gc().zput("/request/headers/out/ETag", entity_tag(tag))


def validator_headers(current: Validators) -> Headers:
    headers = [("ETag", current.etag)] if current.etag is not None else []
    return headers + ([("Last-Modified", http_date(current.modified))] if current.modified else [])


def verdict(exchange: Exchange, current: Validators) -> int | None:
    """304 or 412 for this request, or None if it should go ahead."""
    source, settings = exchange.source, exchange.runtime.settings
    method = source.fact("method") or ""
    now, mode = settings.clock(), settings.validation_mode
    status = evaluate(method, source.header, current, now, mode)
    lenient = current._replace(accept_weak=True)
    if status == 412 and evaluate(method, source.header, lenient, now, mode) != 412:
        logger.warning(
            "%s %r got 412 only because its ETag is weak, as nginx and GZipMiddleware make it when"
            " they compress. To take such tags, pass accept_weak=True.",
            method,
            source.fact("path"),
        )
    return status


def validate(
    etag: str | None = None, last_modified: Moment | None = None, *, accept_weak: bool = False
) -> bool:
    """Whether the request's preconditions hold. If not, ``/request/status`` is 304 or 412.

    On GET and HEAD, the validators also become the response's headers.
    """
    gc = get_gc()
    exchange = exchange_of(gc)
    now = exchange.runtime.settings.clock()
    current = Validators.of(etag, last_modified, accept_weak).as_of(now)
    status = verdict(exchange, current)
    if status == 304:
        current = current.as_cached(exchange.source.header)
    if gc.zget("/request/method") in READS:
        gc.zputs("/request/headers/out", dict(validator_headers(current)))
    if status is not None:
        gc.zput("/request/status", status)
    return status is None
