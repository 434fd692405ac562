"""The same requests to Starlette's middleware and to ours."""

import asyncio
import json
from contextlib import suppress
from copy import deepcopy

import orjson
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from starlette.datastructures import Secret
from starlette.exceptions import HTTPException
from starlette.middleware import sessions
from starlette.responses import Response

from zero_middleware.stores import MemoryStore
from zero_starlette.sessions import ALWAYS_SAVES

from ..support.asgi import SECRET, StarletteApp
from ..support.clock import Clock
from ..support.session_apps import Jar

names = st.sampled_from(["a", "b", "cart", "user_id", "", "x/y#z", "é", 7, None])
scalars = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text("aé\ud800")
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=2) | st.tuples(inner) | st.dictionaries(names, inner),
    max_leaves=3,
)


def edit_in_place(session, name, value):
    if isinstance(found := session.get(name), list):
        found.append(value)


def say_modified(session, name, value):
    with suppress(AttributeError):  # Before 1.0, Starlette's session is a plain dict.
        session.mark_modified()


STEPS = {
    "get": lambda session, name, value: session.get(name, value),
    "item": lambda session, name, value: session[name],
    "in": lambda session, name, value: name in session,
    "set": lambda session, name, value: session.__setitem__(name, value),
    "del": lambda session, name, value: session.__delitem__(name),
    "pop": lambda session, name, value: session.pop(name),
    "pop or": lambda session, name, value: session.pop(name, value),
    "default": lambda session, name, value: session.setdefault(name, value),
    "list": lambda session, name, value: session.update({name: [value]}),
    "clear": lambda session, name, value: session.clear(),
    "whole": lambda session, name, value: (session, len(session), bool(session), [*session]),
    "json": lambda session, name, value: json.dumps(session),
    "edit": edit_in_place,
    "modified": say_modified,
}
requests = st.tuples(
    st.sampled_from(["GET", "POST"]),
    st.lists(st.tuples(st.sampled_from(list(STEPS)), names, values), max_size=4),
    st.sampled_from([None, None, None, "500", "403", "crash"]),
)


class Crash(Exception):
    pass


def story(app, jar, script):
    seen = []
    for method, steps, ending in script:

        def view(request, steps=steps, ending=ending):
            for step, name, value in steps:
                try:
                    seen.append(repr(STEPS[step](request.session, name, deepcopy(value))))
                except KeyError as error:
                    seen.append(repr(error))
            if ending in ("403", "crash"):
                raise HTTPException(403) if ending == "403" else Crash
            return Response(status_code=int(ending or 200))

        with suppress(Crash):
            answer = app.go(jar, view, method=method)
            seen.append((answer.status, ALWAYS_SAVES or answer.headers.get("Vary")))
        seen.append((repr(app.data(jar)), list(jar.live)))
    return seen


@settings(max_examples=150)
@example([("GET", [("set", None, 1), ("whole", "a", None)], None)])
@example([("GET", [("set", 7, 1)], None), ("GET", [("set", 7, 2), ("del", 7, None)], None)])
@example([("GET", [("set", 7, 1)], None), ("GET", [("set", 7, 2), ("del", "7", None)], None)])
@given(st.lists(requests, min_size=1, max_size=5))
def test_any_requests_see_what_they_would_under_starlette(script):
    clock = Clock()
    ours = StarletteApp(store=MemoryStore(clock=clock), clock=clock)
    assert story(ours, Jar(clock), script) == story(StarletteApp(stock=True), Jar(clock), script)


@pytest.fixture(params=["stock", "ours"])
def make(request, one_clock):
    ours = {} if request.param == "stock" else {"store": "memory://", "clock": one_clock}
    return lambda **options: StarletteApp(request.param == "stock", **ours, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_age": None, "secret_key": Secret(SECRET)},
        {"session_cookie": "sid", "max_age": 600, "same_site": "strict", "https_only": True},
        {"path": "/shop", "domain": ".shop.test", "same_site": "none"},
        {"partitioned": True, "https_only": True},
    ],
    ids=str,
)
def test_the_cookie_is_set_and_removed_in_the_same_words(options, clock):
    if "partitioned" in options.keys() - sessions.SessionMiddleware.__init__.__annotations__.keys():
        pytest.skip("this release of Starlette has no such argument")

    def lines(app):
        cookie, _, attributes = app.put(Jar(clock), n=1).headers["Set-Cookie"].partition(";")
        last = asyncio.run(app.send(cookie, lambda request: request.session.clear()))
        return cookie.partition("=")[0], attributes, last.headers["Set-Cookie"]

    ours = StarletteApp(store="memory://", clock=clock, **options)
    assert lines(ours) == lines(StarletteApp(stock=True, **options))


def test_code_in_c_sees_the_values(make, jar):
    app = make()
    app.put(jar, b=1, a=[2])

    def view(request):
        request.session["c"] = 3
        return orjson.dumps(request.scope["session"])

    assert app.go(jar, view).value == b'{"b":1,"a":[2],"c":3}'


def test_a_value_that_json_refuses_fails_the_request_and_saves_nothing(make, jar):
    app = make()
    app.put(jar, n=1)
    with pytest.raises(TypeError, match="not JSON serializable"):
        app.put(jar, n=2, tags={"a"})
    assert app.data(jar) == {"n": 1}


@pytest.mark.parametrize("new", [{}, {"n": 1, "more": 2}, {"other": True}], ids=str)
def test_a_replaced_session_is_saved(make, jar, new):
    app = make()
    app.put(jar, n=1, old=True)

    def view(request):
        replacement = request.scope["session"] = getattr(sessions, "Session", dict)()
        replacement.update(new)

    app.go(jar, view)
    assert (app.data(jar), bool(jar.live)) == (new, bool(new))


def test_a_session_ends_max_age_after_its_last_save(make, jar, clock):
    app = make(max_age=1000)
    app.put(jar, n=1)
    clock.advance(900)
    app.put(jar, n=2)
    clock.advance(900)
    assert app.data(jar) == {"n": 2}
    clock.advance(200)
    kept = Jar(clock, {"session": (jar["session"], None)})
    assert app.data(kept) == ({"n": 2} if ALWAYS_SAVES else {})


@pytest.mark.parametrize("cookie", ["", "null", "a.b.c", "x" * 40, "\xe9\xff", '"', "x" * 9000])
def test_a_cookie_that_is_nonsense_is_an_empty_session(make, clock, cookie):
    app, jar = make(), Jar(clock, {"session": (cookie, None)})
    assert app.data(jar) == {}
    app.put(jar, n=1)
    assert app.data(jar) == {"n": 1}
