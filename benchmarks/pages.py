"""The headline: a logged-in page, a form and a login, through the framework's own session."""

from .chart import chart
from .client import PAGES
from .comparison import Comparison
from .contenders import DICT, DROP_IN, FLOOR, field
from .report import Summary

TARGETS = {
    "page": {"SQLite": 0.9, "Redis": 0.9, "PostgreSQL": 0.5},
    "form": {"SQLite": 0.5, "Redis": 1.0, "PostgreSQL": 0.7},
    "login": {"SQLite": 1.0, "Redis": 1.2, "PostgreSQL": 0.7},
}
TRIPS = {"page": 1, "form": 2, "login": 4}


def measure(run):
    run.pin()
    contenders = field(run.frameworks, run.kinds, DROP_IN, FLOOR)
    result = Comparison(run, contenders, run.requests(PAGES), DICT, seconds=7)
    yield "Our added time, and the floor's, over the fastest peer's on the same kind of store:"
    yield Summary(result.ratios(targets))
    yield "Microseconds added to the baseline:"
    yield result.times()
    yield "Microseconds for the baseline's whole request:"
    yield result.baselines()
    if run.kinds != ["SQLite"]:
        yield "Round trips to the server:"
        yield result.trips(TRIPS)
    run.chart = _chart(result, run.is_rough)


def targets(framework, request):
    """A login has none in Flask, where the peer gives no new id and so does far less."""
    return {} if (framework, request) == ("Flask", "login") else TARGETS[request]


def _chart(result, is_rough):
    columns = {"page": "Page: reads", "form": "Form: reads and writes"}
    requests, groups = [request for request in result.requests if request in columns], {}
    for each in (each for each in result.contenders if each.library != FLOOR):
        label = "zero-middleware" if each.ours else each.library
        if each.store == "files":
            label += ", files"
        bar = label, each.ours, [result.added[each, request] for request in requests]
        groups.setdefault(f"{each.framework} on {each.kind}", []).append(bar)
    title = "Time that the session adds to a logged-in request"
    title += " (a rough trial)" if is_rough else " (shorter is better)"
    return chart(title, [columns[request] for request in requests], groups)
