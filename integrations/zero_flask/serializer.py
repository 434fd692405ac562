"""The serializer whose values the drop-in gives back: Flask's, or Flask-Session's."""

import pickle
from collections.abc import Callable
from typing import Any

from flask import Flask
from flask.json.provider import DefaultJSONProvider
from flask.sessions import session_json_serializer

from zero_middleware.adapter import SessionSerializer

from .interfaces import is_flask_session

#: The first byte of a payload: Flask's text or bytes, and Flask-Session's own format or pickle.
_TEXT, _BYTES, _ENCODED, _PICKLED = b"t", b"b", b"e", b"p"
#: The methods with which cachelib unpickles. It also has a serializer for JSON.
_CACHELIB_PICKLES = "BaseSerializer.loads", "BaseRedisSerializer.loads"


class FlaskSerializer(SessionSerializer):
    """``previous`` is the interface that the application had."""

    def __init__(self, app: Flask, previous: Any) -> None:
        self._app = app
        self._flask_session = _format_of(previous) if is_flask_session(previous) else None

    @property
    def _flasks(self) -> Any:
        """Whichever is the interface's ``serializer``, since applications add tags to that."""
        return getattr(self._app.session_interface, "serializer", session_json_serializer)

    def dump_session(self, session: dict[Any, Any]) -> bytes:
        if self._flask_session:
            label, dumps, _ = self._flask_session
            return label + dumps(session)
        dumped: str | bytes = self._flasks.dumps(session)
        if isinstance(dumped, bytes):
            return _BYTES + dumped
        return _TEXT + dumped.encode(errors="surrogatepass")

    def load_session(self, payload: bytes) -> dict[Any, Any]:
        label, rest = payload[:1], payload[1:]
        if label in (_TEXT, _BYTES):
            text = rest if label == _BYTES else rest.decode(errors="surrogatepass")
            session = self._flasks.loads(text)
        elif self._flask_session and label == self._flask_session[0]:
            session = self._flask_session[2](rest)
        else:  # So nothing is unpickled unless the application itself is set up to.
            raise ValueError("it was stored for a backend of Flask-Session that is not set up")
        return dict(session)

    def keeps_order(self) -> bool:
        return bool(self._flask_session) or not getattr(self._app.json, "sort_keys", False)

    def is_json(self) -> bool:
        is_flasks = not self._flask_session and self._flasks is session_json_serializer
        return is_flasks and type(self._app.json) is DefaultJSONProvider


def _format_of(interface: Any) -> tuple[bytes, Callable[[Any], bytes], Callable[[bytes], Any]]:
    """How this backend of Flask-Session writes a session, and reads it back."""
    if (cache := getattr(interface, "cache", None)) is not None:
        own = getattr(cache, "serializer", None)
        if own is None or getattr(own.loads, "__qualname__", "") in _CACHELIB_PICKLES:
            return _PICKLED, pickle.dumps, pickle.loads
        return _ENCODED, own.dumps, own.loads
    serializer = interface.serializer
    if hasattr(serializer, "decoder"):  # Its own ``decode`` would go on to try pickle.
        return _ENCODED, serializer.encoder.encode, serializer.decoder.decode
    if hasattr(serializer, "dumps"):
        return _ENCODED, serializer.dumps, serializer.loads
    return _ENCODED, serializer.encode, serializer.decode
