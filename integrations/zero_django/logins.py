"""Follows ``django.contrib.auth``."""

from functools import lru_cache
from importlib import import_module
from typing import Any

from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.contrib.auth.signals import user_logged_in, user_logged_out
from django.dispatch import receiver

from zero_middleware import GlobalContext
from zero_middleware.adapter import exchange_of, following_login

from .threads import where_queries_run

#: On a request: what a middleware before ours did. A user's id for a login, None for a logout.
EARLY = "_zero_logins"


@lru_cache
def store_class(engine: str) -> Any:
    """None if there is no such engine, which Django reports if it has a use for one."""
    try:
        return import_module(engine).SessionStore
    except (AttributeError, ImportError, TypeError, ValueError):
        return None


def login_name() -> str | None:
    """What tells this project's login from another app's. None if it is kept in our session."""
    ours = hasattr(store_class(settings.SESSION_ENGINE), "zero_gc")
    return None if ours else f"django:{settings.SESSION_COOKIE_NAME}"


def logged_in_user(request: Any) -> str | None:
    """The id in Django's session, which may have to be loaded."""
    session = getattr(request, "session", None)
    if session is None:  # SessionMiddleware has yet to have its turn, or there is none.
        key = request.COOKIES.get(settings.SESSION_COOKIE_NAME)
        if not key or not any("SessionMiddleware" in each for each in settings.MIDDLEWARE):
            return None
        session = store_class(settings.SESSION_ENGINE)(key)
    if hasattr(session, "_session_cache") or not getattr(session, "session_key", None):
        user = session.get(SESSION_KEY)
    else:
        user = where_queries_run(lambda: session.get(SESSION_KEY))
    return None if user is None else str(user)


@receiver(user_logged_in)
def _logged_in(request: Any, **extra: object) -> None:
    # Token libraries send this signal too, for logins that have no session.
    session = getattr(request, "session", None)
    if session is None or not (user := logged_in_user(request)):
        return
    if hasattr(type(session), "zero_gc"):
        session.logged_in()
    else:
        _follow(request, user)


@receiver(user_logged_out)
def _logged_out(request: Any, **extra: object) -> None:
    # A logout goes on to flush the session, which ends it if it is ours.
    if request is not None and not hasattr(type(getattr(request, "session", None)), "zero_gc"):
        _follow(request, None)


def _follow(request: Any, user: str | None) -> None:
    if hasattr(request, "gc"):
        apply(request.gc, user)
    else:
        vars(request).setdefault(EARLY, []).append(user)


def apply(gc: GlobalContext, user: str | None) -> None:
    with following_login(exchange := exchange_of(gc)) as session:
        if user is not None and exchange.visit.can_send_cookie():
            session.login(user)
        elif user is None or session.user not in (None, user):  # Too late for a new id.
            session.end()
    exchange.announce()
