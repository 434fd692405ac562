"""Calls a WSGI application as a server would, with as little work of its own as possible."""

import gc
import time
from statistics import fmean

from werkzeug.test import create_environ

_ENVIRON = create_environ(headers={"Accept": "*/*", "User-Agent": "benchmark"})
_ENVIRON.pop("werkzeug.request", None)


def stream(app, path, headers, environ):
    """Yield the response's body, and add its headers to ``headers``."""
    result = app({**_ENVIRON, "PATH_INFO": path, **environ}, lambda *args: headers.extend(args[1]))
    yield from result
    if hasattr(result, "close"):
        result.close()


def call(app, path, cookie="", **environ):
    """The response's body and headers."""
    headers = []
    environ["HTTP_COOKIE"] = cookie
    return b"".join(stream(app, path, headers, environ)), headers


def new_session(app, keys):
    """The cookie of a new session with this many keys."""
    _, headers = call(app, f"/fill-{keys}")
    return next(v.strip().split(";")[0] for k, v in headers if k.lower() == "set-cookie")


def microseconds(app, path, requests):
    """The mean time of a request. Each of ``requests`` is its part of the environ."""
    start = time.perf_counter()
    for environ in requests:
        body, _ = call(app, path, **environ)
        if body != b"ok":
            raise RuntimeError(f"{path} answered {body[:200]!r}")
    return (time.perf_counter() - start) / len(requests) * 1e6


def interleaved(cells, rounds, random):
    """Run each of ``{name: function}`` once a round, in a new order, and give its mean."""
    gc.collect()
    gc.freeze()  # Or a full collection over every contender's objects lands on one of them.
    samples = {name: [] for name in cells}
    for _ in range(rounds + 1):
        for name in random.sample(list(cells), len(cells)):
            samples[name].append(cells[name]())
    return {name: fmean(values[1:]) for name, values in samples.items()}  # The first warms up.
