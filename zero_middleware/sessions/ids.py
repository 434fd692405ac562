"""Session ids, and the signed cookie values that carry them.

An id is a random locator, which names the session's bucket for life, and a random secret,
which ``#regenerate`` replaces. So a new id moves no data, and is one atomic write even on
Redis Cluster. The store sees hashes of both and neither itself.
"""

import secrets
from collections.abc import Callable, Sequence
from copy import copy
from hashlib import sha256
from hmac import compare_digest
from typing import NamedTuple

from itsdangerous import Signer

from ..errors import StoreError
from ..stores import Change, Store

Secret = str | bytes
#: The key that signs, and older ones that still verify.
Secrets = tuple[Secret | None, Sequence[Secret] | None]

_LOCATOR = 16  # Characters: 96 bits.
_ID = _LOCATOR + 32  # And 192 more.
_COOKIE = _ID + 1 + 43
_MAX_COOKIES = 16
_MAX_VERIFIED = _MAX_VERIFIED_HEADER = 2048


class SessionId(NamedTuple):
    """An id in each of its forms."""

    #: Signed, as the browser has it.
    cookie: str
    #: The name by which the session is listed. It grants nothing.
    handle: str
    bucket: str
    #: What the store compares to recognise the current id.
    token: bytes


def bucket_of(namespace: str, handle: str) -> str:
    return f"{namespace}:session:{handle}"


class _Keys(NamedTuple):
    configured: Secrets | None
    signers: list[Signer]
    #: By cookie name and header, the ids already checked. A browser sends the same header many
    #: times, and checking it costs about as much as the read that follows.
    verified: dict[tuple[str, str], list[SessionId]]


class IdSigner:
    """Signs with the first key, and accepts all. With no key, one is kept in the store."""

    def __init__(self, store: Store, namespace: str, configured: Callable[[], Secrets]) -> None:
        self._store = store
        self._namespace = namespace
        self._configured = configured
        self._generated: tuple[bytes, ...] = ()
        self._keys = _Keys(None, [], {})

    def new_id(self, replacing: SessionId | None = None) -> SessionId:
        locator = replacing.cookie[:_LOCATOR] if replacing else secrets.token_urlsafe(12)
        signer = self._current(reload=True).signers[0]
        return self._id(signer.sign(locator + secrets.token_urlsafe(24)).decode())

    def verify(self, name: str, header: str) -> list[SessionId]:
        """The ids in a ``Cookie`` header that one of our keys signed."""
        keys = self._keys
        if (ids := keys.verified.get((name, header))) and keys.configured == self._configured():
            return ids
        # Splitting by hand keeps a broken neighbour from swallowing our cookie.
        pairs = (pair.partition("=") for pair in header.split(";"))
        values = (value.strip(' \t"') for key, _, value in pairs if key.strip() == name)
        cookies = [each for each in values if len(each) == _COOKIE and each.isascii()]
        if not cookies:
            return []
        # A generated key gets a second look: the store may have been restored or emptied.
        for reload in (False, True) if self._generated else (False,):
            keys = self._current(reload)
            ids = [self._id(each) for each in cookies[:_MAX_COOKIES] if _is_signed(each, keys)]
            if ids:
                if len(keys.verified) >= _MAX_VERIFIED:
                    keys.verified.clear()
                if len(header) <= _MAX_VERIFIED_HEADER:
                    keys.verified[name, header] = ids
                return ids
        return []

    def _id(self, cookie: str) -> SessionId:
        handle = sha256(cookie[:_LOCATOR].encode()).hexdigest()[:24]
        token = sha256(cookie[:_ID].encode()).digest()[:24]
        return SessionId(cookie, handle, bucket_of(self._namespace, handle), token)

    def _current(self, reload: bool) -> _Keys:
        key, fallbacks = self._configured()
        generated = self._generated
        if key:
            generated = ()
        elif reload or not generated:
            generated = self._stored_keys()
        if (key, fallbacks) != self._keys.configured or generated != self._generated:
            signers = [self._signer(each) for each in (*generated, key, *(fallbacks or ())) if each]
            self._keys, self._generated = _Keys((key, copy(fallbacks)), signers, {}), generated
        return self._keys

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


def _is_signed(cookie: str, keys: _Keys) -> bool:
    # Signing again, not unsign(): that accepts several spellings of one signature.
    return any(compare_digest(each.sign(cookie[:_ID]), cookie.encode()) for each in keys.signers)
