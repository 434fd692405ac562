"""Follows ``django.contrib.auth``."""

from importlib import import_module
from typing import Any

from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.contrib.auth.signals import user_logged_in, user_logged_out
from django.core.exceptions import SynchronousOnlyOperation
from django.db import connections
from django.dispatch import receiver

from zero_middleware import GlobalContext

#: On a request: what a middleware before ours did. A user's id for a login, None for a logout.
EARLY = "_zero_logins"


def login_name() -> str | None:
    """What tells this project's login from another app's. None if it is kept in our session."""
    engine = import_module(settings.SESSION_ENGINE)
    ours = hasattr(engine.SessionStore, "zero_gc")
    return None if ours else f"django:{settings.SESSION_COOKIE_NAME}"


def logged_in_user(request: Any) -> str | None:
    """The id in Django's session, which may have to be loaded."""
    if (session := getattr(request, "session", None)) is None:
        return None
    were_open = [each for each in connections.all(initialized_only=True) if each.connection]
    try:
        user: str | None = session.get(SESSION_KEY)
    except SynchronousOnlyOperation:  # A blocking call, made on the event loop.
        return None
    else:
        # This may be a thread of asyncio's, where Django would never close them.
        for each in connections.all(initialized_only=True):
            if each.connection and each not in were_open:
                each.close()
    return user


@receiver(user_logged_in)
def _logged_in(request: Any, **extra: object) -> None:
    # Token libraries send this signal too, for logins that have no session.
    if user := logged_in_user(request):
        _follow(request, user)


@receiver(user_logged_out)
def _logged_out(request: Any, **extra: object) -> None:
    if request is not None:
        _follow(request, None)


def _follow(request: Any, user: str | None) -> None:
    own_session = getattr(getattr(request, "session", None), "zero_gc", None)
    if own_session is not None:
        if user is not None:  # A logout goes on to flush the session, which ends it.
            own_session.login(user)
    elif hasattr(request, "gc"):
        apply(request.gc, user)
    else:
        vars(request).setdefault(EARLY, []).append(user)


def apply(gc: GlobalContext, user: str | None) -> None:
    if user is None:
        gc.logout()
    else:
        gc.login(user)
