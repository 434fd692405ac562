"""Finds the keys at and below a URI, for the listing calls and ``zdump``."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TypeGuard

from ..errors import InvalidURI, StoreError, UnknownZone
from ..types import NO_VALUE
from ..uri import below, parse
from ..zones import StoredZone, Zone
from ..zones.scope import Scope
from . import dump


def zones_of(scope: Scope) -> Iterator[Zone]:
    """The zones that exist in this context."""
    for name in scope.runtime.zone_handlers:
        with suppress(UnknownZone):
            yield scope.zone(name)


class Listing:
    """What is stored at or below ``prefix``. No command is evaluated, and no body read."""

    def __init__(self, scope: Scope, prefix: str) -> None:
        name, self._key, path = parse(prefix, scope.runtime.settings.max_uri_length)
        #: How every URI below the prefix starts.
        self.start = f"/{below(name)}{below(self._key)}"
        if path:
            raise InvalidURI("listing takes no value path; remove the part from '#' on")
        zones = [scope.zone(name)] if name else zones_of(scope)
        self._zones = sorted(zones, key=lambda zone: below(zone.name))

    def _keys(self, zone: Zone) -> list[str]:
        key = self._key
        return sorted({*zone.keys(below(key)), *([key] if key and _has(zone, key) else [])})

    def uris(self) -> list[str]:
        return [f"/{zone.name}/{key}" for zone in self._zones for key in self._keys(zone)]

    def relative(self) -> list[str]:
        """The URIs below the prefix, less the prefix."""
        return [uri[len(self.start) :] for uri in self.uris() if uri.startswith(self.start)]

    def children(self) -> set[str]:
        """The names one level below a prefix that is within a zone."""
        (zone,) = self._zones
        if _reads_as_stored(zone, "keys"):
            return set(zone._children(below(self._key)))
        return {each.partition("/")[0] for each in self.relative()}

    def lines(self) -> Iterator[str]:
        for zone in self._zones:
            if _reads_as_stored(zone, "get", "preview"):
                yield from _batched(zone, self._keys(zone))
            else:
                yield from _one_by_one(zone, self._keys(zone))


def _reads_as_stored(zone: Zone, *methods: str) -> TypeGuard[StoredZone]:
    """Whether the store may be asked directly, which would bypass a subclass's own ``methods``."""
    return isinstance(zone, StoredZone) and all(
        getattr(type(zone), name) is getattr(StoredZone, name) for name in methods
    )


def _batched(zone: StoredZone, keys: list[str]) -> Iterator[str]:
    for key, record in zip(keys, zone._read_each(keys), strict=True):
        if record is not None:
            uri = f"/{zone.name}/{key}"
            try:
                yield dump.render(uri, zone.codec.decode(record))
            except StoreError:
                yield f"{uri} = <unreadable>"


def _one_by_one(zone: Zone, keys: list[str]) -> Iterator[str]:
    for key in keys:
        uri = f"/{zone.name}/{key}"
        try:
            if (value := zone.preview(key)) is not NO_VALUE:
                yield dump.render(uri, value)
        except StoreError:
            zone.contains(key)  # Raises again if the store, not the one record, is at fault.
            yield f"{uri} = <unreadable>"


def _has(zone: Zone, key: str) -> bool:
    return zone.preview(key) is not NO_VALUE if zone.by_reference else zone.contains(key)
