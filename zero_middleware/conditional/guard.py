"""What a conditional view does around the view itself, in no framework's terms."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from hashlib import sha256
from typing import Any

from ..http.caching import dated_by, for_error
from ..http.headers import Headers, add_vary, header_value, merge, without
from ..http.preconditions import EXEMPT, READS, Validators, is_conditional
from ..http.replies import Reply, plain_reply
from ..lifecycle.exchange import Exchange
from ..locks import Lock
from .validation import compute_etag, validator_headers, verdict

ViewFunction = Callable[..., Any]


@dataclass(frozen=True, slots=True)
class Rules:
    """The arguments of ``conditional``."""

    etag: ViewFunction | None = None
    last_modified: ViewFunction | None = None
    require: bool = False
    lock: bool | str | ViewFunction = True
    cache_control: str | None = None
    vary: str | Iterable[str] | None = None
    headers: Mapping[str, str] | ViewFunction | None = None
    accept_weak: bool = False

    def __post_init__(self) -> None:
        for name in ("etag", "last_modified"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise TypeError(f"{name} is a function that takes the view's arguments")
        self.cache_headers(None if callable(self.headers) else self.headers)

    @property
    def hashes_body(self) -> bool:
        return self.etag is None and self.last_modified is None

    def overlaid(self, other: "Rules") -> "Rules":
        """These rules, with whatever ``other`` sets."""
        given = ((each, getattr(other, each.name)) for each in fields(other))
        return replace(self, **{each.name: value for each, value in given if value != each.default})

    def cache_headers(self, extra: Mapping[str, str] | None) -> Headers:
        vary = self.vary if isinstance(self.vary, str) else ", ".join(self.vary or ())
        given = {"Cache-Control": self.cache_control, "Vary": vary, **(extra or {})}
        return [(name, header_value(name, value)) for name, value in given.items() if value]


class Guard:
    """One request to a conditional view."""

    def __init__(self, rules: Rules, exchange: Exchange) -> None:
        self._rules = rules
        self._exchange = exchange
        method = exchange.source.fact("method")
        self.reads = method in READS
        self.writes = not self.reads and method not in EXEMPT
        self.hashes_body = rules.hashes_body
        self.locks = self.writes and rules.lock is not False and not rules.hashes_body
        self._headers: Headers = []

    def lock(self, key: object) -> Lock:
        """The resource's lock. ``key`` names the resource, or is True for its path."""
        exchange, source = self._exchange, self._exchange.source
        if key is True:
            key = f"{source.fact('scriptName')}{source.fact('path')}"
        digest = sha256(str(key).encode(errors="surrogatepass")).hexdigest()[:32]
        bucket = f"{exchange.directory.namespace}:resource:{digest}"
        return exchange.lock(f"resource {key}", lambda: bucket, "", None)

    def hold(self, lock: Lock) -> None:
        """Keep a lock that has been taken until the response starts."""
        self._exchange.hold(lock)

    def check(
        self, etag: object, modified: object, extra: Mapping[str, str] | None
    ) -> Reply | None:
        """The reply to a failed precondition, or None if the view should run."""
        exchange = self._exchange
        now = exchange.runtime.settings.clock()
        current = Validators.of(etag, modified, self._rules.accept_weak).as_of(now)
        if self.reads:  # A write makes the validators old, so its response gets none from us.
            self._headers = validator_headers(current) + self._rules.cache_headers(extra)
        if self.hashes_body:
            return None
        required = self.writes and self._rules.require
        if required and not is_conditional(exchange.source.header, current, now):
            return plain_reply(428)
        if (status := verdict(exchange, current)) == 304 and exchange.source.has_messages():
            # The page will show the message, so no cache may keep it under these validators.
            self._headers = without(self._headers, ("etag", "last-modified"))
            return None
        if status == 304:
            return plain_reply(304, self._as_cached(current, self._headers))
        return plain_reply(status) if status else None

    def _as_cached(self, current: Validators, headers: Headers) -> Headers:
        cached = current.as_cached(self._exchange.source.header)
        return headers if cached is current else merge(headers, validator_headers(cached))

    def finish(self, status: int, headers: Headers, body: bytes | None) -> tuple[int, Headers]:
        """The status and headers for the view's response to a read. ``body`` is None if unknown."""
        if not (200 <= status < 300 or status == 304):
            return status, headers
        present = {name.lower(): value for name, value in headers}
        now = self._exchange.runtime.settings.clock()
        if "last-modified" in present:
            headers = dated_by(now, headers)
        for name, value in self._headers:
            if name.lower() == "vary":
                headers = add_vary(headers, map(str.strip, value.split(",")))
            elif name.lower() not in present:
                headers = [*headers, (name, value)]
        if self.hashes_body and status == 200 and body is not None:
            # A view that leaves the body out of its answer to HEAD has given nothing to hash.
            if "etag" not in present and (body or self._exchange.source.fact("method") == "GET"):
                present["etag"] = f'"{compute_etag(body)}"'
                headers = [*headers, ("ETag", present["etag"])]
            if "etag" in present:
                current = Validators.of(present["etag"], None, self._rules.accept_weak)
                status = verdict(self._exchange, current) or 200
                if status == 304 and self._exchange.source.has_messages():
                    status = 200
                elif status == 304:
                    headers = self._as_cached(current, headers)
                elif status == 412:
                    headers = for_error(headers)
        return status, headers
