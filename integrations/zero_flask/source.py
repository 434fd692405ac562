"""What the core asks of a Flask request."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from flask import Flask
from werkzeug.exceptions import HTTPException

from zero_middleware.adapter import WerkzeugSource

from .sessions import USER_KEY, Interface


class FlaskSource(WerkzeugSource):
    app: Flask
    #: The request context, once there is one. A stream can outlast its being pushed.
    context: Any = None

    def login_name(self) -> str | None:
        if isinstance(self.app.session_interface, Interface):
            return None
        return f"flask:{self.app.config['SESSION_COOKIE_NAME']}"

    def _session(self) -> Any:
        # Flask's public name for it would have the response vary on the cookie a second time.
        app, session = self.app, getattr(self.context, "_session", None)
        if session is None:  # Flask has yet to open it, or keeps it under the public name alone.
            session = getattr(self.context, "__dict__", {}).get("session")
        if session is None:
            session = app.session_interface.open_session(app, app.request_class(dict(self.environ)))
        return {} if session is None else session

    def user(self) -> str | None:
        user = self._session().get(USER_KEY)
        return None if user is None else str(user)

    def session_keys(self) -> Iterable[object]:
        return list(self._session())

    def has_messages(self) -> bool:
        return self.context is not None and bool(self._session().get("_flashes"))

    def view(self) -> object:
        request = self.request or self.app.request_class(dict(self.environ))
        endpoint = getattr(request, "endpoint", None)
        if self.context is None and (urls := self.app.create_url_adapter(request)):  # type: ignore[arg-type]
            with suppress(HTTPException):
                endpoint = urls.match()[0]
        return self.app.view_functions.get(endpoint or "")
