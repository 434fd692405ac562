"""From what the application gave as its server to the links that reach it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ...errors import StoreError
from . import address
from .borrowed import BorrowedPool
from .connection import Values, failure
from .link import Home, Link
from .pool import Pool


class Server:
    """``given`` is a URL, a mapping of parameters, a function that gives either, or a pool."""

    def __init__(
        self, given: Any, max_connections: int, timeout: float, schema: str | None
    ) -> None:
        self.has_own_connections = isinstance(given, str | Mapping) or callable(given)
        self._aside: Link | None = None
        if not self.has_own_connections:
            borrowed = BorrowedPool(given, timeout)
            self._shown = repr(borrowed)
            self._home = Home(schema, trust_set=True)
            self.link = Link(lambda: borrowed, self._home)
            return

        def parse() -> address.Address:
            return address.parse(given() if callable(given) else given, max_connections, timeout)

        first = parse()
        afresh = partial(_parameters, parse)
        self._shown = repr(first)
        self._home = Home(first.schema or schema, trust_set=False)
        self.link = Link(partial(Pool, first, afresh), self._home)
        self._aside = Link(partial(Pool, first._replace(max_connections=1), afresh), self._home)

    def __repr__(self) -> str:
        return self._shown

    def schema(self) -> str:
        """The quoted name of the store's schema, once a call has been made."""
        return (self._home.quoted or b"").decode(errors="replace")

    def call_aside(self, statement: str, values: Values) -> None:
        """On a connection of its own, so that neither a busy pool nor gevent can hold it up.

        A server that is full has no room for that one, but still serves those in the pool.
        """
        try:
            (self._aside or self.link).call(statement, values)
        except StoreError:
            if self._aside is None:
                raise
            self.link.call(statement, values)

    def close(self) -> None:
        self.link.close()
        if self._aside is not None:
            self._aside.close()


def _parameters(parse: Callable[[], address.Address]) -> dict[str, str]:
    try:
        return parse().parameters
    except Exception as error:  # The application's function may ask a service for a token.
        problem = f"no parameters to connect with: {type(error).__name__}: {error}"
        raise StoreError(failure(problem)) from error
