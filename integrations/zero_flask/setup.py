"""Builds an application's runtime and session from its config, and watches for late changes."""

import logging
from pathlib import Path
from typing import Any

from flask import Flask

from zero_middleware import ConfigError
from zero_middleware.adapter import (
    DROP_IN_DEFAULTS,
    FIXED_KEYS,
    KEYS,
    VARIABLES,
    Runtime,
    use_previous,
)

from .drop_in import DropInInterface
from .interfaces import warn_of_replacing
from .previous import engine_of
from .sessions import Interface
from .write_through import OUR_SETTINGS, WriteThroughInterface, session_defaults

logger = logging.getLogger("zero_middleware")

DROP_IN = "drop-in"


class Setup:
    def __init__(self, app: Flask, session: object, keywords: dict[str, Any]) -> None:
        self._app = app
        self._mode = _mode(session)
        self._keywords = {name for name, value in keywords.items() if value is not None}
        self._previous = app.session_interface
        config = app.config
        defaults: dict[str, Any] = {"store": f"sqlite:///{Path(app.instance_path, 'zero.sqlite3')}"}
        if self._mode == DROP_IN:
            defaults |= {**DROP_IN_DEFAULTS, "cookie_name": config["SESSION_COOKIE_NAME"]}
        elif self._mode:
            defaults |= session_defaults(app)
        self.runtime = runtime = Runtime(
            keywords,
            folder=Path(app.root_path),
            framework=config,
            defaults=defaults,
            secrets=lambda: (config["SECRET_KEY"], config["SECRET_KEY_FALLBACKS"]),
        )
        self._interface: DropInInterface | WriteThroughInterface | None = None
        if self._mode:
            drop_in = self._mode == DROP_IN
            self._interface = (
                DropInInterface(app, runtime) if drop_in else WriteThroughInterface(runtime)
            )
        self._find_previous()
        if self._interface:
            warn_of_replacing(self._previous, keeps_cookie_rules=self._mode == DROP_IN)
            app.session_interface = self._interface
        self._read = self._watched()

    def _find_previous(self) -> None:
        settings, interface = self.runtime.settings, self._interface
        wanted = settings.previous_sessions
        if wanted and (wanted is not True or interface is None):
            raise ConfigError(
                'previous_sessions: in Flask it is True or False, and needs session="drop-in"'
            )
        if interface is not None:
            engine = engine_of(self._app, self._previous, interface.rules) if wanted else None
            use_previous(interface.rules, engine)
        elif settings.keep_previous:
            raise ConfigError("keep_previous: it needs the drop-in, and previous_sessions")

    def _watched(self) -> dict[str, Any]:
        names = [*VARIABLES, *(OUR_SETTINGS if self._mode is True else ())]
        return {name: self._app.config.get(name) for name in names}

    def catch_up(self) -> None:
        """Apply, or else warn of, what has been put in the config since ``Zero(app)`` read it."""
        read, self._read = self._read, self._watched()
        late = {}
        for name, value in self._read.items():
            ours = VARIABLES.get(name)
            if value is read[name] or value == read[name] or ours in self._keywords:
                continue
            key = KEYS.get(ours or "")
            if self._mode == DROP_IN and key and key not in FIXED_KEYS and value not in (None, ""):
                late[key] = value
            else:
                logger.warning(
                    "%s was set after Zero(app) read the config, and has no effect on it; set it"
                    " first, or call init_app(app) later.",
                    name,
                )
        if late:
            self.runtime.configure(late)
            self._find_previous()
        if self._interface and not isinstance(self._app.session_interface, Interface):
            self._interface = None
            logger.warning(
                "The session interface was replaced after Zero(app), so flask.session is not on"
                " /user; set up %s first, or not at all.",
                type(self._app.session_interface).__name__,
            )


def _mode(session: object) -> bool | str:
    if not isinstance(session, str):
        return bool(session)
    if session.strip().lower().replace("_", "-").replace(" ", "-") in (DROP_IN, "dropin"):
        return DROP_IN
    if session:
        logger.warning('session=%r counts as True; did you mean "drop-in"?', session)
    return bool(session)
