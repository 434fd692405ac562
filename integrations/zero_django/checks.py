"""System checks. Those for production run under ``manage.py check --deploy``."""

import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from django.apps import apps
from django.conf import settings
from django.core import checks
from django.utils.module_loading import import_string

from zero_middleware import ConfigError
from zero_middleware.stores import MemoryStore

from .middleware import ZeroMiddleware
from .project import DROP_IN, ENGINE, build_runtime, engine_mode
from .stores import file_of

#: Their middleware passes the store arguments that only their own engine takes.
_OWN_ENGINES = {"user_sessions": "django-user-sessions", "qsessions": "django-qsessions"}


def _middleware() -> Iterator[tuple[str, tuple[type, ...]]]:
    """Each entry of ``MIDDLEWARE``, with its class and that one's bases."""
    for path in settings.MIDDLEWARE:
        try:
            yield path, getattr(import_string(path), "__mro__", ())
        except ImportError:  # Django reports it when it loads the middleware.
            yield path, ()


def _middleware_problems() -> Iterator[checks.CheckMessage]:
    for path, classes in _middleware() if engine_mode() else ():
        packages = {name.partition(".")[0] for name in (path, *(c.__module__ for c in classes))}
        for package in sorted(packages & _OWN_ENGINES.keys()):
            yield checks.Error(
                f"{path} works only with the engine of {_OWN_ENGINES[package]} ({package}).",
                hint="Put 'django.contrib.sessions.middleware.SessionMiddleware' in its place. For"
                " a list of a user's devices, set ZERO_RECORD_DEVICES and use gc.sessions.",
                id="zero.E005",
            )


def _has_sessions(names: Iterable[str]) -> bool:
    """An app may be listed by its package or by its config class."""
    return any(f"{name}.".startswith("django.contrib.sessions.") for name in names)


def _tenant_problems(namespace: object) -> Iterator[checks.CheckMessage]:
    """django-tenants keeps sessions for each schema, unless they are only among the shared apps."""
    by_type = getattr(settings, "TENANT_TYPES", {})
    tenant_apps = [*getattr(settings, "TENANT_APPS", ())]
    tenant_apps += [each for kind in by_type.values() for each in kind.get("APPS", ())]
    by_cache = any("tenant" in str(each.get("KEY_FUNCTION")) for each in settings.CACHES.values())
    shared_apps = getattr(settings, "SHARED_APPS", ())
    are_shared = _has_sessions(shared_apps) and not _has_sessions(tenant_apps)
    if engine_mode() and tenant_apps and not callable(namespace) and (by_cache or not are_shared):
        yield checks.Error(
            "This project has tenants, and they would share sessions: one tenant's cookie would log"
            " in the user with the same id on another. ZERO_NAMESPACE keeps them apart.",
            hint="Set ZERO_NAMESPACE = lambda request: django.db.connection.schema_name.",
            id="zero.E006",
        )


@checks.register("zero")
def check_settings(**kwargs: object) -> list[checks.CheckMessage]:
    return list(_settings_problems())


def _settings_problems() -> Iterator[checks.CheckMessage]:
    keeps_previous = False
    with warnings.catch_warnings(record=True) as near_misses:
        warnings.simplefilter("always", UserWarning)
        try:
            ours = build_runtime().settings
            keeps_previous = ours.keep_previous
            yield from _tenant_problems(ours.namespace)
        except ConfigError as error:
            yield checks.Error(str(error), id="zero.E001")
    for warning in near_misses:
        if warning.category is UserWarning:
            yield checks.Warning(str(warning.message), id="zero.W001")
    yield from _middleware_problems()
    count = sum(ZeroMiddleware in classes for _, classes in _middleware())
    if count == 0:
        yield checks.Warning(
            "ZeroMiddleware is not in MIDDLEWARE, so views have no request.gc.",
            hint="Add 'zero_django.ZeroMiddleware'.",
            id="zero.W002",
        )
    if count > 1:
        yield checks.Error("ZeroMiddleware is in MIDDLEWARE more than once.", id="zero.E002")
    if engine_mode() == ENGINE and settings.SESSION_SAVE_EVERY_REQUEST:
        yield checks.Warning(
            "SESSION_SAVE_EVERY_REQUEST has no effect with this engine: no use extends a session"
            " past invalidation_timeout.",
            hint='For a lifetime that slides, set SESSION_ENGINE = "zero_django.drop_in".',
            id="zero.W003",
        )
    if (
        engine_mode() == DROP_IN
        and apps.is_installed("django.contrib.sessions")
        and not keeps_previous
    ):
        yield checks.Warning(
            "The Session model of django.contrib.sessions is no longer used, so deleting rows"
            " of django_session logs nobody out.",
            hint="Use gc.sessions.revoke_all(user), or 'manage.py zero revoke'. Then add"
            " 'zero.W006' to SILENCED_SYSTEM_CHECKS.",
            id="zero.W006",
        )


@checks.register("zero", deploy=True)
def check_deployment(**kwargs: object) -> list[checks.CheckMessage]:
    return list(_deployment_problems())


def _deployment_problems() -> Iterator[checks.CheckMessage]:
    try:
        with warnings.catch_warnings(action="ignore"):
            runtime = build_runtime()
    except ConfigError:
        return  # Reported as zero.E001.
    if isinstance(runtime.store, MemoryStore):
        yield checks.Warning(
            "The store is memory://, which each worker has to itself and a restart empties.",
            hint="Set ZERO_STORE to an SQLite, Redis or PostgreSQL URL.",
            id="zero.W004",
        )
    # With the drop-in, Django's own check of SESSION_COOKIE_SECURE applies.
    secure = runtime.settings.cookie_secure or runtime.settings.cookie_needs_https
    if not secure and engine_mode() != DROP_IN:
        yield checks.Warning(
            "The session cookie is Secure only on requests that Django sees as HTTPS.",
            hint="Set ZERO_COOKIE_SECURE = True.",
            id="zero.W005",
        )
    if name := file_of(runtime.settings):
        yield from _file_problems(Path(name).resolve())


def _file_problems(path: Path) -> Iterator[checks.CheckMessage]:
    served = [settings.STATIC_ROOT, settings.MEDIA_ROOT, *settings.STATICFILES_DIRS]
    folders = [each[-1] if isinstance(each, list | tuple) else each for each in served if each]
    if any(path.is_relative_to(Path(folder).resolve()) for folder in folders):
        yield checks.Error(
            f"The store {path} is among the static or media files, where anyone can download it.",
            hint="Move it with ZERO_STORE.",
            id="zero.E003",
        )
    folder = next(parent for parent in path.parents if parent.exists())
    writable = folder.is_dir() and os.access(folder, os.W_OK)
    if not writable or (path.exists() and not os.access(path, os.W_OK)):
        yield checks.Error(
            f"This user cannot write the store {path}, or the files that SQLite keeps beside it.",
            hint="Point ZERO_STORE at a writable folder on a local disk.",
            id="zero.E004",
        )
