"""Who is measured, and beside whom."""

from typing import NamedTuple

FRAMEWORKS = "Flask", "Django"
#: It has a section of its own, with just these requests.
FASTAPI, ASGI_REQUESTS = "FastAPI", ("page", "form")
#: The kinds of store. Files count as SQLite's kind: both are local, and need no server.
KINDS = "SQLite", "Redis", "PostgreSQL"

DROP_IN, CONTEXT = "zero, drop-in", "zero, request.gc"
#: The baselines: the session in a dict, and no session at all.
DICT, BARE = "dict", "bare"
OWN = {"Flask": "Flask-Session", "Django": "Django sessions", FASTAPI: "starsessions"}
BEAKER = "Beaker"
#: The least that a session in a store can cost. It is not a peer, since nobody could use it.
FLOOR = "floor"

_STORES = {
    DROP_IN: KINDS,
    CONTEXT: KINDS,
    "Flask-Session": ("files", "Redis", "PostgreSQL"),
    "Django sessions": ("files", *KINDS),
    "starsessions": ("Redis",),
    BEAKER: ("files", "Redis"),
    FLOOR: ("SQLite", "Redis"),
}


class Contender(NamedTuple):
    framework: str
    library: str
    store: str = ""

    @property
    def ours(self):
        return self.library in (DROP_IN, CONTEXT)

    @property
    def kind(self):
        return "SQLite" if self.store == "files" else self.store

    @property
    def is_peer(self):
        return not self.ours and self.library != FLOOR

    def runs_beside(self, other):
        return (self.framework, self.kind) == (other.framework, other.kind)

    def is_peer_of(self, other):
        return self.is_peer and self.runs_beside(other)


def stores_of(framework, library):
    return () if library == FLOOR and framework != "Flask" else _STORES[library]


def field(frameworks, kinds, ours, *others):
    """We, the framework's usual library and any others, on each of those kinds of store."""
    return [
        contender
        for framework in frameworks
        for kind in kinds
        for library in (ours, OWN[framework], *others)
        for store in stores_of(framework, library)
        if (contender := Contender(framework, library, store)).kind == kind
    ]
