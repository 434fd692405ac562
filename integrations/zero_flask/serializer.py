"""Flask's session serializer, as the drop-in uses it."""

from typing import Any

from flask import Flask
from flask.json.provider import DefaultJSONProvider
from flask.sessions import session_json_serializer

from zero_middleware.adapter import SessionSerializer


class FlaskSerializer(SessionSerializer):
    """Whichever is the interface's ``serializer``, since applications add tags to that."""

    def __init__(self, app: Flask) -> None:
        self._app = app

    @property
    def _theirs(self) -> Any:
        return getattr(self._app.session_interface, "serializer", session_json_serializer)

    def dump_session(self, session: dict[Any, Any]) -> bytes:
        dumped: str | bytes = self._theirs.dumps(session)
        if isinstance(dumped, bytes):
            return b"b" + dumped
        return b"t" + dumped.encode(errors="surrogatepass")

    def load_session(self, payload: bytes) -> dict[Any, Any]:
        dumped = payload[1:] if payload[:1] == b"b" else payload[1:].decode(errors="surrogatepass")
        session: dict[Any, Any] = self._theirs.loads(dumped)
        return session

    def keeps_order(self) -> bool:
        return not getattr(self._app.json, "sort_keys", False)

    def is_json(self) -> bool:
        app = self._app
        return self._theirs is session_json_serializer and type(app.json) is DefaultJSONProvider
