"""The calls of the global context that take a URI."""

from collections.abc import Callable, Iterator, Mapping
from datetime import timedelta
from typing import Any, TypeVar

from ..config.settings import seconds
from ..errors import InvalidOperation, InvalidURI, blaming, names_its_uri
from ..locks import Lock
from ..types import NO_VALUE, NO_ZONE_UPDATE, copy_containers
from ..uri import Address, parse
from ..zones import Zone
from ..zones.scope import Scope
from .listing import Listing, zones_of

T = TypeVar("T")


class Calls:
    """Reading, writing and locking by URI. ``GlobalContext`` adds the other forms."""

    __slots__ = ("__weakref__", "_scope")
    _scope: Scope

    def _parse(self, uri: str) -> Address:
        return self._scope.runtime.addresses[uri] if isinstance(uri, str) else parse(uri, 0)

    def _target(self, uri: str) -> tuple[Zone, str, str | None]:
        """The zone, key and one step of value path that a write goes to."""
        scope = self._scope
        zone, key, path = scope.runtime.addresses[uri] if type(uri) is str else self._parse(uri)
        if not key:
            if zone:
                scope.zone(zone)
            raise InvalidURI("a value needs a key within a zone, as in '/user/cart'")
        if len(path) > 1:
            raise InvalidURI("a write takes one level of value path; go deeper with gc.update")
        return scope.zones.get(zone) or scope.zone(zone), key, path[0] if path else None

    # Reading

    @names_its_uri
    def zget(self, uri: str, default: Any = None) -> Any:
        """The value at ``uri``, or ``default``."""
        scope = self._scope
        runtime = scope.runtime
        name, key, path = runtime.addresses[uri] if type(uri) is str else self._parse(uri)
        if not key:
            if name:
                scope.zone(name)
            return default
        value = scope.zone(name).get(key)
        if path or type(value) not in runtime.types.read_as_they_are:
            value = runtime.types.read(value, path)
        return default if value is NO_VALUE else value

    @names_its_uri
    def zcontains(self, uri: str) -> bool:
        """Whether ``uri`` is a zone's root, or has a value."""
        name, key, path = self._parse(uri)
        if path:
            return self.zget(uri, NO_VALUE) is not NO_VALUE
        if not name:
            return True
        zone = self._scope.zone(name)
        return not key or zone.contains(key)

    @names_its_uri
    def zlist(self, prefix: str, include_prefix: bool = True) -> list[str]:
        """The children of ``prefix``, sorted."""
        if prefix == "/":
            start, names = "/", {zone.name for zone in zones_of(self._scope)}
        else:
            listing = Listing(self._scope, prefix)
            start, names = listing.start, listing.children()
        return sorted(start + name if include_prefix else name for name in names)

    @names_its_uri
    def zlist_all(self, prefix: str, include_prefix: bool = True) -> list[str]:
        """The URI of every value at or below ``prefix``, sorted."""
        listing = Listing(self._scope, prefix)
        return listing.uris() if include_prefix else listing.relative()

    @names_its_uri
    def zdump(self, uri: str) -> str:
        """One line for each value at or below ``uri``, with secrets masked."""
        return "\n".join(Listing(self._scope, uri).lines())

    # Writing

    @names_its_uri
    def zput(self, uri: str, value: Any) -> bool:
        """Create or replace the value at ``uri``."""
        zone, key, name = self._target(uri)
        if name is None and not zone.by_reference:
            return zone.put({key: value})
        types = self._scope.runtime.types
        return zone.update(key, lambda old: types.of(old).put(old, name, value))

    @names_its_uri
    def zputs(self, prefix: str, values: Mapping[str, Any]) -> bool:
        """Put each value under its key below ``prefix``: all of them, or none."""
        name, _, path = self._parse(prefix)
        if path or not name or not isinstance(values, Mapping):
            raise InvalidURI("zputs takes a zone or a key in one, and a mapping")
        zone, types = self._scope.zone(name), self._scope.runtime.types
        by_key = {}
        for relative, value in values.items():
            with blaming(uri := f"{prefix}/{relative}"):
                _, key, element = self._target(uri)
                if element is not None:
                    raise InvalidURI("zputs takes no value path; quote() a name that has '#'")
            by_key[key] = value
        if zone.by_reference:
            olds = {key: zone.get(key) for key in by_key}
            news = {k: types.of(old).put(old, None, by_key[k]) for k, old in olds.items()}
            by_key = {k: new for k, new in news.items() if new is not NO_ZONE_UPDATE}
        return zone.put(by_key) if by_key else True

    @names_its_uri
    def zpost(self, uri: str, value: Any) -> bool:
        """Append to a list or merge into a map, atomically. On a zone's root, run a command."""
        if command := self._command(uri):
            return self._run(*command, value)
        zone, key, name = self._target(uri)
        types = self._scope.runtime.types
        return zone.update(key, lambda old: types.of(old).post(old, name, value))

    @names_its_uri
    def zdelete(self, uri: str, delete_children: bool = False) -> None:
        """Remove the value at ``uri`` if there is one, and optionally every key below it."""
        name, key, path = self._parse(uri)
        if name and not path and (delete_children or not key):
            zone = self._scope.zone(name)
            if delete_children:
                zone.delete_tree(key)
            return
        zone, key, element = self._target(uri)
        if element is None and not zone.by_reference:
            zone.delete(key)
        else:
            types = self._scope.runtime.types
            zone.update(key, lambda old: types.of(old).delete(old, element))

    @names_its_uri
    def update(self, uri: str, function: Callable[[Any], T], default: Any = None) -> T:
        """Atomically store ``function(value)``, and return it.

        ``function`` gets ``default`` where nothing is stored. It runs again if another request
        writes the key first, so it should do nothing but compute.
        """
        types = self._scope.runtime.types
        results: list[T] = []

        def apply(old: Any) -> Any:
            handler = types.of(old)
            value = handler.get(old, name)
            results[:] = [function(copy_containers(default) if value is NO_VALUE else value)]
            return handler.put(old, name, results[0])

        zone, key, name = self._target(uri)
        zone.update(key, apply)
        return results[0] if results else function(copy_containers(default))

    # Locks and commands

    @names_its_uri
    def lock(self, uri: str, timeout: float | timedelta | str | None = None) -> Lock:
        """The lock on a key of a persistent zone, or on the zone, for ``with`` or ``async with``.

        It conflicts with other requests' locks above and below it in the path.
        """
        name, key, path = self._parse(uri)
        if path or not name:
            raise InvalidURI("a lock is on a zone or a key, with no value path")
        try:
            wait = None if timeout is None else seconds(timeout)
        except ValueError as error:
            raise InvalidOperation(f"timeout: {error}") from None
        return self._scope.zone(name).lock(key, wait)

    def _command(self, uri: str) -> tuple[str, str] | None:
        zone, key, path = self._parse(uri)
        return (zone, "/".join(path)) if path and not key else None

    def _lock_argument(self, zone: str, argument: Any) -> Lock:
        if argument is None or argument is True or argument in ("", "/"):
            return self.lock(f"/{zone}")
        if not isinstance(argument, str):
            raise InvalidURI("give a URI within the zone, such as '/cart', or '/' for all of it")
        return self.lock(f"/{zone}/{argument.removeprefix('/')}")

    def _run(self, zone: str, command: str, argument: Any) -> bool:
        if command == "lock":
            self._lock_argument(zone, argument).acquire()
        elif command == "unlock":
            self._lock_argument(zone, argument).release()
        else:
            return self._scope.zone(zone).command(command, argument)
        return True

    # The mapping form

    def __getitem__(self, uri: str) -> Any:
        value = self.zget(uri, NO_VALUE)
        if value is NO_VALUE:
            raise KeyError(uri)
        return value

    def __setitem__(self, uri: str, value: Any) -> None:
        self.zput(uri, value)

    def __delitem__(self, uri: str) -> None:
        if not self.zcontains(uri):
            raise KeyError(uri)
        self.zdelete(uri)

    def __contains__(self, uri: str) -> bool:
        return self.zcontains(uri)

    def __iter__(self) -> Iterator[str]:
        return iter(self.zlist("/"))
