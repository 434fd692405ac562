"""The context where Project Zero's tables are silent."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

import zero_middleware as zm
from zero_middleware import InvalidOperation, InvalidURI, LimitExceeded, UnknownZone, quote


def test_none_is_a_value(gc):
    gc["/app/k"] = None
    assert "/app/k" in gc
    assert gc.zget("/app/k", "default") is None
    assert gc["/app/k"] is None


def test_the_mapping_form_is_strict(gc):
    with pytest.raises(KeyError, match="/app/k"):
        gc["/app/k"]
    with pytest.raises(KeyError):
        del gc["/app/k"]
    gc["/app/k"] = 1
    del gc["/app/k"]
    assert "/app/k" not in gc


def test_the_functions_use_the_active_context(gc):
    zm.zput("/user/a", [1])
    zm.zpost("/user/a", 2)
    zm.zputs("/user", {"b/c": 3, "d": 4})
    zm.zdelete("/user/d")
    assert zm.zget("/user/a") == zm.current_gc["/user/a"] == [1, 2]
    assert zm.zcontains("/user/b/c")
    assert (zm.zlist("/user", False), zm.zlist_all("/user", False)) == (["a", "b"], ["a", "b/c"])
    assert zm.zdump("/user/b") == "/user/b/c = 3"
    assert zm.get_gc() is gc


def test_without_a_context_the_error_says_what_to_add():
    with pytest.raises(zm.ZeroError, match=r"Zero\(app\).*zero\.context\(\)"):
        zm.zget("/app/k")
    with pytest.raises(zm.ZeroError, match="MIDDLEWARE"):
        zm.get_gc({})
    assert not zm.current_gc


def test_a_script_has_the_zones_that_need_no_request():
    with zm.ZeroMiddleware(None, store="memory://").context() as gc:
        assert gc.zlist("/", False) == ["app", "config", "connection", "event", "storage", "tmp"]
        for uri in "/user/k", "/request/path":
            with pytest.raises(UnknownZone, match="only during a request"):
                gc.zget(uri)


@pytest.mark.parametrize(
    "uri", ["/app//k", "/app/k#", "/app/k#a#b", "/app/100%", "/app/%ff", "/app/k#a/", "/#x"]
)
def test_an_ill_formed_uri_is_named(gc, uri):
    with pytest.raises(InvalidURI) as caught:
        gc.zput(uri, 1)
    assert uri in str(caught.value)


@pytest.mark.parametrize("call", ["zget", "zcontains", "zlist", "zdump", "zdelete", "lock"])
@pytest.mark.parametrize("uri", ["/nowhere", "/nowhere/k"])
def test_an_unknown_zone_is_named(gc, call, uri):
    with pytest.raises(UnknownZone, match=rf"{uri}.*/app.*zoneHandlers"):
        getattr(gc, call)(uri)


def test_a_root_holds_no_value(gc):
    with pytest.raises(InvalidURI, match="needs a key"):
        gc.zput("/app", 1)


def test_posting_one_value_to_nothing_shows_the_fix(gc):
    with pytest.raises(InvalidOperation, match=r"/user/cart.*zpost\(uri, \[value\]\)"):
        gc.zpost("/user/cart", "tea")


@given(name=st.text(st.characters(), min_size=1, max_size=30))
def test_any_text_is_one_name_and_reads_back(gc, name):
    gc.zdelete("/app", delete_children=True)
    gc.zput(f"/app/{quote(name)}", {name: 1})
    (listed,) = gc.zlist("/app")
    assert gc.zlist_all("/app") == [listed]
    assert gc[f"{listed}#{quote(name)}"] == gc.app[name][name] == 1


def test_spellings_of_a_key_are_one_key(gc):
    gc.zput("/app/%41%2f", 1)
    assert gc.zlist("/app") == ["/app/A%2F"]


@pytest.mark.parametrize("path", ["-1", "1", "x", "²", "9" * 50])
def test_a_list_has_only_its_indexes(gc, path):
    gc.zput("/app/list", ["only"])
    assert gc.zget(f"/app/list#{path}") is None


def test_a_value_path_reaches_int_keys(gc):
    gc.zput("/app/map", {7: "a"})
    gc.app.map[7] = "b"
    assert gc.zget("/app/map") == {7: "b"}


@pytest.mark.parametrize("bad", [{"b": object()}, {"b#x": 1}, {"": 1}])
def test_zputs_is_all_or_nothing(gc, bad):
    with pytest.raises(zm.ZeroError, match="/app/"):
        gc.zputs("/app", {"a": 1, **bad})
    assert gc.zlist("/app") == []


def test_persistent_zones_give_copies_and_tmp_the_object_itself(gc):
    for zone in "user", "app", "tmp":
        gc.zput(f"/{zone}/list", [1])
        gc.zget(f"/{zone}/list").append(2)
    assert (gc.user.list(), gc.app.list(), gc.tmp.list()) == ([1], [1], [1, 2])


def test_a_post_never_changes_the_callers_list(gc):
    gc.zpost("/tmp/list", mine := [1])
    gc.zpost("/tmp/list", 2)
    assert mine == [1]


@pytest.mark.parametrize("zone", ["user", "app", "tmp"])
def test_update_is_atomic_between_threads(gc, zone):
    def add(_):
        return gc.update(f"/{zone}/n", lambda n: n + 1, default=0)

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(add, range(100))) == list(range(1, 101))


def test_update_takes_a_value_path_and_leaves_the_value_if_it_raises(gc):
    gc.zput("/app/stock", {"tea": 2})
    assert gc.update("/app/stock#tea", lambda n: n - 1) == 1
    with pytest.raises(ZeroDivisionError):
        gc.update("/app/stock#tea", lambda n: n / 0)
    assert gc.app.stock() == {"tea": 1}


def test_update_starts_each_try_from_a_clean_default(gc):
    tries = []

    def add(items):
        tries.append(list(items))
        if len(tries) == 1:
            gc.zput("/app/list", ["rival"])
        items.append("mine")
        return items

    assert gc.update("/app/list", add, default=(default := [])) == ["rival", "mine"]
    assert (tries, default) == ([[], ["rival"]], [])


def test_attributes(gc):
    gc.user.cart = []
    gc.user.cart <<= ["tea"]
    gc.app.deep.key = gc.user.cart
    assert gc.app.deep.key() == ["tea"]
    assert gc.user.missing("default") == "default"
    assert gc.request.headers.in_.Host() == "localhost"
    assert list(gc.user) == ["cart"]
    del gc.user.cart
    assert "cart" not in gc.user
    assert not hasattr(gc, "nowhere")
    with pytest.raises(AttributeError):
        gc.user = {}


def test_zdump_masks_secrets(gc):
    gc.zputs(
        "/config",
        {
            "db/password": "hunter2",
            "db/url": "postgres://me:hunter2@db/x?sslpassword=hunter2&a=b",
            "services": [{"name": "mail", "apiKey": "hunter2"}],
        },
    )
    dumped = gc.zdump("/")
    assert "hunter2" not in dumped
    assert "'name': 'mail'" in dumped
    assert "@db/x?sslpassword=********&a=b" in dumped


def test_zdump_survives_a_value_that_contains_itself(gc):
    gc.tmp.loop = loop = []
    loop.append(loop)
    assert gc.zdump("/tmp") == "/tmp/loop = [...]"


class TestLimits:
    @pytest.fixture
    def zero_settings(self):
        return {"max_value_size": 1000, "max_session_keys": 3, "max_uri_length": 50, "max_depth": 3}

    @pytest.mark.parametrize(
        ("value", "setting"),
        [
            ("x" * 1001, "max_value_size"),
            ("é" * 600, "max_value_size"),
            ([[[0] * 900] * 900] * 900, "max_value_size"),
            ([[[[1]]]], "max_depth"),
        ],
        ids=["text", "encoded", "shared", "deep"],
    )
    def test_a_value_past_a_limit_leaves_the_old_one(self, gc, value, setting):
        gc.zput("/user/k", [[["old"]]])
        with pytest.raises(LimitExceeded, match=f"/user/k.*{setting}"):
            gc.zput("/user/k", value)
        assert gc.zget("/user/k") == [[["old"]]]

    def test_a_post_cannot_grow_a_list_past_the_limit(self, gc):
        gc.zpost("/app/k", ["x" * 900])
        with pytest.raises(LimitExceeded):
            gc.zpost("/app/k", ["x" * 900])
        assert len(gc.app.k) == 1

    def test_session_keys(self, gc):
        gc.zputs("/user", {"a": 1, "b": 2, "c": 3})
        with pytest.raises(LimitExceeded, match=r"/user/d.*max_session_keys"):
            gc.zput("/user/d", 4)
        gc.zput("/user/a", 0)
        assert gc.zlist("/user", False) == ["a", "b", "c"]

    def test_uri_length(self, gc):
        with pytest.raises(LimitExceeded, match="max_uri_length") as caught:
            gc.zget("/app/" + "x" * 1_000_000)
        assert len(str(caught.value)) < 400
