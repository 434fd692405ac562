"""The runtime of the Django project. There is one for as long as its settings stand."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from django.conf import global_settings, settings
from django.core.exceptions import ImproperlyConfigured
from django.core.signals import setting_changed
from django.dispatch import receiver
from django.urls import get_resolver

from zero_middleware import ConfigError, GlobalContext
from zero_middleware.adapter import DROP_IN_DEFAULTS, Runtime, registrar, use_previous

from .logins import store_class
from .previous import DjangoEngine
from .rules import DjangoRules, write_through_rules
from .stores import folder, open_store

T = TypeVar("T")

ENGINE = "zero_django.sessions"
DROP_IN = "zero_django.drop_in"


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
    # The drop-in reads Django's other session settings as it goes.
    fixed = setting in ("BASE_DIR", "SESSION_ENGINE", "SESSION_COOKIE_NAME")
    session = setting.startswith("SESSION_") and engine_mode() != DROP_IN
    if fixed or session or setting.startswith("ZERO_"):
        _project.runtime = None


def engine_mode() -> str | None:
    """Which of our engines the project's is, or is built on."""
    store = store_class(settings.SESSION_ENGINE)
    modules = [each.__module__ for each in getattr(store, "__mro__", ())]
    return next((name for name in modules if name in (ENGINE, DROP_IN)), None)


def build_runtime() -> Runtime:
    mode = engine_mode()
    defaults = _session_defaults() if mode == ENGINE else {}
    if mode == DROP_IN:
        defaults = {**DROP_IN_DEFAULTS, "cookie_name": settings.SESSION_COOKIE_NAME}
    runtime = Runtime(
        {},
        folder=folder(),
        framework={name: getattr(settings, name) for name in dir(settings) if "ZERO_" in name},
        defaults=defaults,
        secrets=_secrets,
        open_store=open_store,
    )
    if mode and (name := runtime.settings.cookie_name) != settings.SESSION_COOKIE_NAME:
        raise ConfigError(
            f"cookie_name: with SESSION_ENGINE = {mode!r} there is one cookie; set"
            f" SESSION_COOKIE_NAME = {name!r}"
        )
    # With another engine, a store of ours can still be made by hand.
    rules = DjangoRules(runtime) if mode == DROP_IN else write_through_rules(runtime)
    runtime.rules = rules
    rules.adopts_keys = bool(mode)
    if (previous := runtime.settings.previous_sessions) and not mode:
        raise ConfigError(f"previous_sessions: it needs SESSION_ENGINE = {DROP_IN!r}")
    use_previous(rules, DjangoEngine(previous, rules) if previous else None)
    return runtime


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
    if age := chosen_age():
        defaults["idle_timeout"] = defaults["invalidation_timeout"] = age
        defaults["cookie_max_age"] = None if settings.SESSION_EXPIRE_AT_BROWSER_CLOSE else age
    return defaults


def chosen_age() -> int | None:
    """By identity, so that a project which spells out Django's two weeks has chosen them."""
    age: int = settings.SESSION_COOKIE_AGE
    return None if age is global_settings.SESSION_COOKIE_AGE else age


def load_handlers() -> None:
    """Import the views now. Django waits for the first request, which a guard there would miss."""
    if getattr(settings, "ROOT_URLCONF", None):
        _ = get_resolver().urlconf_module


def context(namespace: str | None = None) -> AbstractContextManager[GlobalContext]:
    """A context for a script, a job or a test: the zones that need no request."""
    return get_runtime().context(namespace)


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
