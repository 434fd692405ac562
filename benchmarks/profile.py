"""Where the time of our headline requests goes, by sampling the stack."""

import random
import signal
import time
from collections import Counter

from .client import PAGES, check, timed
from .contenders import DROP_IN, field
from .report import table

INTERVAL = 0.0005
#: So that the handler has returned before it is called again.
_LEAST_GAP = 0.00002
#: A sample goes to the innermost frame whose module starts with one of these; the first one wins.
_PARTS = {
    "Store": ("zero_middleware.stores",),
    "Session": ("zero_middleware.sessions", "zero_middleware.adapter"),
    "Rest of the core": ("zero_middleware",),
    "Plugin": ("zero_flask", "zero_django"),
    "Framework and view": ("flask", "django", "benchmarks"),
}


def measure(run):
    run.pin()
    rows = []
    for contender in field(run.frameworks, run.kinds, DROP_IN):
        if not contender.ours:
            continue
        worker = run.crowd(contender, logins=True)
        for request in run.requests(PAGES):
            whole, waiting, shares = worker.ask(_profile, request, run.scaled(1000))
            parts = (f"{whole * shares.get(part, 0):,.0f}" for part in reversed(_PARTS))
            names = contender.framework, contender.store, PAGES[request]
            rows.append([*names, f"{whole:,.0f}", *parts, f"{waiting:,.0f}"])
    yield "Microseconds of a whole request through the drop-in:"
    yield table(["Framework", "Store", "Request", "Whole", *reversed(_PARTS), "Waiting"], rows)


def _profile(crowd, request, number):
    """The mean time and the part of it off the CPU, unsampled; then each part's share."""
    crowd.time(request, len(crowd.visitors))
    calls = crowd.prepare(request, number)
    start = time.process_time()
    whole = sum(timed(calls)) / number
    working = (time.process_time() - start) * 1e6 / number
    check(calls)
    calls = crowd.prepare(request, number)
    shares = sampled(lambda: timed(calls))
    check(calls)
    return whole, max(whole - working, 0), shares


def sampled(function):
    """Each part's share of the function's time.

    The gaps are random, or samples would fall into step with the requests. Python holds a signal
    back until a call into C returns, so a sample that is late weighs that much more.
    """
    spent, gaps, due = Counter(), random.Random(0), 0.0

    def wind():
        nonlocal due
        gap = gaps.expovariate(1 / INTERVAL) + _LEAST_GAP
        due = time.perf_counter() + gap
        signal.setitimer(signal.ITIMER_REAL, gap)

    def sample(number, frame):
        weight = INTERVAL + time.perf_counter() - due
        spent[_part(frame)] += weight
        wind()

    before = signal.signal(signal.SIGALRM, sample)
    wind()
    try:
        function()
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    return {part: seconds / spent.total() for part, seconds in spent.items()}


def _part(frame):
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        for part, prefixes in _PARTS.items():
            if module.startswith(prefixes):
                return part
        frame = frame.f_back
    return None
