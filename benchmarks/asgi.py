"""A logged-in page and a form in FastAPI, beside starsessions on Redis."""

from .comparison import Comparison
from .contenders import ASGI_REQUESTS, DICT, DROP_IN, FASTAPI, field
from .pages import TRIPS
from .report import Summary

TARGET = 1.0


def measure(run):
    run.pin()
    contenders = field([FASTAPI], ["Redis"], DROP_IN)
    result = Comparison(run, contenders, run.requests(ASGI_REQUESTS), DICT, seconds=7)
    yield "Our added time over the peer's:"
    yield Summary(result.ratios(lambda framework, request: {"Redis": TARGET}))
    yield "Microseconds added to the baseline:"
    yield result.times()
    yield "Microseconds for the baseline's whole request:"
    yield result.baselines()
    yield "Round trips to the server:"
    yield result.trips(TRIPS)
