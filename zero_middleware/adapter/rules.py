"""What a plugin tells us about its framework's session, once for each application."""

from collections.abc import Callable, Mapping
from typing import Any

from ..config.settings import KEYS, Settings
from ..lifecycle.runtime import Runtime
from ..sessions.lifetime import UNLIMITED, Term
from ..sessions.rules import Rules
from .claims import Claims
from .encoding import DropInEncoding, Encoding, SessionSerializer, key_of
from .habits import Habits
from .logins import LoginKeys

#: In the drop-in, our own timeouts are off unless they are given.
DROP_IN_DEFAULTS = {"idle_timeout": UNLIMITED, "invalidation_timeout": UNLIMITED}
_ATTRIBUTES = {
    name: KEYS[f"cookie_{name}"] for name in ("path", "domain", "secure", "samesite", "partitioned")
}


class FrameworkRules(Rules):
    """Write-through: the framework's session has our cookie and our lifetimes.

    :param login_key: Where the framework's login keeps the user's id.
    :param common_logins: Whether the usual keys of a login written by hand count as one.
    :param transient: Names that never outlive the request, and so never reach the store.
    :param convert: Stands a storable value in for one that only the framework would take.
    """

    adopts_keys = True
    #: Whether ``clear()`` is how this framework's applications log out.
    clear_logs_out = False
    #: The key whose value decides how long a session lasts, if there is one.
    lifetime_key: str | None = None

    def __init__(
        self,
        runtime: Runtime,
        login_key: str,
        common_logins: bool,
        transient: tuple[str, ...] = (),
        convert: Callable[[Any], Any] = lambda value: value,
    ) -> None:
        self.runtime = runtime
        self.transient = transient
        self.encoding = Encoding(runtime, convert)
        self.habits = Habits()
        self.claims = Claims()
        self._setting = runtime.settings.login_keys
        self._logins = LoginKeys(login_key, common_logins, self._setting)
        self._common_logins = common_logins

    @property
    def logins(self) -> LoginKeys:
        if (setting := self.runtime.settings.login_keys) != self._setting:
            self._logins = LoginKeys(self._logins.framework, self._common_logins, setting)
            self._setting = setting
        return self._logins

    @property
    def idles(self) -> bool:
        """Whether ``idle_timeout`` applies, in the drop-in in place of the framework's lifetime."""
        return self.runtime.settings.idle_timeout < UNLIMITED

    def login_values(self, records: Mapping[str, bytes]) -> dict[str, Any]:
        found = ((name, records[key_of(name)]) for name in self.logins.among(records))
        return {name: self.encoding.decode(record) for name, record in found if record}

    def has_login(self, records: Mapping[str, bytes]) -> bool:
        return self.logins.has_login(self.login_values(records))

    def has_same_login(self, one: Mapping[str, bytes], other: Mapping[str, bytes]) -> bool:
        return self.logins.step(self.login_values(one), self.login_values(other)) is None

    def keeps_order(self) -> bool:
        """Whether keys come back as they were added, and not sorted."""
        return False


class DropInRules(FrameworkRules):
    """The drop-in: the framework's settings as they are at each moment, under any of ours."""

    drop_in = True

    def __init__(
        self,
        runtime: Runtime,
        serializer: SessionSerializer,
        login_key: str,
        common_logins: bool,
        transient: tuple[str, ...] = (),
        convert: Callable[[Any], Any] = lambda value: value,
    ) -> None:
        super().__init__(runtime, login_key, common_logins, transient, convert)
        self.encoding = DropInEncoding(runtime, convert, serializer)
        self._serializer = serializer
        if "user" not in runtime.serialized_by_choice:
            serializers = runtime.memory("config")[0]["zoneSerializers"]
            runtime.configure({"zoneSerializers": {**serializers, "user": ["msgpack", serializer]}})

    def their_cookie(self) -> dict[str, Any]:
        """The attributes of the framework's cookie, by the names that ``Cookie`` has for them."""
        raise NotImplementedError

    def cookie(self, settings: Settings, https: bool) -> dict[str, Any]:
        ours, given = super().cookie(settings, https), self.runtime.given
        overrides = {name: ours[name] for name, key in _ATTRIBUTES.items() if key in given}
        if overrides.get("partitioned") or overrides.get("samesite") == "None":
            overrides["secure"] = True
        if KEYS["cookie_name"] in given and settings.cookie_needs_https:
            overrides["secure"] = True
        return self.their_cookie() | overrides

    def is_given(self, setting: str) -> bool:
        return KEYS[setting] in self.runtime.given

    def keeps_order(self) -> bool:
        return self._serializer.keeps_order()

    def term(self, seconds: float, persistent: bool) -> Term:
        """The framework's usual lifetime, unless a setting of ours replaces it."""
        settings = self.runtime.settings
        seconds = settings.idle_timeout if self.idles else seconds
        return Term(seconds, persistent or (None if settings.cookie_max_age else False))
