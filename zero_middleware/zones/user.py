"""``/user``: the records of the request's session."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ..sessions.session import Session
from ..sessions.state import HIDDEN
from ..stores import Change, Outcome
from ..types import NO_VALUE
from .stored import StoredZone

if TYPE_CHECKING:
    from ..context import GlobalContext


class _Overlaid:
    """A session's records, under the changes that the framework's session has yet to write."""

    def __init__(self, session: Session) -> None:
        self._session = session

    @property
    def dropped(self) -> bool:
        return self._session.dropped

    @property
    def bucket(self) -> str:
        return self._session.bucket

    def _unsaved(self, key: str | None = None) -> tuple[bool, dict[str, bytes | None]]:
        pending = self._session.pending
        return (False, {}) if pending is None else pending.unsaved(key)

    def read(self, key: str, fresh: bool) -> bytes | None:
        cleared, records = self._unsaved(key)
        return records.get(key) if cleared or records else self._session.read(key, fresh)

    def read_many(self, keys: Sequence[str], fresh: bool) -> Sequence[bytes | None]:
        cleared, records = self._unsaved()
        stored = [None] * len(keys) if cleared else self._session.read_many(keys, fresh)
        return [records.get(key, record) for key, record in zip(keys, stored, strict=True)]

    def keys(self, prefix: str, fresh: bool) -> list[str]:
        cleared, records = self._unsaved()
        keys = {*(() if cleared else self._session.keys(prefix, fresh))}
        keys |= {key for key in records if key.startswith(prefix) and key[0] != HIDDEN}
        return sorted(key for key in keys if records.get(key, b"") is not None)

    def children(self, prefix: str, fresh: bool) -> list[str]:
        if not any(self._unsaved()):
            return self._session.children(prefix, fresh)
        return sorted({key[len(prefix) :].partition("/")[0] for key in self.keys(prefix, fresh)})

    def write(self, change: Change) -> Outcome | None:
        return self._session.write(change)


class UserZone(StoredZone):
    """``/user``: the records of the request's session."""

    def __init__(self, gc: "GlobalContext", name: str) -> None:
        self.gc = gc
        self.name = name
        self._scope = gc._scope
        if self._scope.visit is None:
            self._scope.session()  # It raises, unless this context has been given a session.

    @property
    def session(self) -> Session:
        return self._scope.opened_session or self._scope.session()

    @property
    def _records(self) -> _Overlaid:  # type: ignore[override]
        return _Overlaid(self.session)

    def get(self, key: str) -> Any:
        scope = self._scope
        records = None if scope.uses_session() else scope.glance(key).records
        if records is None or (record := records.get(key, b"")) is None:
            session = self.session
            source = session if session.pending is None else self._records
            record = source.read(key, bool(scope.held_locks))
        elif key not in records:
            return NO_VALUE
        return NO_VALUE if record is None else scope.runtime.codecs[self.name].decode(record)

    def update(self, key: str, function: Callable[[Any], Any]) -> bool:
        if (pending := self.session.pending) is None:
            return super().update(key, function)
        pending.flush(key)
        done = super().update(key, function)
        pending.refresh(key)
        return done

    def _write(self, change: Change) -> Outcome | None:
        self.session.changed_by_context = True
        if (pending := self.session.pending) is None or change.expect:  # ``update`` sees to it.
            return self.commit(change)
        pending.flush()
        outcome = self.commit(change)
        pending.forget(None if change.clear == "" else change.put)
        return outcome

    def commit(self, change: Change) -> Outcome | None:
        """Write for the framework's session, which knows what it has pending."""
        return super()._write(change)

    def command(self, name: str, argument: Any) -> bool:
        if name == "regenerate":
            self.session.changed_by_context = True
            return self.session.rotate()
        return super().command(name, argument)

    def _invalidate(self) -> None:
        self.session.end()
