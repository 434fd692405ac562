"""Tells from a session's values who is logged in, and follows a login that is kept elsewhere."""

import logging
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from uuid import UUID

from ..errors import UNAVAILABLE
from ..lifecycle.exchange import Exchange
from ..sessions.revision import Step
from ..sessions.session import Session
from ..types import NO_VALUE
from .encoding import key_of

logger = logging.getLogger("zero_middleware")


def _spellings(*names: str) -> tuple[str, ...]:
    """Each name as in ``user_id``, ``userid``, ``userId`` and ``userID``."""
    found = []
    for name in names:
        first, *rest = name.split("_")
        camel = first + "".join(map(str.title, rest))
        found += [name, name.replace("_", ""), camel, camel.replace("Id", "ID")]
    return tuple(dict.fromkeys(found))


#: The keys of logins written by hand: those that say who the user is, best first, and the rest.
_NAMING = _spellings(
    *("user_id", "uid", "account_id", "member_id", "user", "current_user", "user_name"),
    *("logged_in_user", "auth_user", "user_email"),
)
_FLAGS = _spellings(
    *("logged_in", "is_logged_in", "authenticated", "is_authenticated", "signed_in"),
    *("is_admin", "admin", "admin_id", "admin_logged_in", "login", "auth", "identity.id"),
)
#: Where a dict that describes a user has their id, best first.
_FIELDS = "id", "_id", "pk", "sub", *_NAMING, "userinfo", "email", "login", "name"
#: What applications call a visitor who has not logged in.
_NOBODY = "guest", "anonymous", "anon", "none", "0", "-1"
#: Flask-Login's note that the user has just given their password.
_FRESH = "_fresh"


class LoginKeys:
    """``framework`` is the key of the framework's login, and ``setting`` is ``login_keys``."""

    def __init__(self, framework: str, has_common: bool, setting: tuple[str, ...] | bool) -> None:
        given = () if isinstance(setting, bool) else setting
        common = (*_NAMING, *_FLAGS) if has_common and setting is not False else ()
        self.framework = framework
        self.own = frozenset((*common, *given)) - {framework}
        #: Every key whose change may be a login or a logout.
        self.watched = self.own | {framework, _FRESH}
        self._naming = [name for name in _NAMING if name in self.own]
        self._by_key = {key_of(name): name for name in self.watched}

    def among(self, keys: Iterable[str]) -> list[str]:
        """The watched names that these keys of the store stand for."""
        return [self._by_key[key] for key in self._by_key.keys() & keys]

    def step(self, before: Mapping[str, Any], after: Mapping[str, Any]) -> Step | None:
        """The change in who is logged in. Both mappings have just the watched keys."""
        old, new = _who(before.get(self.framework)), _who(after.get(self.framework))
        if new is None and old is not None:
            return Step.LOGOUT
        if new is not None and (new != old or (after.get(_FRESH) and not before.get(_FRESH))):
            return Step.LOGIN
        pairs = [(_who(before.get(n)), _who(after.get(n))) for n in self.own & {*before, *after}]
        changed = [now for was, now in pairs if was != now]
        if not changed:
            return None
        return Step.LOGOUT if changed.count(None) == len(changed) else Step.OWN_LOGIN

    def has_login(self, values: Mapping[Any, Any]) -> bool:
        return any(_who(values[n]) is not None for n in values.keys() & self.watched - {_FRESH})

    def trusted_user(self, values: Mapping[Any, Any]) -> str | None:
        user = values.get(self.framework)
        return None if _who(user) is None else str(user)

    def own_user(self, values: Mapping[Any, Any]) -> str | None:
        """The user whom one of the common keys names."""
        for id in (_id(values[name]) for name in filter(values.__contains__, self._naming)):
            is_usable = type(id) in (str, int, UUID) and 0 < len(str(id)) <= 1024
            if is_usable and str(id).lower() not in _NOBODY:
                return str(id)
        return None


def _id(value: Any) -> Any:
    """The part of a value that says who it is. The rest of a dict is the user's profile."""
    if isinstance(value, Mapping):
        for field in _FIELDS:
            if not _is_nobody(value.get(field)):
                return _id(value[field])
    return value


def _is_nobody(value: Any) -> bool:
    """Zero is not among these, since it may be a user's id."""
    return value is None or value is NO_VALUE or value is False or value in ("", {}, [])


def _who(value: Any) -> Hashable | None:
    """Equal for values that stand for the same login. None for nobody."""
    if _is_nobody(value):
        return None
    flags = [name for name in _FLAGS if value.get(name)] if isinstance(value, Mapping) else ()
    return str(_id(value)), *flags


@contextmanager
def following_login(exchange: Exchange) -> Iterator[Session]:
    """With ``/user`` alone: the session, for a login or logout that must not fail if our store has.

    The browser then loses our cookie, so what it had in ``/user`` passes to nobody.
    """
    session = exchange.session()
    try:
        yield session
    except UNAVAILABLE as error:
        logger.error("A login or logout went ahead without /user: %s", error)
        session.abandon()
