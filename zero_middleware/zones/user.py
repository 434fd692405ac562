"""``/user``: the records of the request's session."""

from typing import TYPE_CHECKING, Any

from .stored import StoredZone

if TYPE_CHECKING:
    from ..context import GlobalContext


class UserZone(StoredZone):
    """``/user``: the records of the request's session."""

    def __init__(self, gc: "GlobalContext", name: str) -> None:
        self.gc = gc
        self.name = name
        self._scope = gc._scope
        self.session = self._records = self._scope.session()

    def command(self, name: str, argument: Any) -> bool:
        if name == "regenerate":
            return self.session.regenerate()
        return super().command(name, argument)

    def _invalidate(self) -> None:
        self.session.end()
