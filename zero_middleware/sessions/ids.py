"""Session ids, and the signed cookie values that carry them.

An id is a random locator, which names the session's bucket for life, and a random secret,
which a login replaces. So a new id moves no data, and is one atomic write even on Redis
Cluster. The store sees hashes of both and neither itself.

A cookie has 40 characters, as Django's columns for a session key do, which leaves room for only
the start of its signature. That turns away stray cookies with no store call. The whole signature
still counts, since the token in the store is a hash of it.

A key of the previous engine can be *adopted* as an id. Its locator is a hash of it, unless it is a
*plain* key: one that we made for ``keep_previous``, in the letters that every engine accepts.
"""

import re
import secrets
from base64 import b32decode, b32encode, urlsafe_b64decode, urlsafe_b64encode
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
_MAX_VERIFIED, _MAX_VERIFIED_HEADER = 16384, 2048
#: Django's keys, and Flask-Session's with or without its signature.
_ADOPTABLE = re.compile(r"[\w-]{20,200}(\.[\w-]{27})?", re.ASCII)
_PLAIN = re.compile("[a-z2-7]{40}")
_PLAIN_LOCATOR = 14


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
    locator: str
    is_adopted: bool = False
    #: Whether it stands for a cookie of the previous engine, so that the browser lacks it.
    migrated: bool = False

    @property
    def key(self) -> str:
        """What the framework calls the session's key. Flask-Session's lacks the signature."""
        return self.cookie.partition(".")[0] if self.is_adopted else self.cookie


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
        locator = replacing.locator if replacing else text[:_LOCATOR]
        return self._sign(locator + text[-_SECRET:], self._current(reload=True))

    def new_plain_key(self, replacing: SessionId | None) -> str | None:
        """None if ``replacing`` has the long locator of release 0.1, for which there is no room."""
        locator = replacing.locator if replacing else secrets.token_urlsafe(27)[:_LOCATOR]
        if len(locator) != _LOCATOR:
            return None
        start = b32encode(urlsafe_b64decode(f"{locator}A"))[:_PLAIN_LOCATOR]
        return (start + b32encode(secrets.token_bytes(20)))[:40].decode().lower()

    def adopted(self, cookie: str) -> SessionId | None:
        return self._adopt(cookie, self._current(reload=False))

    def _adopt(self, cookie: str, keys: _Keys) -> SessionId | None:
        if not _ADOPTABLE.fullmatch(cookie):
            return None
        if _PLAIN.fullmatch(key := cookie.partition(".")[0]):
            start = b32decode(f"{key[:_PLAIN_LOCATOR]}aa", casefold=True)
            locator = urlsafe_b64encode(start).decode()[:_LOCATOR]
        else:
            locator = _derived_locator(key)
        signatures = (each.get_signature(f"adopted {cookie}") for each in keys.signers)
        tokens = tuple(sha256(each).digest()[:24] for each in signatures)
        handle = _handle(locator)
        bucket = bucket_of(self._namespace, handle)
        return SessionId(cookie, handle, bucket, tokens, cookie, locator, is_adopted=True)

    def derived_ids(self, origin: str) -> list[SessionId]:
        """The ids that stand for another library's session: one for each key, in one bucket."""
        keys, text = self._current(reload=True), f"carried {origin}".encode(errors="replace")
        locator = _derived_locator(origin)
        signatures = (each.get_signature(text).decode() for each in keys.signers)
        ids = (self._sign(locator + each[:_SECRET], keys) for each in signatures)
        return [id._replace(migrated=True) for id in ids]

    def verify(self, name: str | None, text: str, adopts: bool = False) -> list[SessionId]:
        """The ids that one of our keys signed, in a ``Cookie`` header or, with no name, a key.

        If there are none and it ``adopts``, then those that may be keys of the previous engine.
        """
        keys = self._keys
        if (ids := keys.verified.get((name, text))) and keys.configured == self._configured():
            return ids
        values = [text] if name is None else [*cookie_values(name, text)]
        cookies = [each for each in values if each.isascii() and _locator(each)][:_MAX_COOKIES]
        foreign = [each for each in values if _ADOPTABLE.fullmatch(each)][:2] if adopts else []
        if not (cookies or foreign):
            return []
        # A generated key gets a second look: the store may have been restored or emptied.
        for reload in (False, True) if self._generated else (False,):
            keys = self._current(reload)
            ids = [found for each in cookies if (found := self._check(each, keys))]
            if ids := ids or [found for each in foreign if (found := self._adopt(each, keys))]:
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
        handle = _handle(locator := _locator(cookie))
        hashed = [cookie.partition(".")[0]] if cookie in signed else signed
        tokens = tuple(sha256(each.encode()).digest()[:24] for each in hashed)
        bucket = bucket_of(self._namespace, handle)
        return SessionId(cookie, handle, bucket, tokens, signed[0][: len(cookie)], locator)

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


def _handle(locator: str) -> str:
    return sha256(locator.encode()).hexdigest()[:24]


def _derived_locator(origin: str) -> str:
    digest = sha256(f"carried {origin}".encode(errors="replace")).digest()
    return urlsafe_b64encode(digest).decode()[:_LOCATOR]


def _locator(cookie: str) -> str:
    """Empty if the text does not have the form of a cookie of ours."""
    return cookie[: _FORMS.get((len(cookie), cookie.find(".")), 0)]
