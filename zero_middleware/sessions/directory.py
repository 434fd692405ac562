"""All the sessions of a namespace: finding a user's, ending any, and removing the expired."""

import logging
from collections.abc import Callable, Iterator, Sequence

import msgpack

from ..config.settings import Settings
from ..errors import StoreError
from ..stores import Change, Outcome, Store
from . import lifetime
from .grace import LONG_OVER, GracePeriods
from .ids import IdSigner, SessionId, bucket_of
from .index import Index
from .notices import END, Notice, Notices
from .rules import PreviousEngine, PreviousSession, Rules
from .state import MIRROR, STATE, State, unpack

logger = logging.getLogger("zero_middleware")

_PURGE_RECORDS = 32


class Directory:
    def __init__(
        self,
        store: Store,
        namespace: str,
        signer: IdSigner,
        settings: Settings,
        rules: Rules,
        announce: Callable[[Notice, "Directory"], None],
    ) -> None:
        self._announce = announce
        self.store = store
        self.namespace = namespace
        self.signer = signer
        self.settings = settings
        self.rules = rules
        self.clock = settings.clock
        self.index = Index(store, namespace)
        self.grace = GracePeriods(store, self.clock, self.bucket)
        self._written = 0

    def bucket(self, handle: str) -> str:
        return bucket_of(self.namespace, handle)

    def cookie_name(self) -> str:
        return self.rules.cookie_name(self.settings)

    def new_id(self, replacing: SessionId | None = None) -> SessionId:
        """With ``keep_previous``, one that the previous engine takes for a key of its own."""
        if (kept := self.kept_engine) and (key := self.signer.new_plain_key(replacing)):
            return self.signer.adopted(kept.cookie_for(key)) or self.signer.new_id(replacing)
        return self.signer.new_id(replacing)

    def end_of(self, state: State) -> float:
        """When the session expires, unless it is used."""
        end = lifetime.end(state, self.settings)
        return min(end, state.renewed + self.rules.longest_term()) if state.renewed else end

    @property
    def records_use_with_response(self) -> bool:
        """With no idle timeout to race against, use can share a commit with the request's save."""
        return self.rules.drop_in and self.settings.idle_timeout >= lifetime.UNLIMITED

    def record(self, handle: str) -> bytes | None:
        """The session's state record, alive or not."""
        return self.store.read(self.bucket(handle), (STATE,))[0]

    def state(self, handle: str) -> State | None:
        """The session's state, if it is alive. Looking does not count as use."""
        state = unpack(self.record(handle))
        return state if state and state.is_live(self.clock()) else None

    def of_user(self, user: str) -> Iterator[tuple[str, State]]:
        handles, now = self.index.handles(user), self.clock()
        for handle, state in zip(handles, map(unpack, self.records(handles)), strict=True):
            if state and state.is_live(now) and state.user == user:
                yield handle, state

    def records(self, handles: Sequence[str]) -> list[bytes | None]:
        """``record`` for any number of sessions, in a few trips."""
        return self.store.read_each([*map(self.bucket, handles)], STATE) if handles else []

    def everyone(self) -> Iterator[tuple[str, State]]:
        """Every live session. This scans the store."""
        prefix = self.bucket("")
        for bucket, _ in self.store.buckets():
            handle = bucket.removeprefix(prefix)
            if handle != bucket and (state := self.state(handle)):
                yield handle, state

    def end(
        self,
        handle: str,
        record: bytes | None = None,
        reason: str = "revoked",
        notices: Notices | None = None,
    ) -> bool:
        """Erase a session's data, and say whether it was alive.

        ``record`` is its state, if the caller has seen that. A request that is in the middle of a
        write gives its ``notices``, where the event waits.
        """
        while (state := unpack(record := record or self.record(handle))) and state.token:
            if self._end(handle, record, state, state.ended(now := self.clock())):
                if state.is_live(now):
                    self.notify(Notice(END, state.user, handle, reason), notices)
                return state.is_live(now)
            record = None
        return False

    def end_for_stale_password(self, id: SessionId, notices: Notices | None) -> bool:
        """End a session only if ``id`` still opens it, and leave word of why."""
        while (state := unpack(record := self.record(id.handle))) and state.is_opened_by(id.tokens):
            ended = state.ended(self.clock())._replace(stale_password=True)
            if self._end(id.handle, record, state, ended):
                self.notify(Notice(END, state.user, id.handle, "password"), notices)
                return True
        return False

    def notify(self, notice: Notice, notices: Notices | None) -> None:
        if notices is None:
            self._announce(notice, self)
        else:
            notices.add(notice)

    def _end(self, handle: str, record: bytes | None, state: State, ended: State) -> bool:
        self._end_previous({handle: state})
        done = self.store.commit(self.bucket(handle), _erasure(record, ended)) is Outcome.DONE
        if done and state.user is not None:
            self.index.remove(state.user, handle)
        return done

    def end_each(
        self,
        user: str,
        handles: Sequence[str],
        reason: str = "revoked",
        notices: Notices | None = None,
    ) -> int:
        """``end`` for any number of one user's sessions, in a few trips. Says how many it ended."""
        now, count = self.clock(), 0
        records = dict(zip(handles, self.records(handles), strict=True))
        states = {h: s for h in handles if (s := unpack(records[h])) and s.is_live(now)}
        changes = {
            h: (self.bucket(h), _erasure(records[h], s.ended(now))) for h, s in states.items()
        }
        if changes:
            self._end_previous(states)
            outcomes = self.store.commit_each(list(changes.values()))
            for handle, outcome in zip(changes, outcomes, strict=True):
                if outcome is Outcome.DONE:
                    self.notify(Notice(END, user, handle, reason), notices)
                count += outcome is Outcome.DONE or self.end(handle, None, reason, notices)
            self.index.remove(user, *changes)
        return count

    # The previous engine

    @property
    def kept_engine(self) -> PreviousEngine | None:
        """The previous engine, if it is server-side and ``keep_previous`` keeps it in step."""
        previous = self.rules.previous
        return (
            previous
            if self.settings.keep_previous and previous and not previous.is_signed
            else None
        )

    def _end_previous(self, states: dict[str, State]) -> None:
        """These sessions are ending, and no cookie of the previous engine must reopen them."""
        for state in states.values():
            self.bar_origin(state)
        if kept := self.kept_engine:
            for note in filter(None, self.store.read_each([*map(self.bucket, states)], MIRROR)):
                kept.delete(msgpack.unpackb(note)[0])

    def bar_origin(self, state: State) -> None:
        """A logout bars the signed cookie that the session was migrated from."""
        if state.origin is not None:
            self.mark_migrated(state.origin, 0.0)

    def migrated_until(self, origin: str) -> float | None:
        """Until when a cookie of the previous engine may open a session. None if it has no mark."""
        (record,) = self.store.read(f"{self.namespace}:carried:{origin}", ("",))
        return None if record is None else float(record)

    def mark_migrated(self, origin: str, until: float, only_if_unmarked: bool = False) -> None:
        # It lasts as long as any cookie can, since the old session's own end moves with settings.
        change = Change({"": repr(float(until)).encode()}, ttl=lifetime.LONGEST_COOKIE)
        change.expect = {"": None} if only_if_unmarked else {}
        self.store.commit(f"{self.namespace}:carried:{origin}", change)

    def bar_previous(self, user: str) -> None:
        """End the user's sessions that have yet to be migrated."""
        if self.settings.previous_sessions:
            self.index.bar(user, self.clock(), lifetime.LONGEST_COOKIE)

    def is_barred(self, old: PreviousSession) -> bool:
        """With ``keep_previous``, the user may have logged in again since, on an old worker."""
        if old.user is None or (at := self.index.barred_at(old.user)) is None:
            return False
        return not (self.settings.keep_previous and old.saved is not None and old.saved > at)

    # Limits

    def make_room(self, user: str, keep: str, notices: Notices | None) -> None:
        """End the user's oldest sessions past ``max_user_sessions``, but never ``keep``."""
        if (most := self.settings.max_user_sessions) is not None:
            states = {handle: state for handle, state in self.of_user(user) if not state.acting}
            if own := states.get(keep):
                # A key that only looks like a login must not end the sessions of a real one.
                alike = {h: each for h, each in states.items() if each.own_login == own.own_login}
                self.end_each(user, _surplus(alike, keep, most), "limit", notices)

    def tidy(self, written: int = _PURGE_RECORDS) -> None:
        """Take a step of clean-up when it is due, so records go at least as fast as they come."""
        self._written += written
        if self._written >= _PURGE_RECORDS:
            self._written = 0
            try:
                self.store.purge(_PURGE_RECORDS)
            except StoreError as error:
                logger.warning("Expired sessions were not removed: %s", error)


def _erasure(record: bytes | None, ended: State) -> Change:
    return Change({STATE: ended.pack()}, "", expect={STATE: record})


def _surplus(states: dict[str, State], keep: str, most: int) -> list[str]:
    """The handles to end, so that the user is logged in to no more than ``most`` browsers."""
    # A login that was sent twice made two sessions, and either may be the one that was kept.
    browsers: list[list[str]] = []
    latest: dict[bytes, list[str]] = {}
    for handle in sorted(states, key=lambda handle: (states[handle].created, handle)):
        state, group = states[handle], latest.get(states[handle].browser)
        if state.browser and group and state.created < states[group[0]].created + LONG_OVER:
            group.append(handle)
        else:
            latest[state.browser] = [handle]
            browsers.append(latest[state.browser])
    own = states[keep]

    def may_end(handles: list[str]) -> bool:
        # Of two logins at once, only the later ends the other. One that is dated well after this
        # one was made on a clock that disagrees.
        order = states[handles[0]].created, handles[0]
        return keep not in handles and not (own.created, keep) < order < (own.created + 10, "")

    # What an earlier login with this very cookie made never reached the browser, so it goes first.
    others = sorted(
        filter(may_end, browsers),
        key=lambda handles: not own.browser or states[handles[0]].browser != own.browser,
    )
    return [handle for handles in others[: max(len(browsers) - most, 0)] for handle in handles]
