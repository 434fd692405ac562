"""``encryption_keys``: seals the values of sessions on their way to the store.

A sealed record is ``sealed:``, four bytes that name the key, a nonce, and AES-SIV's output. It is
bound to its bucket and its own key, so it opens nowhere else.
"""

import os
from base64 import urlsafe_b64decode
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from hmac import digest
from typing import Any

from ..errors import ConfigError, StoreError
from ..serializers import SEALED
from ..stores import Change, Outcome, Peeked, Store
from ..stores.wrapper import Wrapper
from .state import ORDER, SAVES, STATE

#: These hold no value of the session, and a worker without the keys needs them too.
_IN_THE_CLEAR = STATE, ORDER, SAVES
_NAME_END = len(SEALED) + 4
_NONCE_END = _NAME_END + 12
_MOST_NOTED = 10_000


class _Opened(bytes):
    """A record as it was read, which knows what the store has, for a write's condition on that."""

    stored: bytes


class EncryptingStore(Wrapper):
    """A record that cannot be opened is handed on sealed, so that only reading its value fails."""

    def __init__(self, inner: Store, keys: Sequence[str]) -> None:
        try:
            from cryptography.exceptions import InvalidTag
            from cryptography.hazmat.primitives.ciphers.aead import AESSIV
        except ImportError as error:
            raise ConfigError(
                "encryption_keys: it needs the 'encryption' extra, or 'pip install cryptography'"
            ) from error
        super().__init__(inner)
        self._invalid = InvalidTag
        self._ciphers = {
            SEALED + digest(key, b"name", "sha256")[:4]: AESSIV(digest(key, b"cipher", "sha512"))
            for key in (urlsafe_b64decode(f"{each}=") for each in keys)
        }
        self._newest = next(iter(self._ciphers))
        #: Buckets in which a record was found that the newest key has not sealed.
        self._outdated: set[str] = set()

    def _seal(self, bucket: str, key: str, record: bytes | None) -> bytes | None:
        if record is None or key in _IN_THE_CLEAR:
            return record
        if record.startswith(SEALED):  # It could not be opened, and stays as it is.
            return record
        nonce = os.urandom(_NONCE_END - _NAME_END)
        bound_to = [bucket.encode(), key.encode(), nonce]
        return self._newest + nonce + self._ciphers[self._newest].encrypt(record, bound_to)

    def _open(self, bucket: str, key: str, stored: bytes | None) -> bytes | None:
        if stored is None or key in _IN_THE_CLEAR or ":session:" not in bucket:
            return stored
        opened = stored
        if cipher := self._ciphers.get(stored[:_NAME_END]):
            with suppress(self._invalid, ValueError):
                bound_to = [bucket.encode(), key.encode(), stored[_NAME_END:_NONCE_END]]
                opened = cipher.decrypt(stored[_NONCE_END:], bound_to)
        if not (stored.startswith(self._newest) or opened.startswith(SEALED)):
            if len(self._outdated) >= _MOST_NOTED:
                self._outdated.clear()
            self._outdated.add(bucket)
        record = _Opened(opened)
        record.stored = stored
        return record

    def _open_all(self, bucket: str, records: Mapping[str, bytes | None]) -> dict[str, Any]:
        return {key: self._open(bucket, key, record) for key, record in records.items()}

    # Reading

    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]:
        found = zip(keys, self.inner.read(bucket, keys), strict=True)
        return [self._open(bucket, key, record) for key, record in found]

    def read_each(self, buckets: Sequence[str], key: str) -> list[bytes | None]:
        found = zip(buckets, self.inner.read_each(buckets, key), strict=True)
        return [self._open(bucket, key, record) for bucket, record in found]

    def read_all(self, bucket: str) -> dict[str, bytes]:
        return self._open_all(bucket, self.inner.read_all(bucket))

    def peek(self, bucket: str, keys: Sequence[str]) -> Peeked:
        records, complete = self.inner.peek(bucket, keys)
        return self._open_all(bucket, records), complete

    def peek_in_turn(
        self, bucket: str, keys: Sequence[str], holder: str, seconds: float
    ) -> Peeked | int:
        found = self.inner.peek_in_turn(bucket, keys, holder, seconds)
        return found if isinstance(found, int) else (self._open_all(bucket, found[0]), found[1])

    # Writing

    def commit(self, bucket: str, change: Change) -> Outcome:
        return self._after(bucket, change, self.inner.commit(bucket, self._sealed(bucket, change)))

    def commit_and_end_turn(self, bucket: str, change: Change, holder: str) -> Outcome:
        outcome = self.inner.commit_and_end_turn(bucket, self._sealed(bucket, change), holder)
        return self._after(bucket, change, outcome)

    def commit_each(self, changes: Sequence[tuple[str, Change]]) -> list[Outcome]:
        return self.inner.commit_each([(name, self._sealed(name, each)) for name, each in changes])

    def _sealed(self, bucket: str, change: Change) -> Change:
        if ":session:" not in bucket:
            return change
        put = {key: self._seal(bucket, key, record) for key, record in change.put.items()}
        expect = {key: self._as_stored(bucket, key, old) for key, old in change.expect.items()}
        return replace(change, put=put, expect=expect)

    def _as_stored(self, bucket: str, key: str, record: bytes | None) -> bytes | None:
        """What the store has, if that is ``record``. Sealing it again would give other bytes."""
        if record and key not in _IN_THE_CLEAR and not isinstance(record, _Opened):
            (now,) = self.read(bucket, (key,))  # The caller wrote it, and has not read it since.
            record = now if now == record else record
        return record.stored if isinstance(record, _Opened) else record

    def _after(self, bucket: str, change: Change, outcome: Outcome) -> Outcome:
        """When a session is renewed, seal it all with the newest key, so old keys can retire."""
        if outcome is Outcome.DONE and STATE in change.put and bucket in self._outdated:
            with suppress(StoreError):  # A conflict or a failure leaves it for the next renewal.
                old: dict[str, bytes | None] = {
                    key: record
                    for key, record in self.read_all(bucket).items()
                    if isinstance(record, _Opened) and not record.stored.startswith(self._newest)
                }
                self.inner.commit(bucket, self._sealed(bucket, Change(old, expect=old)))
            self._outdated.discard(bucket)
        return outcome
