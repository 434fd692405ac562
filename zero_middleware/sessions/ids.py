"""Session ids, and the signed cookie values that carry them.

An id is a random locator, which names the session's bucket for life, and a random secret,
which ``#regenerate`` replaces. So a new id moves no data, and is one atomic write even on
Redis Cluster. The store sees hashes of both and neither itself.
"""

import secrets
from collections.abc import Callable, Sequence
from hashlib import sha256
from hmac import compare_digest

from itsdangerous import Signer

from ..errors import StoreError
from ..stores import Change, Store

Secret = str | bytes

_LOCATOR = 16  # Characters: 96 bits.
_ID = _LOCATOR + 32  # And 192 more.
_COOKIE = _ID + 1 + 43
_MAX_COOKIES = 16


def new_id(replacing: str | None = None) -> str:
    locator = replacing[:_LOCATOR] if replacing else secrets.token_urlsafe(12)
    return locator + secrets.token_urlsafe(24)


def handle_of(session_id: str) -> str:
    """The name by which a session is stored and listed. It grants nothing."""
    return sha256(session_id[:_LOCATOR].encode()).hexdigest()[:24]


def token_of(session_id: str) -> bytes:
    """What the store compares to recognise the current id."""
    return sha256(session_id.encode()).digest()[:24]


def cookie_values(header: str, name: str) -> list[str]:
    """Every value sent under ``name``. Splitting by hand keeps a broken neighbour harmless."""
    values = []
    for pair in header.split(";"):
        key, _, value = pair.partition("=")
        if key.strip() == name:
            values.append(value.strip().strip('"'))
    return values


class IdSigner:
    """Signs with the first key, and accepts all. With no key, one is kept in the store."""

    def __init__(
        self, store: Store, namespace: str, configured: Callable[[], Sequence[Secret | None]]
    ) -> None:
        self._store = store
        self._namespace = namespace
        self._configured = configured
        self._generated: tuple[bytes, ...] = ()
        self._cached: tuple[Sequence[Secret | None], list[Signer]] = ((), [])

    def sign(self, session_id: str) -> str:
        return self._signers(reload=True)[0].sign(session_id).decode()

    def verify(self, values: Sequence[str]) -> list[str]:
        """The ids of those cookie values that one of our keys signed."""
        values = [each for each in values if len(each) == _COOKIE and each.isascii()]
        ids = self._verify(values[:_MAX_COOKIES], reload=False) if values else []
        if values and not ids and self._generated:  # The store may have been restored or emptied.
            return self._verify(values[:_MAX_COOKIES], reload=True)
        return ids

    def _verify(self, values: Sequence[str], reload: bool) -> list[str]:
        signers = self._signers(reload)
        # Signing again, not unsign(): that accepts several spellings of one signature.
        return [
            value[:_ID]
            for value in values
            if any(compare_digest(each.sign(value[:_ID]), value.encode()) for each in signers)
        ]

    def _signers(self, reload: bool) -> list[Signer]:
        keys = self._configured()
        if not keys[0]:
            if reload or not self._generated:
                self._generated = self._stored_keys()
            keys = (*self._generated, *keys[1:])
        if keys != self._cached[0]:
            self._cached = keys, [self._signer(key) for key in keys if key]
        return self._cached[1]

    def _signer(self, key: Secret) -> Signer:
        salt = f"zero-middleware.session.{self._namespace}"
        derived = Signer(key, salt, key_derivation="hmac", digest_method=sha256).derive_key()
        return Signer(derived, key_derivation="none", digest_method=sha256)

    def _stored_keys(self) -> tuple[bytes, ...]:
        """The record ``""`` signs. Each key is also a record of its own, so imports add up."""
        bucket = f"{self._namespace}:secrets"
        records = self._store.read_all(bucket)
        if "" not in records:
            key = self._generated[0] if self._generated else secrets.token_bytes(32)
            put: dict[str, bytes | None] = {"": key, sha256(key).hexdigest()[:16]: key}
            self._store.commit(bucket, Change(put, expect={"": None}))
            records = self._store.read_all(bucket)
        if not records.get(""):
            raise StoreError("the store does not keep the generated secret; set secret_key")
        return tuple(dict.fromkeys([records[""], *records.values()]))
