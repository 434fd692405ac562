"""The line for a bucket's turn, for a store that has only ``read`` and ``commit`` to keep it with.

It is one record in a bucket of its own: each holder in order of arrival, with when its place ends.
"""

import json
import time
from collections.abc import Sequence
from typing import Protocol

from .change import Change, Outcome


class _Records(Protocol):
    def read(self, bucket: str, keys: Sequence[str]) -> Sequence[bytes | None]: ...

    def commit(self, bucket: str, change: Change) -> Outcome: ...


def join(store: _Records, bucket: str, holder: str, seconds: float) -> int:
    """How many are ahead of ``holder``. With 0 the turn is theirs."""
    while True:
        record, places = _read(store, bucket)
        ahead = list(places).index(holder) if holder in places else len(places)
        if ahead and holder in places:
            return ahead
        places[holder] = time.time() + seconds
        if _write(store, bucket, record, places):
            return ahead


def leave(store: _Records, bucket: str, holder: str) -> None:
    while True:
        record, places = _read(store, bucket)
        if places.pop(holder, None) is None or _write(store, bucket, record, places):
            return


def _read(store: _Records, bucket: str) -> tuple[bytes | None, dict[str, float]]:
    (record,), now = store.read(f"line:{bucket}", ("",)), time.time()
    return record, {holder: end for holder, end in json.loads(record or "{}").items() if end > now}


def _write(store: _Records, bucket: str, old: bytes | None, places: dict[str, float]) -> bool:
    record = json.dumps(places).encode() if places else None
    ttl = max(places.values()) - time.time() + 1 if places else None
    change = Change({"": record}, ttl=ttl, expect={"": old})
    return store.commit(f"line:{bucket}", change) is Outcome.DONE
