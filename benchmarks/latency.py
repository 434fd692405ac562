"""The time that each library adds to a request."""

from functools import partial
from itertools import product
from statistics import fmean

from .client import interleaved, microseconds, new_session
from .contenders import Contender, bare, build, contenders
from .report import chart, judged, table

FRAMEWORKS = "Flask", "Django"
CASES = [("ignore", 5), ("read", 5), ("read", 50), ("write", 5), ("write", 50)]
WORDS = {"ignore": "Ignores", "read": "Reads one", "write": "Reads one, writes one"}
TARGETS = {
    ("read", "local"): 0.75,
    ("write", "local"): 0.25,
    ("read", "Redis"): 1,
    ("write", "Redis"): 1,
}


def measure(run):
    cells = {}
    for framework in FRAMEWORKS:
        for contender in [bare(framework), *contenders(framework)]:
            app = build(contender, run.folder, run.redis.url)
            for action, keys in CASES:
                has_session = contender.library != "bare"
                cookies = [new_session(app, keys) if has_session else "" for _ in range(50)]
                path = f"/{action}" if has_session else "/ignore"
                requests = [{"cookie": cookie} for cookie in cookies]
                cells[contender, action, keys] = partial(microseconds, app, path, requests)
    times = interleaved(cells, run.scaled(200), run.random)
    base = {name: fmean(times[bare(name), *case] for case in CASES) for name in FRAMEWORKS}
    added = {cell: time - base[cell[0].framework] for cell, time in times.items()}
    run.chart = _chart(added)
    return "\n\n".join([_times(base, added), _ratios(added), _ignoring(base, added)])


def _heading(action, keys):
    return WORDS[action] if action == "ignore" else f"{WORDS[action]} of {keys}"


def _times(base, added):
    rows = [
        [*contender, *(f"{added[contender, *case]:.0f}" for case in CASES)]
        for framework in FRAMEWORKS
        for contender in contenders(framework)
    ]
    header = ["Framework", "Library", "Store", *(_heading(*case) for case in CASES)]
    bases = " and ".join(f"{time:.0f} µs in {framework}" for framework, time in base.items())
    return f"Microseconds added to a bare request, which takes {bases}:\n\n{table(header, rows)}"


def _ratios(added):
    rows = []
    for framework in FRAMEWORKS:
        everyone = contenders(framework)
        for ours in (each for each in everyone if each.ours):
            peers = [each for each in everyone if not each.ours and each.store == ours.store]
            row = list(ours)
            for case in CASES[1:]:
                ratio = added[ours, *case] / min(added[peer, *case] for peer in peers)
                row.append(judged(ratio, TARGETS[case[0], ours.store]))
            rows.append(row)
    header = ["Framework", "Library", "Store", *(_heading(*case) for case in CASES[1:])]
    words = "Our added time over the fastest peer's on the same kind of store:"
    return f"{words}\n\n{table(header, rows)}"


def _ignoring(base, added):
    rows = []
    for ours in (each for name in FRAMEWORKS for each in contenders(name) if each.ours):
        share = added[ours, *CASES[0]] / base["Flask"]
        rows.append([*ours, judged(share, 0.15, ".0%")])
    words = "Our added time when the session is ignored, as a share of a bare Flask request:"
    return f"{words}\n\n{table(['Framework', 'Library', 'Store', 'Share'], rows)}"


def _chart(added):
    labels = {"zero, request.gc": "zero-middleware", "Flask-Session": None, "Beaker": None}
    groups = {
        f"{WORDS[action]}: {'SQLite or files' if store == 'local' else store}": [
            (label or library, added[Contender("Flask", library, store), action, 5], bool(label))
            for library, label in labels.items()
        ]
        for store, action in product(("local", "Redis"), ("read", "write"))
    }
    return chart("Time added to a Flask request, with a session of five keys", groups)
