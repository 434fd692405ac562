"""For each user, the sessions that have been theirs."""

from contextlib import suppress
from hashlib import sha256

from ..errors import StoreError
from ..stores import Change, Found, Store
from .state import NEVER

#: How many entries a login looks at. It adds one, so the dead never pile up.
_SAMPLE = 8


class Index:
    """A bucket of ``handle -> deadline`` for each user. A session's state has the last word.

    An entry is written before its session is tagged, so no tagged session is ever missing.
    """

    def __init__(self, store: Store, namespace: str) -> None:
        self._store = store
        self._namespace = namespace

    def _bucket(self, user: str, kind: str = "sessions-of") -> str:
        return self._prefix(kind) + digest_of(user)

    def _prefix(self, kind: str = "sessions-of") -> str:
        return f"{self._namespace}:{kind}:"

    def digests(self, cursor: str, count: int) -> Found:
        """Those of about ``count`` users who have entries. Only a session's state has their id."""
        return self._store.find_buckets(self._prefix(), cursor, count)

    def handles_from(self, digest: str, start: str, count: int) -> list[str]:
        """Up to ``count`` of one user's, in order."""
        entries = self._store.records_from(self._prefix() + digest, start, count)
        return sorted(handle for handle in entries if handle >= start)

    def handles(self, user: str) -> list[str]:
        return self._store.keys(self._bucket(user), "")

    def add(self, user: str, handle: str, deadline: float, now: float) -> None:
        bucket = self._bucket(user)
        sample = self._store.records_from(bucket, handle, _SAMPLE)  # Handles are random.
        put: dict[str, bytes | None] = {
            other: None for other, until in sample.items() if _is_past(until, now)
        }
        put[handle] = repr(float(deadline)).encode()
        self._store.commit(bucket, Change(put, ttl=max(deadline - now, 0.0)))

    def remove(self, user: str, *handles: str) -> None:
        with suppress(StoreError):  # An entry left behind is ignored, and later pruned.
            self._store.commit(self._bucket(user), Change(dict.fromkeys(handles)))

    def bar(self, user: str, now: float, seconds: float) -> None:
        """Refuse to migrate any more of the user's previous sessions."""
        change = Change({"": repr(float(now)).encode()}, ttl=seconds)
        self._store.commit(self._bucket(user, "revoked"), change)

    def barred_at(self, user: str) -> float | None:
        (record,) = self._store.read(self._bucket(user, "revoked"), ("",))
        return None if record is None else NEVER if record == b"1" else float(record)  # 0.2's.


def digest_of(user: str) -> str:
    """What stands for a user in the name of a bucket."""
    return sha256(user.encode(errors="surrogatepass")).hexdigest()[:32]


def _is_past(deadline: bytes, now: float) -> bool:
    try:
        return float(deadline) <= now
    except ValueError:
        return False
