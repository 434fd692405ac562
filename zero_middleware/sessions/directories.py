"""The sessions of each namespace: an application has one, or one for each tenant."""

import re
from collections.abc import Callable
from hashlib import sha256
from uuid import UUID

from ..config.settings import NAME, Settings
from ..errors import ConfigError, ZeroError, excerpt
from ..http.visit import Visit
from ..stores import Store
from .directory import Directory
from .ids import IdSigner, Secrets
from .notices import Notice
from .rules import Rules

_MOST = 4096


class Directories:
    def __init__(
        self,
        store: Store,
        settings: Settings,
        secrets: Callable[[], Secrets],
        announce: Callable[[Notice, Directory], None],
    ) -> None:
        self._announce = announce
        self._store = store
        self._settings = settings
        self._secrets = secrets
        self._known: dict[str, Directory] = {}
        self.rules = Rules()

    def of(self, visit: Visit | None) -> Directory:
        """That of a request or, with None, of code that runs outside any."""
        if isinstance(namespace := self._settings.namespace, str):
            return self._known.get(namespace) or self.named(namespace)
        if visit is not None:
            return self.named(namespace(visit.source.framework_request()))
        try:
            return self.named(namespace(None))
        except ZeroError:
            raise
        except Exception as error:
            raise ConfigError(
                "namespace is a function of the request, and there is none here; use"
                " context(namespace=...) or 'zero --namespace', or have the function accept None"
            ) from error

    def named(self, name: object) -> Directory:
        if not isinstance(name, str | int | UUID) or isinstance(name, bool) or name == "":
            raise ConfigError(f"namespace: expected text that names a tenant, not {excerpt(name)}")
        if not re.fullmatch(NAME, namespace := str(name)):  # It may be a visitor's Host header.
            namespace = sha256(namespace.encode(errors="surrogatepass")).hexdigest()
        if (directory := self._known.get(namespace)) is None:
            if len(self._known) >= _MOST:
                self._known.clear()
            signer = IdSigner(self._store, namespace, self._secrets)
            directory = Directory(
                self._store, namespace, signer, self._settings, self.rules, self._announce
            )
            directory = self._known.setdefault(namespace, directory)
        return directory

    def configure(self, settings: Settings, rules: Rules) -> None:
        self._settings, self.rules = settings, rules
        for directory in list(self._known.values()):
            directory.settings, directory.rules = settings, rules
