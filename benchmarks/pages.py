"""The headline: a logged-in page, a form and a login, through the framework's own session."""

from .chart import chart
from .client import PAGES
from .comparison import Comparison
from .contenders import DICT, DROP_IN, field

TARGETS = {
    "page": {"SQLite": 0.9, "Redis": 0.9, "PostgreSQL": 0.5},
    "form": {"SQLite": 0.3, "Redis": 0.9, "PostgreSQL": 0.5},
}
TRIPS = {"page": 1, "form": 2, "login": 4}


def measure(run):
    run.pin()
    contenders = field(run.frameworks, run.kinds, DROP_IN)
    result = Comparison(run, contenders, run.requests(PAGES), DICT, seconds=7)
    yield "Our added time over the fastest peer's on the same kind of store:"
    yield result.ratios(TARGETS)
    yield "Microseconds added to the baseline:"
    yield result.times()
    yield "Microseconds for the baseline's whole request:"
    yield result.baselines()
    if run.kinds != ["SQLite"]:
        yield "Round trips to the server:"
        yield result.trips(TRIPS)
    run.chart = _chart(result, run.is_rough)


def _chart(result, is_rough):
    requests, groups = [request for request in result.requests if request in TARGETS], {}
    for each in result.contenders:
        label = "zero-middleware" if each.ours else each.library
        if each.store == "files":
            label += ", files"
        bar = label, each.ours, [result.added[each, request] for request in requests]
        groups.setdefault(f"{each.framework} on {each.kind}", []).append(bar)
    title = "Time that the session adds to a logged-in request"
    title += " (a rough trial)" if is_rough else " (shorter is better)"
    columns = {"page": "Page: reads", "form": "Form: reads and writes"}
    return chart(title, [columns[request] for request in requests], groups)
