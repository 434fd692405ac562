"""Each row of Project Zero's tables for the global context, in the call and attribute forms."""

import pytest

from zero_middleware import InvalidOperation, InvalidURI
from zero_middleware.types import NO_VALUE, Command


@pytest.fixture(params=["tmp", "config", "request", "user", "app", "storage"])
def z(request):
    return f"/{request.param}"


@pytest.fixture
def root(gc, z):
    return getattr(gc, z[1:])


class TestCalls:
    @pytest.fixture(autouse=True)
    def _contents(self, gc, z):
        gc.zputs(f"{z}/t", {"foo/a": "b", "foo/x": "y", "map": {"a": "b", "x": "y"}})

    def test_zget(self, gc, z):
        assert gc.zget(f"{z}/t/foo/a") == "b"
        assert gc.zget(f"{z}/t/foo") is None
        assert gc.zget(f"{z}/t/foo", "default") == "default"

    def test_zput(self, gc, z):
        assert gc.zput(f"{z}/t/foo/a", "c") is True
        assert gc.zget(f"{z}/t/foo/a") == "c"

    def test_zdelete(self, gc, z):
        gc.zputs(f"{z}/t", {"foo": 1, "food": 2})
        gc.zdelete(f"{z}/t/foo")
        assert gc.zlist_all(f"{z}/t", False) == ["foo/a", "foo/x", "food", "map"]
        gc.zput(f"{z}/t/foo", 1)
        gc.zdelete(f"{z}/t/foo", delete_children=True)
        assert gc.zlist_all(f"{z}/t", False) == ["food", "map"]

    def test_zcontains(self, gc, z):
        assert gc.zcontains(z)
        assert gc.zcontains(f"{z}/t/map#a")
        assert not gc.zcontains(f"{z}/t/map#q")
        assert not gc.zcontains(f"{z}/t/foo")

    def test_zlist(self, gc, z):
        assert z in gc.zlist("/")
        assert gc.zlist(f"{z}/t/foo") == [f"{z}/t/foo/a", f"{z}/t/foo/x"]
        assert gc.zlist(f"{z}/t", include_prefix=False) == ["foo", "map"]
        assert gc.zlist(f"{z}/t/fo") == []

    def test_zlist_all(self, gc, z):
        expected = [f"{z}/t/foo/a", f"{z}/t/foo/x", f"{z}/t/map"]
        assert gc.zlist_all(f"{z}/t") == expected
        assert [uri for uri in gc.zlist_all("/") if "/t/" in uri] == expected
        assert gc.zlist_all(f"{z}/t/map") == expected[2:]

    def test_zdump(self, gc, z):
        assert gc.zdump(f"{z}/t/foo") == f"{z}/t/foo/a = 'b'\n{z}/t/foo/x = 'y'"

    def test_zputs(self, gc, z):
        gc.zputs(f"{z}/bar", {"w": "z"})
        assert gc.zget(f"{z}/bar/w") == "z"


@pytest.mark.parametrize("uri", ["config", "/config/", "/config/#any", None, ""])
def test_ill_formed_uris(gc, uri):
    with pytest.raises(InvalidURI):
        gc.zget(uri)


def test_well_formed_uris(gc):
    assert gc.zget("/") is None
    assert gc.zget("/config") is None


def test_zlist_takes_no_value_path(gc):
    with pytest.raises(InvalidURI, match="/app/foo#bar"):
        gc.zlist("/app/foo#bar")


def _fresh(value):
    return value.copy() if isinstance(value, list | dict) else value


FAILS = object()
#: What is stored, the call, its value path and argument, and what is stored afterwards.
WRITES = [
    # Maps
    (NO_VALUE, "zput", "", {"a": 1}, {"a": 1}),
    ({"b": 2}, "zput", "", {"a": 1}, {"a": 1}),
    ({"a": 1}, "zput", "#foo", "bar", {"a": 1, "foo": "bar"}),
    ({"foo": 1}, "zput", "#foo", "bar", {"foo": "bar"}),
    (NO_VALUE, "zput", "#foo", "bar", FAILS),
    (NO_VALUE, "zpost", "", {"a": 1}, {"a": 1}),
    ({"a": 0, "b": 2}, "zpost", "", {"a": 1}, {"a": 1, "b": 2}),
    ({"foo": []}, "zpost", "#foo", "bar", FAILS),
    ({"a": 1}, "zpost", "", "bar", FAILS),
    ({"a": 1}, "zdelete", "", False, NO_VALUE),
    ({"a": 1, "foo": 2}, "zdelete", "#foo", False, {"a": 1}),
    # Lists
    (NO_VALUE, "zput", "", [1], [1]),
    ([2, 3], "zput", "", [1], [1]),
    ([1, 2], "zput", "#0", "bar", ["bar", 2]),
    ([1], "zput", "#1", "bar", FAILS),
    (NO_VALUE, "zput", "#0", "bar", FAILS),
    (NO_VALUE, "zpost", "", [1], [1]),
    ([1], "zpost", "", [2, 3], [1, 2, 3]),
    ([1], "zpost", "", "bar", [1, "bar"]),
    (NO_VALUE, "zpost", "", "bar", FAILS),
    ([1], "zdelete", "", False, NO_VALUE),
    ([1, 2], "zdelete", "#0", False, [2]),
    # Objects
    (NO_VALUE, "zput", "", 7, 7),
    ("old", "zput", "", 7, 7),
    (7, "zdelete", "", False, NO_VALUE),
    (7, "zpost", "", 1, FAILS),
    ("text", "zput", "#0", "x", FAILS),
]


@pytest.mark.parametrize(("before", "call", "path", "argument", "after"), WRITES)
def test_writes(gc, z, before, call, path, argument, after):
    if before is not NO_VALUE:
        gc.zput(f"{z}/k", _fresh(before))
    if after is FAILS:
        with pytest.raises(InvalidOperation, match=f"{z}/k"):
            getattr(gc, call)(f"{z}/k{path}", argument)
    else:
        getattr(gc, call)(f"{z}/k{path}", _fresh(argument))
    assert gc.zget(f"{z}/k", NO_VALUE) == (before if after is FAILS else after)


def test_maps_lists_and_objects_as_attributes(gc, z, root):
    root.myMap, root.myList, root.myObj = {"a": 1}, [1], 7
    root.myMap["foo"] = "bar"
    root.myMap << {"a": 2}
    root.myList[0] = "bar"
    root.myList << [2] << 3
    assert root.myMap() == gc.zget(f"{z}/myMap") == {"a": 2, "foo": "bar"}
    assert root.myMap["foo"] == gc.zget(f"{z}/myMap#foo") == "bar"
    assert root.myList() == ["bar", 2, 3]
    assert root.myList[0] == gc.zget(f"{z}/myList#0") == "bar"
    assert root.myObj() == 7


P = "/request/params/p"


@pytest.mark.parametrize(
    "uri", [P, "/request/headers/in/X-P", "/request/headers/out/X-P"], ids=["param", "in", "out"]
)
@pytest.mark.parametrize(
    ("before", "call", "path", "argument", "after"),
    [
        (None, "zput", "", ["a", "b"], ["a", "b"]),
        (["a", "b"], "zput", "#*", ["c"], ["c"]),
        (None, "zput", "#*", ["c"], ["c"]),
        (["a", "b"], "zput", "", "bar", ["bar", "b"]),
        (None, "zput", "", "bar", ["bar"]),
        (["a", "b"], "zput", "#1", "bar", ["a", "bar"]),
        (None, "zput", "#0", "bar", FAILS),
        (None, "zpost", "", ["a", "b"], ["a", "b"]),
        (None, "zpost", "", "bar", ["bar"]),
        (["a"], "zpost", "#*", "bar", ["a", "bar"]),
        (["a", "b"], "zdelete", "#*", False, None),
        (["a", "b"], "zdelete", "#0", False, ["b"]),
        (["a"], "zdelete", "#0", False, None),
    ],
)
def test_first_element_lists(gc, uri, before, call, path, argument, after):
    if before:
        gc.zput(uri, before)
    if after is FAILS:
        with pytest.raises(InvalidOperation):
            getattr(gc, call)(uri + path, argument)
        return
    getattr(gc, call)(uri + path, argument)
    assert gc.zget(f"{uri}#*") == after
    assert gc.zget(uri) == gc.zget(f"{uri}#0") == (after and after[0])
    assert gc.zcontains(uri) is bool(after)


def test_first_element_lists_as_attributes(gc):
    params = gc.request.params
    params.p << ["a", "b"]
    params.p["*"] << "c"
    params.p = "first"
    params.p[1] = "second"
    assert (params.p(), params.p[0]) == ("first", "first")
    assert params.p["*"] == ["first", "second", "c"]
    params.p["*"] = ["only"]
    assert gc.zget(f"{P}#*") == ["only"]


def test_nested_value_paths_read_at_any_depth_and_write_at_one(gc, z):
    gc.zput(f"{z}/nested", {"x": [{"im0a": "a", "im0b": "b"}, {"im1c": "c", "im1d": "d"}]})
    assert gc.zget(f"{z}/nested#x/0/im0b") == "b"
    assert gc.zget(f"{z}/nested#x/1/im1c") == "c"
    assert gc.zcontains(f"{z}/nested#x/1/im1d")
    assert gc.zget(f"{z}/nested#x/2/im1c", "nowhere") == "nowhere"
    for write in gc.zput, gc.zpost, gc.zdelete:
        with pytest.raises(InvalidURI, match="one level"):
            write(f"{z}/nested#x/0", False)


class Lazy(Command):
    calls = 0

    def get(self, name):
        self.calls += 1
        return f"value of {name}"


def test_a_command_is_evaluated_only_by_a_get(gc):
    gc.zput("/tmp/lazy", command := Lazy())
    assert gc.zcontains("/tmp/lazy")
    assert gc.zlist_all("/tmp") == ["/tmp/lazy"]
    assert gc.zdump("/tmp") == "/tmp/lazy = <command Lazy>"
    assert command.calls == 0
    assert (gc.zget("/tmp/lazy"), gc.zget("/tmp/lazy#x")) == ("value of None", "value of x")


def test_a_plain_command_cannot_be_replaced_or_deleted(gc):
    gc.zput("/tmp/lazy", Lazy())
    gc.zput("/tmp/lazy", 1)
    gc.zputs("/tmp", {"lazy": 1})
    gc.zpost("/tmp/lazy", 1)
    gc.zdelete("/tmp/lazy")
    assert gc.zget("/tmp/lazy") == "value of None"


def test_a_command_can_act_on_a_post_and_allow_its_deletion(gc):
    posted = []

    class Deletable(Command):
        def post(self, name, value):
            posted.append((name, value))
            return super().post(name, value)

        def delete(self, name):
            return NO_VALUE

    gc.zput("/tmp/cmd", Deletable())
    gc.zpost("/tmp/cmd#go", 1)
    assert posted == [("go", 1)]
    gc.zdelete("/tmp/cmd")
    assert not gc.zcontains("/tmp/cmd")
