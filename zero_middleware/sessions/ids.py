"""Session ids, and the signed cookie values that carry them.

An id is a random locator, which names the session's bucket for life, and a random secret,
which a login replaces. So a new id moves no data, and is one atomic write even on Redis
Cluster. The store sees hashes of both and neither itself.

A cookie has 40 characters, as Django's columns for a session key do, which leaves room for only
the start of its signature. That turns away stray cookies with no store call. The whole signature
still counts, since the token in the store is a hash of it.
"""

import secrets
from base64 import urlsafe_b64encode
from collections.abc import Callable, Iterator, Sequence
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

_LOCATOR = 11  # Characters: 66 bits.
_SECRET = 22  # 132 bits.
#: The lengths of a cookie and of the id in it, and so of its locator. The first is what a session
#: gets. The last, with a whole signature, opens stored sessions; the second is their next id.
_FORMS = {(40, _LOCATOR + _SECRET): _LOCATOR, (40, 16 + _SECRET): 16, (92, 48): 16}
_MAX_COOKIES = 16
_MAX_VERIFIED = _MAX_VERIFIED_HEADER = 2048


class SessionId(NamedTuple):
    """An id in each of its forms."""

    #: Signed, as the browser has it.
    cookie: str
    #: The name by which the session is listed. It grants nothing.
    handle: str
    bucket: str
    #: What the store compares to recognise the id: one for each key, the newest first.
    tokens: tuple[bytes, ...]
    #: The same id as the newest key signs it.
    resigned: str
    #: Whether it stands for a cookie of the previous engine, so that the browser lacks it.
    migrated: bool = False

    @property
    def key(self) -> str:
        return self.cookie


def bucket_of(namespace: str, handle: str) -> str:
    return f"{namespace}:session:{handle}"


def cookie_values(name: str, header: str) -> Iterator[str]:
    """Splitting by hand keeps a broken neighbour from swallowing our cookie."""
    pairs = (pair.partition("=") for pair in header.split(";"))
    return (value.strip(' \t"') for key, _, value in pairs if key.strip() == name)


class _Keys(NamedTuple):
    configured: Secrets | None
    signers: list[Signer]
    #: By cookie name and header, the ids already checked. A browser sends the same header many
    #: times, and checking it costs about as much as the read that follows.
    verified: dict[tuple[str | None, str], list[SessionId]]


class IdSigner:
    """Signs with the first key, and accepts all. With no key, one is kept in the store."""

    def __init__(self, store: Store, namespace: str, configured: Callable[[], Secrets]) -> None:
        self._store = store
        self._namespace = namespace
        self._configured = configured
        self._generated: tuple[bytes, ...] = ()
        self._keys = _Keys(None, [], {})

    def new_id(self, replacing: SessionId | None = None) -> SessionId:
        text = secrets.token_urlsafe(27)
        locator = _locator(replacing.cookie) if replacing else text[:_LOCATOR]
        return self._sign(locator + text[-_SECRET:], self._current(reload=True))

    def derived_ids(self, origin: str) -> list[SessionId]:
        """The ids that stand for another library's session: one for each key, in one bucket."""
        keys, text = self._current(reload=True), f"carried {origin}".encode(errors="replace")
        locator = urlsafe_b64encode(sha256(text).digest()).decode()[:_LOCATOR]
        signatures = (each.get_signature(text).decode() for each in keys.signers)
        ids = (self._sign(locator + each[:_SECRET], keys) for each in signatures)
        return [id._replace(migrated=True) for id in ids]

    def verify(self, name: str | None, text: str) -> list[SessionId]:
        """The ids that one of our keys signed, in a ``Cookie`` header or, with no name, a key."""
        keys = self._keys
        if (ids := keys.verified.get((name, text))) and keys.configured == self._configured():
            return ids
        values = (text,) if name is None else cookie_values(name, text)
        cookies = [each for each in values if each.isascii() and _locator(each)][:_MAX_COOKIES]
        if not cookies:
            return []
        # A generated key gets a second look: the store may have been restored or emptied.
        for reload in (False, True) if self._generated else (False,):
            keys = self._current(reload)
            if ids := [found for each in cookies if (found := self._check(each, keys))]:
                if len(keys.verified) >= _MAX_VERIFIED:
                    keys.verified.clear()
                if len(text) <= _MAX_VERIFIED_HEADER:
                    keys.verified[name, text] = ids
                return ids
        return []

    def _sign(self, text: str, keys: _Keys) -> SessionId:
        signed = [each.sign(text).decode() for each in keys.signers]
        return self._id(signed[0][:40], signed)

    def _check(self, cookie: str, keys: _Keys) -> SessionId | None:
        # Signing again, not unsign(): that accepts several spellings of one signature.
        signed = [each.sign(cookie.partition(".")[0]).decode() for each in keys.signers]
        valid = any(compare_digest(each[: len(cookie)], cookie) for each in signed)
        return self._id(cookie, signed) if valid else None

    def _id(self, cookie: str, signed: list[str]) -> SessionId:
        handle = sha256(_locator(cookie).encode()).hexdigest()[:24]
        hashed = [cookie.partition(".")[0]] if cookie in signed else signed
        tokens = tuple(sha256(each.encode()).digest()[:24] for each in hashed)
        bucket = bucket_of(self._namespace, handle)
        return SessionId(cookie, handle, bucket, tokens, signed[0][: len(cookie)])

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


def _locator(cookie: str) -> str:
    """Empty if the text does not have the form of a cookie of ours."""
    return cookie[: _FORMS.get((len(cookie), cookie.find(".")), 0)]
