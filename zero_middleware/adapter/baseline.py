"""What a request's changes rest on: the session as it read it, and who has saved since."""

from collections.abc import Collection

from ..sessions.session import Session
from ..sessions.state import SAVES
from .draft import Draft
from .encoding import is_name, key_of
from .touches import Rivals

Records = dict[str, bytes | None]


class Baseline:
    """``loaded`` is the session as the request first saw it, with None for a record not fetched."""

    def __init__(self, session: Session, draft: Draft, loaded: Records) -> None:
        self._session = session
        self._draft = draft
        self._loaded = loaded
        self.rivals = Rivals(loaded.get(SAVES))
        #: The keys that count for nothing: the later save wins.
        self.ignored = frozenset(session.directory.settings.last_wins_keys)

    def saves(self) -> bytes | None:
        """The session's record of its saves, as last read. ``rivals`` catches up with it."""
        self.rivals.catch_up(record := self._session.read(SAVES))
        return record

    def touched(self) -> Records:
        """By key, the records that the request has read or replaced."""
        draft, base = self._draft, self._draft.base
        names = base.keys() if draft.walked else base.keys() & (draft.read | draft.written)
        return {key_of(name): base[name] for name in draft.storable(names - self.ignored)}

    def before_and_now(self, also: Collection[str]) -> tuple[Records, Records]:
        """The session as the request read it and as it was last seen, for all keys that it can."""
        session, ignored = self._session, {*map(key_of, self.ignored)}
        known = {key: record for key, record in self._loaded.items() if record and is_name(key)}
        before = {k: v for k, v in (known | self.touched()).items() if k not in ignored}
        keys = {*before, *also}
        if self._draft.walked or session.reader.snapshot.complete:
            keys |= {key for key in session.names() if is_name(key)} - self._loaded.keys() - ignored
        return before, dict(zip(keys, session.read_many(list(keys)), strict=True))

    def move(self, key: str, record: bytes | None) -> None:
        """The request has itself written ``key``, or has read it again."""
        self._loaded.pop(key, None)
        self._loaded.update({key: record} if record else {})
        self.rivals.read_again(key)
