"""Lets go of a zone on an event."""

from ..context import GlobalContext
from ..errors import ConfigError


def deactivate(gc: GlobalContext) -> None:
    """Deactivate the zone named by ``instanceData``'s ``zoneName``, if this context has used it."""
    name = gc.zget("/event/instanceData#zoneName")
    if name not in gc._scope.runtime.zone_handlers:
        raise ConfigError(f'deactivate needs instanceData {{"zoneName": <a zone>}}, not {name!r}')
    if (zone := gc._scope.zones.pop(name, None)) is not None:
        zone.deactivate()
