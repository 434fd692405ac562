"""Requests that use a few keys through ``request.gc``, or none."""

from .client import KEYS
from .comparison import Comparison
from .contenders import BARE, BEAKER, CONTEXT, KINDS, field
from .report import Summary, judged, table

TARGETS = {"read": dict.fromkeys(KINDS, 0.9), "write": {"SQLite": 0.25, "Redis": 1}}
TRIPS = {"ignore": 0, "read": 1, "five": 1, "write": 2}
#: Of a bare Flask request.
IGNORING = 0.15


def measure(run):
    run.pin()
    contenders = field(run.frameworks, run.kinds, CONTEXT, BEAKER)
    result = Comparison(run, contenders, run.requests(KEYS), BARE, seconds=4)
    if result.requests != ["ignore"]:
        yield "Our added time over the fastest peer's on the same kind of store:"
        yield Summary(result.ratios(lambda framework, request: TARGETS.get(request, {})))
    if bare := result.base.get(("Flask", "ignore")):
        yield f"Our added time when the session is ignored, over bare Flask's {bare:.0f} µs:"
        shares = {}
        for each in (each for each in contenders if each.ours):
            share = judged(result.added[each, "ignore"] / bare, IGNORING, ".0%")
            shares.setdefault(each.framework, []).append(share)
        rows = [[framework, *figures] for framework, figures in shares.items()]
        yield Summary(table(["Ignoring the session", *run.kinds], rows))
    yield "Microseconds added to a bare request:"
    yield result.times()
    if run.kinds != ["SQLite"]:
        yield "Round trips to the server:"
        yield result.trips(TRIPS)
