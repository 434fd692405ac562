"""Conditional requests, as plain functions over header values. Sections are RFC 9110's."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import NamedTuple

from ..errors import InvalidOperation, UnsupportedDataType

Moment = datetime | date | int | float
GetHeader = Callable[[str], str | None]

READS = ("GET", "HEAD")
#: These select no representation, so preconditions do not apply to them (13.2.1).
EXEMPT = ("OPTIONS", "TRACE", "CONNECT")

_OPAQUE = r'"[\x21\x23-\x7e\x80-\xff]*+"'
_TAG = re.compile(rf"(?:W/)?{_OPAQUE}")
_TAG_LIST = re.compile(rf"[ \t,]*+(?:{_TAG.pattern}[ \t]*+(?:,[ \t,]*+|\Z))*+")
#: What a compressor adds to a tag: ``:gzip`` in Flask-Compress, ``-gzip`` in Apache and Caddy.
_CODING = re.compile(r'[:-](?:gzip|br|zstd|deflate)"\Z')
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_DAY = "(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)"
_MONTH = f"(?P<month>{'|'.join(_MONTHS)})"
_TIME = r"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>[0-5]\d|60)"
_DATES = [  # 5.6.7: IMF-fixdate, RFC 850 and asctime.
    re.compile(form, re.ASCII)
    for form in (
        rf"{_DAY}, (?P<day>\d\d) {_MONTH} (?P<year>\d{{4}}) {_TIME} GMT",
        rf"(?:Mon|Tues|Wednes|Thurs|Fri|Satur|Sun)day, (?P<day>\d\d)-{_MONTH}-(?P<year>\d\d)"
        rf" {_TIME} GMT",
        rf"{_DAY} {_MONTH} (?P<day>[ \d]\d) {_TIME} (?P<year>\d{{4}})",
    )
]


def entity_tag(tag: object) -> str:
    """A bare, quoted or weak tag in the form that goes on the wire (8.8.3).

    What a tag cannot hold is percent-encoded, and so is ``%`` in such a tag.
    """
    if isinstance(tag, int) and not isinstance(tag, bool):
        tag = str(tag)
    if not isinstance(tag, str):
        raise UnsupportedDataType(f"an ETag is text, not {type(tag).__name__}; use compute_etag()")
    if _TAG.fullmatch(tag) and tag.isascii():
        return str.__str__(tag)
    weak, text = "", tag
    if quoted := re.fullmatch(r'(W/)?"(.*)"', tag, re.DOTALL):
        weak, text = quoted[1] or "", quoted[2]
    if not re.fullmatch(r"[\x21\x23-\x7e]*", text):
        raw = text.encode(errors="surrogatepass")
        text = "".join(chr(b) if 0x20 < b < 0x7F and b not in b'"%' else f"%{b:02X}" for b in raw)
    return f'{weak}"{text}"'


def to_second(moment: object) -> datetime:
    """A time in UTC, as exactly as an HTTP date can give it. A naive one is taken for UTC."""
    if isinstance(moment, datetime):
        aware = moment if moment.utcoffset() is not None else moment.replace(tzinfo=UTC)
        return aware.astimezone(UTC).replace(microsecond=0)
    if isinstance(moment, date):
        return datetime(moment.year, moment.month, moment.day, tzinfo=UTC)
    if isinstance(moment, bool) or not isinstance(moment, int | float):
        raise UnsupportedDataType(
            f"a modification time is a datetime or a timestamp, not {type(moment).__name__}"
        )
    try:
        return datetime.fromtimestamp(moment // 1, UTC)
    except (ValueError, OverflowError, OSError):
        raise InvalidOperation(f"{moment} is not a timestamp in seconds") from None


def parse_date(value: str | None, now: float) -> datetime | None:
    """None for anything but one valid HTTP date, since such a header is ignored (13.1.3)."""
    for form in _DATES:
        if found := form.fullmatch((value or "").strip(" \t")):
            year, month = int(found["year"]), _MONTHS.index(found["month"]) + 1
            if len(found["year"]) == 2:  # The latest such year that is at most 50 ahead.
                horizon = to_second(now).year + 50
                year = horizon - (horizon - year) % 100
            day, hour, minute, second = map(int, found.group("day", "hour", "minute", "second"))
            with suppress(ValueError):
                return datetime(year, month, day, hour, minute, min(second, 59), tzinfo=UTC)
    return None


class Validators(NamedTuple):
    """The resource as it is now. With neither validator, it does not exist."""

    etag: str | None
    modified: datetime | None
    #: Whether ``If-Match`` may be met by a weak tag, which 13.1.1 forbids.
    accept_weak: bool = False

    @classmethod
    def of(cls, etag: object, modified: object, accept_weak: bool = False) -> "Validators":
        return cls(
            None if etag is None else entity_tag(etag),
            None if modified is None else to_second(modified),
            accept_weak,
        )

    def as_of(self, now: float) -> "Validators":
        """A date in the future would hide every change until then, so it becomes now (8.8.2.1)."""
        ahead = self.modified is not None and self.modified.timestamp() > now
        return self._replace(modified=to_second(now)) if ahead else self

    @property
    def exist(self) -> bool:
        return self.etag is not None or self.modified is not None

    def match(self, header: str, weak: bool) -> bool:
        """Whether ``*`` or a list of tags matches (8.8.3.2). An ill-formed list matches nothing."""
        return self.exist if header.strip(" \t") == "*" else bool(self._matching(header, weak))

    def _matching(self, header: str, weak: bool) -> list[str]:
        if self.etag is None or not _TAG_LIST.fullmatch(header):
            return []
        if not weak and self.etag.startswith("W/"):
            return []
        ours = self.etag.removeprefix("W/")
        tags = (tag.removeprefix("W/") if weak else tag for tag in _TAG.findall(header))
        return [tag for tag in tags if ours in (tag, _CODING.sub('"', tag))]

    def as_cached(self, header: GetHeader) -> "Validators":
        """For a 304, with the compressor's suffix: caches renew by the tag (RFC 9111 4.3.4)."""
        tags = self._matching(header("If-None-Match") or "", weak=True)
        if self.etag is None or not tags or self.etag.removeprefix("W/") in tags:
            return self
        return self._replace(etag=f"W/{tags[0]}" if self.etag.startswith("W/") else tags[0])


def _conditions(header: GetHeader, current: Validators, now: float) -> Iterator[tuple[str, bool]]:
    """Each precondition that can be judged, and whether it is met."""
    if (tags := header("If-Match")) is not None:
        yield "If-Match", current.match(tags, weak=current.accept_weak)
    if (tags := header("If-None-Match")) is not None:
        yield "If-None-Match", not current.match(tags, weak=True)
    if current.modified is not None:
        if since := parse_date(header("If-Modified-Since"), now):
            yield "If-Modified-Since", current.modified > since
        if since := parse_date(header("If-Unmodified-Since"), now):
            yield "If-Unmodified-Since", current.modified <= since


def evaluate(
    method: str, header: GetHeader, current: Validators, now: float, mode: str = "rfc9110"
) -> int | None:
    """304 or 412, or None if the request should go ahead."""
    if mode == "zero":
        return _project_zero(method, dict(_conditions(header, current, now)))
    # Preconditions are ignored where the answer would be a 404 without them (13.2.1).
    if method in EXEMPT or (method in READS and not current.exist):
        return None
    met = dict(_conditions(header, current, now))
    if not met.get("If-Match", met.get("If-Unmodified-Since", True)):  # 13.2.2, steps 1 and 2
        return 412
    if method in READS:  # Steps 3 and 4
        return None if met.get("If-None-Match", met.get("If-Modified-Since", True)) else 304
    return None if met.get("If-None-Match", True) else 412


def _project_zero(method: str, met: dict[str, bool]) -> int | None:
    """One met condition is enough. If none is, the first in its table gives the status."""
    if not met or any(met.values()):
        return None
    return 412 if "If-Match" in met or ("If-None-Match" in met and method not in READS) else 304


def is_conditional(header: GetHeader, current: Validators, now: float) -> bool:
    """Whether a write has a precondition that could stop it (RFC 6585 section 3)."""
    names = {name for name, _ in _conditions(header, current, now)} - {"If-Modified-Since"}
    tags = (header("If-None-Match") or "").strip(" \t,")
    if tags != "*" and not (tags and _TAG_LIST.fullmatch(tags)):
        names.discard("If-None-Match")
    return bool(names)
