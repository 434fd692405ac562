"""An async Django view's session does not make the event loop wait."""

import asyncio

import pytest

from zero_middleware.stores import MemoryStore, Store
from zero_middleware.threads import is_on_event_loop

from ..support.session_apps import DROP_IN
from .overlap import Request, put, read, send_async

pytestmark = pytest.mark.parametrize("make_app", ["django", "django, first"], indirect=True)
LARGE = {"draft": "x" * 20_000, **{f"key {n}": n for n in range(200)}}


@Store.register
class OffTheLoop:
    """Notes the calls that are made on an event loop."""

    def __init__(self, store):
        self._store = store
        self.on_loop = []

    def __getattr__(self, name):
        self.on_loop += [name] * is_on_event_loop()
        return getattr(self._store, name)


@pytest.fixture
def app(start, clock):
    return start(store=OffTheLoop(MemoryStore(clock=clock)))


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_once_loaded_every_read_is_from_memory(app, jar, method):
    async def view(request):
        session = request.session
        await session.aget("n")
        return session["draft"], session.get("key 199"), "absent" in session, dict(session.items())

    app.value(jar, put(**LARGE))
    answer = asyncio.run(send_async(view, jar, method))
    assert answer.value == (LARGE["draft"], 199, False, {"n": 0, **LARGE})
    assert app.store.on_loop == []


@pytest.mark.parametrize("mode", [DROP_IN])
@pytest.mark.parametrize("method", ["GET", "POST"])
def test_in_the_drop_in_so_is_every_change(app, jar, method):
    async def view(request):
        session = request.session
        await session.aget("n")
        session["n"] += 1
        session.setdefault("cart", []).append("tea")
        del session["old"]
        return session.pop("token", None), session.pop("draft")

    app.value(jar, put(token="once", old=1, draft=LARGE["draft"]))
    assert asyncio.run(send_async(view, jar, method)).value == ("once", LARGE["draft"])
    assert app.store.on_loop == []
    assert app.data(jar) == {"n": 1, "cart": ["tea"]}


def test_the_awaitable_changes_leave_the_loop_free(app, jar):
    async def view(request):
        await request.session.aset("n", 1)
        await request.session.asetdefault("lang", "en")
        await request.session.acycle_key()
        return await request.session.apop("token", None)

    app.value(jar, put(token="once"))
    assert jar.receive(asyncio.run(send_async(view, jar, "POST"))).value == "once"
    assert app.store.on_loop == []
    assert app.data(jar) == {"n": 1, "lang": "en"}


def test_a_crowd_of_posts_waits_on_one_loop_which_still_serves_a_get(app, jar):
    async def add_one(request):
        n = await request.session.aget("n")
        await asyncio.sleep(0)
        await request.session.aset("n", n + 1)

    async def crowd():
        posts = [asyncio.create_task(send_async(add_one, jar, "POST")) for _ in range(8)]
        async with asyncio.timeout(20):
            while len(app.store.waiters) < 8:
                await asyncio.sleep(0.001)
        page = await send_async(lambda request: request.session.aget("n"), jar)
        await asyncio.to_thread(holder.finish)
        await asyncio.gather(*posts)
        return page.value

    holder = Request(app, jar, read, method="POST")
    assert asyncio.run(crowd()) == 0
    assert app.store.on_loop == []
    assert app.value(jar, read) == 8


@pytest.mark.parametrize("mode", [DROP_IN])
def test_a_plain_pop_gives_its_value_to_one_request_of_the_process(app, jar):
    async def race():
        loaded = asyncio.Barrier(2)

        async def view(request):
            await request.session.aget("n")
            await loaded.wait()
            return request.session.pop("token", "")

        return await asyncio.gather(send_async(view, jar), send_async(view, jar))

    for _ in range(2):  # An equal value that is stored later is given out again.
        app.value(jar, put(token="once"))
        assert sorted(answer.value for answer in asyncio.run(race())) == ["", "once"]
        assert app.data(jar) == {"n": 0}
