"""What a request offers to open a session with."""

from ..http.visit import Visit
from .directory import Directory
from .ids import SessionId, cookie_values


class Credentials:
    """The cookies or ``session_header`` of ``visit``, unless there is a ``key``: "" for none."""

    __slots__ = ("arrived", "directory", "key", "visit")

    def __init__(self, directory: Directory, visit: Visit | None, key: str | None) -> None:
        self.directory = directory
        self.visit = visit
        self.key = key
        self.arrived = visit.arrived if visit else directory.clock()

    def ids(self) -> list[SessionId]:
        """Those that one of our secrets signed, or else those that may have been adopted."""
        directory = self.directory
        if (key := self.key if self.key is not None else self.header()) is not None:
            return directory.signer.verify(None, key, directory.rules.adopts_keys)
        if not (cookies := self._cookie_header()):
            return []
        name = directory.rules.cookie_name(directory.settings)
        return directory.signer.verify(name, cookies, directory.rules.adopts_keys)

    def values(self, cookie_name: str | None = None) -> list[str]:
        """All that was offered, valid or not: in our cookie, or in the one that is named."""
        if (key := self.key if self.key is not None else self.header()) is not None:
            return [key] if key else []
        name = cookie_name or self.directory.cookie_name()
        return list(cookie_values(name, self._cookie_header()))

    def companion(self) -> tuple[str, str]:
        """The id and the digest in the cookie that ``mirror.py`` keeps beside a signed one."""
        values = cookie_values(self.companion_name(), self._cookie_header())
        id, _, digest = (next(values, "") if self.key is None else "").partition("~")
        return id, digest

    def companion_name(self) -> str:
        return f"{self.directory.cookie_name()}-zero"

    def header(self) -> str | None:
        """The ``session_header``, if that is set and the request has it."""
        name = self.directory.settings.session_header
        value = self.visit.source.header(name) if name and self.visit else None
        return value and value.strip()

    def can_send_cookie(self) -> bool:
        return self.visit is None or self.visit.can_send_cookie()

    def _cookie_header(self) -> str:
        header: str = self.visit.source.environ.get("HTTP_COOKIE", "") if self.visit else ""
        return header
