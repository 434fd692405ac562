"""Finds the keys at and below a URI, for the listing calls and ``zdump``."""

from collections.abc import Iterator
from contextlib import suppress

from ..errors import InvalidURI, StoreError, UnknownZone
from ..types import NO_VALUE
from ..uri import below, parse
from ..zones import Zone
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
        name, key, path = parse(prefix, scope.runtime.settings.max_uri_length)
        #: How every URI below the prefix starts.
        self.start = f"/{below(name)}{below(key)}"
        self._found: dict[str, tuple[Zone, str]] = {}
        if path:
            raise InvalidURI("listing takes no value path; remove the part from '#' on")
        for zone in [scope.zone(name)] if name else zones_of(scope):
            keys = [*zone.keys(below(key)), *([key] if key and _has(zone, key) else [])]
            self._found |= {f"/{zone.name}/{each}": (zone, each) for each in keys}

    def uris(self) -> list[str]:
        return sorted(self._found)

    def relative(self) -> list[str]:
        """The URIs below the prefix, less the prefix."""
        return [uri[len(self.start) :] for uri in self.uris() if uri.startswith(self.start)]

    def lines(self) -> Iterator[str]:
        for uri in self.uris():
            zone, key = self._found[uri]
            try:
                if (value := zone.preview(key)) is not NO_VALUE:
                    yield dump.render(uri, value)
            except StoreError:
                zone.contains(key)  # Raises again if the store, not the one record, is at fault.
                yield f"{uri} = <unreadable>"


def _has(zone: Zone, key: str) -> bool:
    return zone.preview(key) is not NO_VALUE if zone.by_reference else zone.contains(key)
