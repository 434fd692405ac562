"""One request's session: starting it, giving it a new id, and ending it."""

from collections.abc import Mapping
from typing import Any, Self

from ..http.visit import Visit
from ..stores import Change, Outcome
from . import lifetime
from .directory import Directory
from .ids import SessionId
from .records import Records
from .state import STATE


class Session(Records):
    _logged_in: str | None = None

    @classmethod
    def of_visit(cls, directory: Directory, visit: Visit) -> Self:
        return cls(directory, visit.source.environ.get("HTTP_COOKIE", ""), visit)

    def _revise(self, session_id: SessionId, changes: Mapping[str, Any]) -> bool:
        """Change the state of the live session, and send its cookie anew."""
        self._check_cookie_can_go()
        while self.life.state:
            if self._save_state(session_id, self.life.state._replace(**changes)) is Outcome.DONE:
                self.life.announce()
                return True
            self._load(STATE)
        return False

    def start(self) -> bool:
        """Make the session now, if there is none."""
        with self._mutex:
            if not self.resolve() and not self.dropped:
                self._create(Change(), self._user())
            return not self.dropped

    def regenerate(self, **changes: Any) -> bool:
        with self._mutex:
            if not self.resolve():
                return not self.dropped
            new = self.directory.signer.new_id(replacing=self.life.id)
            now = self.directory.settings.clock()
            return self._revise(new, {**changes, "token": new.token, "changed": now})

    def limit(self, **limits: Any) -> None:
        """Set the session's ``own_idle``, ``own_deadline`` or ``persistent``."""
        with self._mutex:
            state = self.resolve()
            if state and self.life.id and state._replace(**limits) != state:
                self._revise(self.life.id, limits)

    def login(self, user: str) -> bool:
        """Tag the session with ``user``, under a new id and with a new life."""
        with self._mutex:
            state = self.resolve()
            if state and self._logged_in == user:
                return True
            if state and state.user not in (None, user):
                self.end()
            elif state and self.life.id:
                now = self.directory.settings.clock()
                deadline = now + lifetime.span(self.directory.settings)
                self.directory.add(user, self.life.id.handle, deadline)
                self.regenerate(user=user, created=now, deadline=deadline)
            # A form sent twice logs in twice, and the browser keeps only the second answer.
            # After a logout, though, a login in flight must not bring the user back.
            if self.dropped and self._was_superseded():
                self.life.absent()
                self._forget()
            if not self.life.state and not self.dropped:
                self._create(Change(), user)
            self._logged_in = user
            return not self.dropped

    def end(self) -> None:
        with self._mutex:
            # Also when dropped: a request that replaced the id meanwhile must not undo a logout.
            if (self.resolve() or self.dropped) and self.life.id:
                self.directory.end(self.life.id.handle)
            self._forget()
            self.life.ended(f"{self.directory.settings.cookie_name}=" in self._cookies)

    def _was_superseded(self) -> bool:
        found, own = self._found, self.life.id
        return bool(found and own and found.token not in (b"", own.token))

    def _forget(self) -> None:
        self._cache, self._complete, self._logged_in = {}, True, None
