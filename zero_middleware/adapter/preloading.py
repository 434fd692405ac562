"""For an asynchronous framework whose session is a plain dict, and so is loaded before the view.

Nothing that the view reads may then reach the store, and a thread is worth its cost only where the
store is needed.
"""

from collections.abc import Callable
from typing import Any

from ..errors import InvalidOperation
from ..lifecycle.exchange import Exchange
from ..locks import Lock
from ..locks.waiting import Wait
from ..sessions import lifetime
from ..sessions.identity import Live
from ..sessions.lifetime import Term
from ..sessions.session import Session
from ..threads import in_thread
from .encoding import is_name, key_of, name_of
from .framework_session import FrameworkSession

#: What falls due within this many seconds counts as due, since time passes after the question.
_MARGIN = 1.0


class PreloadedSession(FrameworkSession):
    async def preload(self) -> None:
        """Load every record, in the turn. With no cookie, that takes no thread."""
        credentials, previous = self.session.credentials, self.rules.previous
        if credentials.values() or (
            previous and (credentials.values(previous.cookie_name()) or credentials.companion()[0])
        ):
            await self.aload(in_thread)
        else:
            self.stop_taking_turns()
            self.load()

    # Inside a lock

    def fetch_again(self) -> None:
        """A lock has been taken, and reads must see what its last holder stored."""
        if self.session.identity.live:
            with self.session.mutex:
                self.session.reload()
                self.session.reader.fetch_all()

    def _read_fresh(self, names: list[Any]) -> None:
        if self.session.identity.live:
            self.saver.baseline.saves()
            for name in names:
                if type(name) is str:
                    self.refresh(key_of(name))

    def everything(self) -> dict[Any, Any]:
        if self.scope.held_locks:
            stored = [name_of(key) for key in self.session.names() if is_name(key)]
            self._read_fresh([*stored, *self.draft.base])
        self.draft.walked = True
        return self.draft.whole()

    # The end

    def needs_store(self, saves: bool, term: Term) -> bool:
        """Whether ``finish`` might call the store, if the view has not said that it changed a key.

        :param saves: Whether the framework saves the session all the same.
        """
        session, draft = self.session, self.draft
        identity = session.identity
        if session.turn or session.has_plan or session.changed_by_context or identity.has_new_id:
            return True
        if draft.assigned or draft.cleared or (saves and draft.edits()):
            return True
        if not (live := identity.live):
            return False
        settings, now = session.directory.settings, session.directory.clock()
        if settings.keep_previous or now + _MARGIN >= lifetime.use_due_at(live.state, settings):
            return True
        renews = saves or self.rules.idles or not live.state.renewed
        return renews and _may_renew(live, term, now, session.credentials.arrived)


def _may_renew(live: Live, term: Term, now: float, arrived: float) -> bool:
    id, state = live.id, live.state
    has_old_signature = id.resigned != id.cookie or state.token in id.tokens[1:]
    return (
        has_old_signature
        or lifetime.was_just_renewed(state, arrived)
        or any(lifetime.renewal_is_due(state, term, each, True) for each in (now, now + _MARGIN))
    )


class PreloadingExchange(Exchange):
    """Its session is open whether or not the view wants it, so it notes who does."""

    #: Whether the context has used the session, so that the response varies with the cookie.
    has_used_session = False
    #: Whether the request's path is one that skips the session.
    is_excluded = False

    def uses_session(self) -> bool:
        return bool(self.session())

    def session(self) -> Session:
        if self.is_excluded:
            raise InvalidOperation("this request has no session, since its path is in exclude")
        self.has_used_session = self.opened_session is not None
        return super().session()

    def lock(self, uri: str, bucket: Callable[[], str], name: str, timeout: float | None) -> Lock:
        wait = self.runtime.settings.lock_timeout if timeout is None else timeout
        lock = _FetchingLock(self.locks(), uri, bucket, name, wait)
        lock.session = self.opened_session
        return lock


class _FetchingLock(Lock):
    """Fetches the session in the thread that has taken the lock, ahead of the view's reads."""

    session: Session | None

    def _attempt(self, wait: Wait) -> bool:
        won = super()._attempt(wait)
        if won and self.session and isinstance(pending := self.session.pending, PreloadedSession):
            pending.fetch_again()
        return won
