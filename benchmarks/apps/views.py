"""What the views do, in either framework. Each answers with what it read."""

import time

from tests.support import idioms

from ..contenders import BEAKER, CONTEXT

SECRET_KEY = "for the benchmarks, and for nothing else"
PADDING = "x" * 192
KEYS = "k0", "k1", "k2", "k3", "k4"
#: A page reads the first two keys, and a form writes the other three.
SHOWN, WRITTEN = KEYS[:2], KEYS[2:]
SLOW_SECONDS = 0.002


class Mapping:
    def __init__(self, session):
        self.session = session

    def read(self, key):
        return self.session.get(key)

    def write(self, key, value):
        self.session[key] = value

    def fill(self, value):
        for key in KEYS:
            self.write(key, value)


class Beaker(Mapping):
    def write(self, key, value):
        self.session[key] = value
        self.session.save()


class Context:
    def __init__(self, gc):
        self.gc = gc

    def read(self, key):
        return self.gc.zget(f"/user/{key}")

    def write(self, key, value):
        self.gc.zput(f"/user/{key}", value)

    def fill(self, value):
        self.gc.zputs("/user", dict.fromkeys(KEYS, value))


def opener(library, own_session):
    """A function from a request to its session."""
    if library == BEAKER:
        return lambda request: Beaker(request.environ["beaker.session"])
    if library == CONTEXT:
        return lambda request: Context(request.gc)
    return lambda request: Mapping(own_session(request))


def read(session, keys):
    return " ".join([str(session.read(key)).removesuffix(PADDING) for key in keys])


def write(session, keys, mark):
    for key in keys:
        session.write(key, mark + PADDING)


def on_keys(open_session, request, action):
    """The views that need no user. The query string is the mark to write, or a key of ``/app``."""
    if action in ("ignore", "ready"):
        return "ok"
    session, query = open_session(request), request.environ["QUERY_STRING"]
    match action:
        case "read":
            return read(session, KEYS[:1])
        case "five":
            return read(session, KEYS)
        case "write":
            found = read(session, KEYS[:1])
            write(session, KEYS[-1:], query)
            return found
        case "fill":
            session.fill(query + PADDING)
            return "ok"
        case "shared":
            return request.gc.zget(f"/app/{query}").removesuffix(PADDING)
        case "values":
            return idioms.values_of(session.session)
    raise LookupError(action)


def idiom(session, name, item):
    idioms.IDIOMS[name].write(session, item)
    return "ok"


def slow(session):
    """Waits, as for a query, between its read and its write."""
    before = session.get("n", 0)
    time.sleep(SLOW_SECONDS)
    session["n"] = before + 1
    return "ok"


def page(session, user, messages):
    return f"{user} {len(messages)} {read(Mapping(session), SHOWN)}"


def save_form(session, form):
    write(Mapping(session), WRITTEN, form["mark"])
