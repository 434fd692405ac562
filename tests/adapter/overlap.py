"""Requests of one session that a test moves on step by step, so that they overlap as it wishes."""

import asyncio
import threading
from functools import partial
from types import SimpleNamespace

from django.core.handlers.asgi import ASGIHandler
from django.http import HttpResponse
from werkzeug.datastructures import Headers

from zero_middleware.stores import Store

from ..support.session_apps import Answer
from ..support.stores import CountingStore

#: A ``turn_timeout`` that no test reaches.
LONG = 60


class WatchedStore(CountingStore):
    """Also notes who has been told to wait for a turn."""

    def __init__(self, store):
        super().__init__(store)
        self.waiters = set()
        self.news = threading.Condition()

    def peek_in_turn(self, bucket, keys, holder, seconds):
        found = self.__getattr__("peek_in_turn")(bucket, keys, holder, seconds)
        if isinstance(found, int):
            with self.news:
                self.waiters.add(holder)
                self.news.notify_all()
        return found


def plain_store(inner):
    """A user's store, with only the methods that release 0.2 required."""
    required = "read", "read_all", "keys", "commit", "acquire", "release", "buckets"
    return type("Plain", (Store,), {n: staticmethod(getattr(inner, n)) for n in required})()


class Request:
    """Runs its first step at once, and each other when told. After the last, it saves when told.

    ``had_to_wait`` says whether it was kept from its first step, for want of the turn.
    """

    def __init__(self, app, jar, *steps, **options):
        self.values, self.answer, self._failure = [], None, None
        self._steps, self._allowed, self._is_over = steps, 1, False
        self._news, waiters = app.store.news, app.store.waiters
        self._thread = threading.Thread(target=self._send, args=(app, jar, options), daemon=True)
        before = len(waiters)
        self._thread.start()
        self._until(lambda: self.values or self._is_over or len(waiters) > before)
        self.had_to_wait = len(waiters) > before

    def _send(self, app, jar, options):
        try:
            self.answer = app.send(self._view, jar, **options)
        except BaseException as failure:
            self._failure = failure
        with self._news:
            self._is_over = True
            self._news.notify_all()

    def _view(self, r):
        for step in self._steps:
            value = step(r)
            with self._news:
                self.values.append(value)
                self._news.notify_all()
                self._until(lambda: self._allowed > len(self.values))

    def _until(self, condition):
        with self._news:
            assert self._news.wait_for(condition, 20), "the request is stuck"

    def _allow(self, steps):
        with self._news:
            self._allowed += steps
            self._news.notify_all()

    def wait(self):
        """Until it has taken every step that it may."""
        self._until(lambda: len(self.values) >= self._allowed or self._is_over)
        return self

    def step(self):
        self._allow(1)
        return self.wait()

    def finish(self, status=200):
        """What its last step gave. A ``status`` of None allows any."""
        self._allow(len(self._steps))
        self.wait()._thread.join()
        if self._failure:
            raise self._failure
        assert status in (None, self.answer.status)
        return self.values[-1] if self.values else None


def read(r):
    return r.session.get("n")


def add_one(r):
    r.session["n"] = r.session["n"] + 1
    return r.session["n"]


def put(**values):
    return lambda r: r.session.update(values)


async def send_async(view, jar, method="GET"):
    """One request to an async Django view, which takes the request."""
    values, sent, inbox = [None], [], asyncio.Queue()

    async def answer(request):
        values.append(await view(request))
        return HttpResponse()

    async def send(message):
        sent.append(message)

    inbox.put_nowait({"type": "http.request"})
    scope = {"type": "http", "method": method, "path": "/async", "test.view": answer}
    await ASGIHandler()(scope | {"headers": [(b"cookie", jar.header.encode())]}, inbox.get, send)
    headers = Headers([(name.decode(), value.decode()) for name, value in sent[0]["headers"]])
    return Answer(values[-1], sent[0]["status"], headers)


def make_async(app):
    """From now on, this Django app's views load the session and then run on an event loop."""

    async def on_loop(view, request):
        await request.session.aget("anything")
        return view(SimpleNamespace(request=request, session=request.session, gc=request.gc))

    def send(view, jar, method="GET"):
        return asyncio.run(send_async(partial(on_loop, view), jar, method))

    app.send = send
