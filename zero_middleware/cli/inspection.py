"""Opens a session as ``/user`` by its listed id, for the command line. That is not a use of it."""

from ..errors import InvalidOperation, excerpt
from ..sessions.state import STATE, unpack
from ..stores import Change, Outcome
from ..zones.scope import Scope
from ..zones.stored import Bucket, StoredZone


def _of_values(keys: list[str]) -> list[str]:
    """Less the session's state and its bookkeeping, which no URI names."""
    return [key for key in keys if key != STATE and not key.startswith("#")]


class _SessionBucket(Bucket):
    def keys(self, prefix: str, fresh: bool) -> list[str]:
        return _of_values(super().keys(prefix, fresh))

    def children(self, prefix: str, fresh: bool) -> list[str]:
        return _of_values(super().children(prefix, fresh))

    def write(self, change: Change) -> Outcome | None:
        if change.clear == "":  # Emptying /user leaves the session itself.
            change.put, change.clear = dict.fromkeys(self.keys("", True)) | change.put, None
        while True:
            seen = change.expect[STATE] = self.read(STATE, True)
            if not (state := unpack(seen)) or not state.token:
                return None
            outcome = super().write(change)
            if outcome is not Outcome.CONFLICT or self.read(STATE, True) == seen:
                return outcome


def open_by_id(scope: Scope, handle: str) -> None:
    directory = scope.directory
    if not handle.isalnum() or directory.state(handle) is None:
        raise InvalidOperation(
            f"no live session has the id {excerpt(handle)}; 'sessions' lists them"
        )
    records = _SessionBucket(directory.store, directory.bucket(handle))
    scope.zones["user"] = StoredZone(scope.gc, "user", records)
