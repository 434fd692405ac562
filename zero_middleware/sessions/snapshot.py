"""What one request knows of its session's records."""

from collections.abc import Iterable, Mapping

from .state import STATE


class Snapshot:
    """Does no I/O. ``records`` has None for one that is there but has not been fetched."""

    __slots__ = ("_absent", "complete", "records")

    def __init__(
        self, records: dict[str, bytes | None], complete: bool, asked: Iterable[str] = ()
    ) -> None:
        self.records = records
        #: Whether ``records`` names every key.
        self.complete = complete
        self._absent = set() if complete else set(asked) - records.keys()

    def knows(self, key: str) -> bool:
        if key in self.records:
            return self.records[key] is not None
        return self.complete or key in self._absent

    @property
    def is_fetched(self) -> bool:
        return self.complete and None not in self.records.values()

    def fetched(self) -> dict[str, bytes]:
        return {key: record for key, record in self.records.items() if record is not None}

    def name(self, keys: Iterable[str]) -> None:
        """These are all the keys."""
        self.records = {key: self.records.get(key) for key in keys if key != STATE}
        self.complete = True

    def update(self, records: Mapping[str, bytes | None], clear: str | None = None) -> None:
        if clear is not None:
            self.records = {k: v for k, v in self.records.items() if not k.startswith(clear)}
            self.complete |= not clear
        for key, record in records.items():
            if record is None:
                self.records.pop(key, None)
                self._absent.add(key)
            else:
                self.records[key] = record
