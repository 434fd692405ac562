"""Conditions, registration, custom events and the scoped zones. No request is served here."""

import asyncio

import pytest

from zero_middleware import ConfigError, InvalidOperation


def on(gc, event, handler, **fields):
    gc.zpost("/config/handlers", {"events": event, "handler": handler, **fields})


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("/event/path =~ /foo(/.*)?", True),
        ("/event/path =~ /fo", False),
        ("/event/path=~oo/bar", False),
        ("/event/path == /foo/bar", True),
        ("/event/path == /foo/ba.", False),
        ("/event/n == 7 && /event/yes == true", True),
        ("/event/n == 8 || /event/n == 7", True),
        ("/event/n == 7 || /event/n == 8 && /event/n == 9", True),
        ("(/event/n == 7 || /event/n == 8) && /event/n == 9", False),
        ("(/event/path =~ /foo(/.*)?)&&(/event/n =~ (6|7))", True),
        ("!/event/n == 7", False),
        ("!!(/event/n == 7)", True),
        ("/event/missing =~ .*", False),
        ("!(/event/missing == x)", True),
        ("/event/yes && !/event/missing", True),
        ("/event/text == 'a (b) && \\'c\\''", True),
        (r'/event/text =~ "a \(b\) .*"', True),
        (r"/event/text =~ a[ ][(]b\).*", True),
        ("/event/lines =~ a.*", True),
        ("/event/map#k == v", True),
        (["/event/n == 7", "/event/n == 8"], False),
    ],
)
def test_conditions(gc, condition, holds):
    on(gc, "test", lambda gc: "ran", conditions=condition)
    data = {"path": "/foo/bar", "n": 7, "yes": True, "text": "a (b) && 'c'", "lines": "a\nb"}
    assert gc.fire("test", **data, map={"k": "v"}) == ["ran"] * holds


def test_named_groups_of_the_branch_that_held_land_in_event(gc):
    condition = r"/event/p =~ (?P<a>x).* && /event/no || /event/p =~ x(?P<id>\d+)(?P<rest>/.*)?"
    on(gc, "test", lambda gc: gc.zdump("/event"), conditions=condition)
    assert gc.fire("test", p="x42") == ["/event/id = '42'\n/event/p = 'x42'"]


@pytest.mark.parametrize(
    "condition",
    [
        *("", "true", "/event/a ==", "/event/a = b", "/event/a != b", "(/event/a", "/event/a)"),
        *("/event/a =~ (", "/event/a == 'open", "/event/a &&", "/event/a == b c", "/event/ == b"),
        *("/reqest/path == /", "__import__('os')", "(" * 1000),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_condition_is_refused_at_registration(gc, condition):
    with pytest.raises(ConfigError, match="the condition"):
        on(gc, "test", print, conditions=condition)
    assert gc.config.handlers() == []


async def guard(gc):
    pass


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"events": "secure"}, "an entry is a map"),
        ({"events": "secure", "handler": print, "condition": "/event/a"}, "an entry is a map"),
        ({"events": "Secure", "handler": print}, "spelled 'secure'"),
        ({"events": "get", "handler": print}, "spelled 'GET'"),
        ({"events": "GET, PUT", "handler": print}, "as a list"),
        ({"events": [], "handler": print}, "event's name"),
        ({"events": "secure", "handler": object()}, "no on_secure"),
        ({"events": "secure", "handler": guard}, "is async"),
        ({"events": "secure", "handler": "os:nothing"}, "cannot import"),
    ],
)
def test_a_bad_entry_is_refused(gc, entry, cause):
    with pytest.raises(ConfigError, match=cause):
        gc.zpost("/config/handlers", entry)


def test_each_handler_sees_the_original_data(gc):
    seen = []

    def meddle(gc):
        seen.append(gc.zdump("/event"))
        gc["/event/items"].append("mine")
        gc["/event/name"] = "changed"
        gc.fire("inner", name="inner")
        seen.append(gc["/event/name"])

    on(gc, "outer", meddle)
    on(gc, "outer", meddle)
    on(gc, "inner", lambda gc: seen.append(gc.zdump("/event")))
    gc.fire("outer", name="outer", items=(items := [1]))
    assert (
        seen
        == ["/event/items = [1]\n/event/name = 'outer'", "/event/name = 'inner'", "changed"] * 2
    )
    assert (items, gc.zlist("/event")) == ([1], [])


def test_an_object_handles_by_method_and_keeps_its_instance(gc):
    class Counter:
        count = 0

        def on_order_placed(self, gc):
            self.count += gc["/event/instanceData#step"]
            return self.count

    on(gc, "orderPlaced", Counter, instanceData={"step": 2})
    assert gc.fire("orderPlaced") == [2]
    on(gc, "other", print)
    assert gc.fire("orderPlaced") == [4]


def test_a_custom_event_raises_to_whoever_fired_it(gc):
    assert gc.fire("test") == []
    on(gc, "test", lambda gc: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        gc.fire("test")


def test_a_dispatcher_can_be_replaced(gc):
    on(gc, "test", lambda gc: "first")
    on(gc, "test", lambda gc: "last")
    gc.zput("/config/dispatchers#test", lambda gc, event, handlers: (event, handlers[-1]()))
    assert gc.fire("test") == ("test", "last")


def test_resolvers_revise_the_list_in_turn(gc):
    def add(gc):
        entry = {"handler": lambda gc: gc["/event/instanceData"], "instanceData": "resolved"}
        gc.zpost("/event/resolvedHandlers", entry)

    on(gc, "test", lambda gc: "explicit")
    on(gc, "resolveHandlers", add, conditions="/event/resolvingEvent == test")
    assert (gc.fire("test"), gc.fire("other")) == (["explicit", "resolved"], [])
    on(gc, "resolveHandlers", lambda gc: gc.zdelete("/event/resolvedHandlers#0"))
    assert gc.fire("test") == ["resolved"]


def test_each_connection_block_has_a_fresh_view(gc):
    with gc.connection():
        gc.connection.host = "outer"
        with gc.connection():
            assert gc.zlist("/connection") == []
            gc["/connection/host"] = "inner"
        assert gc.connection.host() == "outer"
    assert "/connection/host" not in gc
    with pytest.raises(InvalidOperation, match=r"with gc\.connection\(\)"):
        gc.connection.host = "nowhere"


def test_concurrent_connections_are_apart(gc):
    async def call(host):
        with gc.connection():
            gc.connection.host = host
            await asyncio.sleep(0)
            return gc.connection.host()

    async def both():
        return await asyncio.gather(call("a"), call("b"))

    assert asyncio.run(both()) == ["a", "b"]
