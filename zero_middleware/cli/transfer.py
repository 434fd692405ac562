"""A whole store as a file of JSON lines, for backups and for moving to another store.

The first line names the format and the last counts the records, so a file that was cut short
is noticed. Each line between has a ``bucket``, when it ``expires``, and ``records`` in Base64.
"""

import io
import json
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

from ..errors import StoreError
from ..sessions.state import STATE
from ..stores import Change, Outcome, Store
from ..stores.base import FORMAT_VERSION, check_format

_FORMAT = "zero-middleware-export"
_BATCH = 100
#: In seconds since the epoch: past any real expiry, and within what every store can count to.
_LAST_MOMENT = 1e11
#: The most that ``max_uri_length`` can be.
_LONGEST_NAME = 1 << 16
_MALFORMED = (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError)

#: Called with the number of records just handled.
Progress = Callable[[int], None]


class _Batch(NamedTuple):
    bucket: str
    expires: float | None
    records: dict[str, bytes]


def export_store(store: Store, file: IO[bytes], now: Callable[[], float], step: Progress) -> int:
    """Write every namespace's records, and return how many."""

    def write(line: object) -> None:
        file.write(json.dumps(line).encode() + b"\n")

    write({"format": _FORMAT, "version": FORMAT_VERSION})
    count = 0
    for bucket, ttl in store.buckets():
        if bucket.startswith("line:") and bucket.count(":") > 2:  # Who is waiting for a turn.
            continue
        expires = None if ttl is None else now() + ttl
        for records in [store.read_all(bucket)] if ttl is not None else _batches(store, bucket):
            encoded = {key: b64encode(record).decode() for key, record in records.items()}
            write({"bucket": bucket, "expires": expires, "records": encoded})
            count += len(records)
            step(len(records))
    write({"count": count})
    return count


def _batches(store: Store, bucket: str) -> Iterator[dict[str, bytes]]:
    keys = store.keys(bucket, "")
    for start in range(0, len(keys), _BATCH):
        batch = keys[start : start + _BATCH]
        found = zip(batch, store.read(bucket, batch), strict=True)
        yield {key: record for key, record in found if record is not None}


def import_store(
    store: Store, file: IO[bytes], now: Callable[[], float], step: Progress, overwrite: bool
) -> tuple[int, int]:
    """Check the whole file, then load it. Returns the records loaded, and those left as they were.

    A session that the store already knows is never replaced, so one that has ended stays ended.
    """
    for _ in _read(file):
        step(0)
    loaded = kept = 0
    for bucket, expires, records in _read(file):
        ttl = None if expires is None else expires - now()
        if not records or (ttl is not None and ttl <= 0):
            continue
        if ttl is not None and STATE in records:
            change = Change(dict(records), ttl=ttl, expect={STATE: None})
            skipped = 0 if store.commit(bucket, change) is Outcome.DONE else len(records)
        else:
            skipped = _merge(store, bucket, records, ttl, overwrite)
        loaded += len(records) - skipped
        kept += skipped
        step(len(records))
    return loaded, kept


def _merge(
    store: Store, bucket: str, records: dict[str, bytes], ttl: float | None, overwrite: bool
) -> int:
    """Load records, and return how many were left out because the store has another value."""
    change = Change(dict(records), ttl=ttl, expect={} if overwrite else dict.fromkeys(records))
    if store.commit(bucket, change) is Outcome.DONE:
        return 0
    if len(records) == 1:
        return list(store.read(bucket, list(records))) != list(records.values())
    return sum(_merge(store, bucket, {key: record}, ttl, False) for key, record in records.items())


@contextmanager
def _as_text(file: IO[bytes]) -> Iterator[IO[str]]:
    file.seek(0)
    encoding = json.detect_encoding(file.read(4))  # PowerShell's ">" writes UTF-16.
    file.seek(0)
    text = io.TextIOWrapper(file, encoding)
    try:
        yield text
    finally:
        text.detach()


def _read(file: IO[bytes]) -> Iterator[_Batch]:
    number = count = 0
    begun, declared = False, None
    with _as_text(file) as text:
        try:
            for number, line in enumerate(text, 1):  # noqa: B007
                if not (line := line.strip().strip("\ufeff\x1a")):
                    continue
                entry = json.loads(line)
                if not begun:
                    if entry["format"] != _FORMAT:
                        raise ValueError
                    check_format(str(entry["version"]).removesuffix(".0")[:20], "the export")
                    begun = True
                elif "count" in entry:
                    declared = entry["count"]
                else:
                    batch = _batch(**entry)
                    count += len(batch.records)
                    yield batch
        except UnicodeDecodeError:
            raise _refusal(
                "the file is not UTF-8 or UTF-16 text; unpack a compressed one"
            ) from None
        except _MALFORMED:
            raise _refusal(f"line {max(number, 1)} is not part of a zero export") from None
    if declared != count:
        raise _refusal("the export is incomplete: its last line does not count its records")


def _refusal(cause: str) -> StoreError:
    return StoreError(f"{cause}. Nothing was imported.")


def _batch(bucket: str, expires: float | None, records: dict[str, str]) -> _Batch:
    """Raises unless a store can take it, so that none fails with the file half loaded."""
    if not bucket or b"\0" in "".join([bucket, *records]).encode():
        raise ValueError
    if max(map(len, [bucket, *records])) > _LONGEST_NAME:
        raise ValueError
    if expires is not None and not abs(expires := float(expires)) < _LAST_MOMENT:
        raise ValueError
    decoded = {key: b64decode(record, validate=True) for key, record in records.items()}
    return _Batch(bucket, expires, decoded)
