"""The runtime of the Django project. There is one for as long as its settings stand."""

import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

from django.conf import global_settings, settings
from django.core.exceptions import ImproperlyConfigured
from django.core.signals import setting_changed
from django.dispatch import receiver
from django.urls import get_resolver

from zero_middleware import ConfigError, GlobalContext
from zero_middleware.adapter import Runtime, registrar

from .stores import open_store

T = TypeVar("T")

ENGINE = "zero_django.sessions"


class _Project:
    def __init__(self) -> None:
        self.mutex = threading.RLock()
        self.runtime: Runtime | None = None
        self.handlers: list[dict[str, Any]] = []

    def add_handler(self, entry: dict[str, Any]) -> None:
        with self.mutex:
            if self.runtime is not None:
                self.runtime.add_handler(entry)
            self.handlers.append(entry)


_project = _Project()


def get_runtime() -> Runtime:
    if (runtime := _project.runtime) is not None:
        return runtime
    with _project.mutex:
        if _project.runtime is None:
            runtime = build_runtime()
            for entry in _project.handlers:
                runtime.add_handler(entry)
            _project.runtime = runtime
        return _project.runtime


@receiver(setting_changed)
def _reset(setting: str, **extra: object) -> None:
    if setting.startswith(("ZERO_", "SESSION_")) or setting == "BASE_DIR":
        _project.runtime = None


def build_runtime() -> Runtime:
    engine = settings.SESSION_ENGINE == ENGINE
    runtime = Runtime(
        {},
        folder=_folder(),
        framework={name: getattr(settings, name) for name in dir(settings) if "ZERO_" in name},
        defaults=_session_defaults() if engine else {},
        secrets=_secrets,
        open_store=open_store,
    )
    if engine and (name := runtime.settings.cookie_name) != settings.SESSION_COOKIE_NAME:
        raise ConfigError(
            f"cookie_name: with SESSION_ENGINE = {ENGINE!r} there is one cookie; set"
            f" SESSION_COOKIE_NAME = {name!r}"
        )
    return runtime


def _folder() -> Path:
    if base := getattr(settings, "BASE_DIR", None):
        return Path(base).absolute()
    module = sys.modules.get(getattr(settings, "SETTINGS_MODULE", None) or "")
    file = getattr(module, "__file__", None)
    return Path(file).absolute().parent if file else Path.cwd()


def _secrets() -> tuple[str | bytes | None, Sequence[str | bytes]]:
    try:
        return settings.SECRET_KEY, settings.SECRET_KEY_FALLBACKS
    except ImproperlyConfigured:  # It is empty.
        return None, ()


def _session_defaults() -> dict[str, Any]:
    """Our defaults, from Django's session settings."""
    defaults: dict[str, Any] = {
        "cookie_name": settings.SESSION_COOKIE_NAME,
        "cookie_domain": settings.SESSION_COOKIE_DOMAIN or None,
        "cookie_path": settings.SESSION_COOKIE_PATH,
        "cookie_secure": settings.SESSION_COOKIE_SECURE or None,
        "cookie_samesite": settings.SESSION_COOKIE_SAMESITE or None,
    }
    age = settings.SESSION_COOKIE_AGE
    # By identity, so that a project which spells out Django's two weeks has chosen them.
    if age is not global_settings.SESSION_COOKIE_AGE:
        defaults["idle_timeout"] = defaults["invalidation_timeout"] = age
        defaults["cookie_max_age"] = None if settings.SESSION_EXPIRE_AT_BROWSER_CLOSE else age
    return defaults


def load_handlers() -> None:
    """Import the views now. Django waits for the first request, which a guard there would miss."""
    if getattr(settings, "ROOT_URLCONF", None):
        _ = get_resolver().urlconf_module


def context() -> AbstractContextManager[GlobalContext]:
    """A context for a script, a job or a test: the zones that need no request."""
    return get_runtime().context()


def on(*events: str, when: str | None = None, data: Any = None) -> Callable[[T], T]:
    """Register a handler of ``events``. ``data`` becomes its ``/event/instanceData``."""
    return registrar(_project.add_handler, events, when, data)


def start() -> None:
    """Fire ``start`` and ``ready`` now, not at this process's first request."""
    load_handlers()
    get_runtime().process.start()


def close() -> None:
    """Fire ``stop`` now, not at exit, and close the store's connections."""
    get_runtime().close()
