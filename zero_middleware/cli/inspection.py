"""Opens a session as ``/user`` by its listed id, for the command line. That is not a use of it."""

from ..errors import InvalidOperation
from ..sessions.state import STATE, unpack
from ..stores import Change, Outcome
from ..zones.scope import Scope
from ..zones.stored import Bucket, StoredZone


class _SessionBucket(Bucket):
    def keys(self, prefix: str, fresh: bool) -> list[str]:
        return [key for key in super().keys(prefix, fresh) if key != STATE]

    def write(self, change: Change) -> Outcome | None:
        while True:
            seen = change.expect[STATE] = self.read(STATE, True)
            if not (state := unpack(seen)) or not state.token:
                return None
            outcome = super().write(change)
            if outcome is not Outcome.CONFLICT or self.read(STATE, True) == seen:
                return outcome


def open_by_id(scope: Scope, handle: str) -> None:
    runtime = scope.runtime
    if not handle.isalnum() or runtime.directory.state(handle) is None:
        raise InvalidOperation(f"no live session has the id {handle!r}; 'sessions' lists them")
    records = _SessionBucket(runtime.store, runtime.directory.bucket(handle))
    scope.zones["user"] = StoredZone(scope.gc, "user", records)
