"""One contender's request, ready to call in this process, for a profiler."""

import gc
from contextlib import contextmanager

from .apps import build
from .client import PAGES, Crowd, check
from .contenders import BARE, Contender
from .run import VISITORS, Run


@contextmanager
def ready(framework, library, store, request, calls=1000):
    """Give a function of no arguments that makes the request, up to ``calls`` times.

    The sessions are made and the application is warm beforehand. The answers are checked
    afterwards. A process can do this for Django only once.
    """
    contender, logins = Contender(framework, library, store), request in PAGES
    with Run() as run:
        app = build(contender, run.place(contender.kind), logins)
        crowd = Crowd(app, logins, VISITORS, sessions=library != BARE)
        crowd.time(request, VISITORS)
        prepared = crowd.prepare(request, calls)
        waiting = iter(prepared)
        gc.collect()
        gc.freeze()
        yield lambda: next(waiting)()
        for call in waiting:  # A visitor expects to find its last write.
            call()
        check(prepared)
