"""The methods of lists, maps and sets on the attribute form, and ``/request``'s folders."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import pytest
from django.template import Context, Engine
from jinja2 import Template

from zero_middleware import InvalidOperation, ZeroMiddleware

CALLS = [
    *(([3, 1, 2], call) for call in ("append([4])", "extend(iter('ab'))", "insert(0, 9)", "pop()")),
    *(([3, 1, 2], call) for call in ("remove(1)", "sort(reverse=True)", "reverse()", "clear()")),
    *(([3, 1, 2], call) for call in ("count(1)", "index(2)", "copy()", "pop(0)")),
    *(({"a": 1}, call) for call in ("update({'b': 2})", "update(b=2)", "setdefault('b', 2)")),
    *(({"a": 1}, call) for call in ("get('a')", "get('b')", "get('b', 5)", "pop('a')", "keys()")),
    *(({"a": 1}, call) for call in ("pop('b', 0)", "popitem()", "items()", "clear()")),
    *(({1}, call) for call in ("add(2)", "discard(1)", "update([2, 3])")),
]


@pytest.mark.parametrize("zone", ["user", "app", "tmp"])
@pytest.mark.parametrize(("value", "call"), CALLS, ids=[call for _, call in CALLS])
def test_a_method_does_what_pythons_does(gc, zone, value, call):
    gc[f"/{zone}/k"], plain = deepcopy(value), deepcopy(value)
    assert eval(f"gc.{zone}.k.{call}") == eval(f"plain.{call}")
    assert gc.zlist_all(f"/{zone}") == [f"/{zone}/k"]
    assert gc[f"/{zone}/k"] == plain


def test_the_first_call_starts_the_list_or_the_map(browser):
    browser(lambda gc: (gc.user.cart.append("tea"), gc.user.prefs.update({"dark": True})))
    assert browser.value(lambda gc: (gc.user.cart(), gc.user.prefs())) == (["tea"], {"dark": True})


def test_appends_are_atomic(tmp_path):
    zero = ZeroMiddleware(None, store=f"sqlite:///{tmp_path}/zero.db")

    def append(number):
        with zero.context() as gc:
            gc.app.numbers.extend(iter([number]))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(append, range(60)))
    with zero.context() as gc:
        assert sorted(gc.app.numbers()) == list(range(60))
    zero.close()


def test_get_reads_as_in_project_zero(gc):
    gc.app.myMap, gc.app.myObj, gc.app.shop.name = {"foo": 1}, 7, "Tea"
    gc.request.params.p = ["first", "second"]
    assert (gc.app.myMap.get(), gc.app.myObj.get(), gc.app.missing.get()) == ({"foo": 1}, 7, None)
    assert gc.request.params.p.get() == "first"
    assert (gc.app.shop.get("name"), gc.app.shop.get("x"), gc.app.shop.get("x", 1)) == (
        "Tea",
        None,
        1,
    )


def test_a_key_with_a_methods_name_is_still_a_key(gc):
    gc.app.cart, gc.app.cart.count, gc.app.get = [1], 5, "stored"
    assert (gc.app.cart.count(1), gc.app.get()) == (5, "stored")
    assert (gc.user.items([]), gc.user.count(0), gc.app.stats.count(0)) == ([], 0, 0)
    assert (gc.app.cart.index(), gc.app.cart.sort("name"), gc.app.cart()) == (None, "name", [1])


def test_showing_such_a_key_calls_nothing(gc):
    gc.app.cart = ["tea"]
    gc.app.other = gc.app.cart.pop
    assert not gc.app.cart.clear
    assert Template("{{ gc.app.cart.pop }}").render(gc=gc) == ""
    assert Engine().from_string("{{ gc.app.none.pop }}").render(Context({"gc": gc})) == ""
    assert (gc.app.cart(), gc.app.other()) == (["tea"], None)


@pytest.mark.parametrize(
    ("call", "instead"),
    [
        ("app.get('name')", "gc.zget('/app/name'"),
        ("app.clear()", "gc.zdelete('/app', delete_children=True)"),
        ("app.update({'a': 1})", "gc.zputs('/app'"),
        ("app.keys()", "gc.zlist('/app')"),
        ("app.shop.clear()", "gc.zdelete('/app/shop', delete_children=True)"),
        ("app.missing.add(1)", "zput a list, a map or a set first"),
        ("app.name.clear()", "the str stored there"),
        ("request.params.get('q')", "gc.zget('/request/params/name'"),
    ],
)
def test_a_call_that_does_nothing_names_the_one_to_use(gc, call, instead):
    gc.zputs("/app", {"name": "Ann", "shop/open": True})
    with pytest.warns(UserWarning, match="did nothing") as caught:
        eval(f"gc.{call}", {"gc": gc, "__name__": __name__})
    assert instead in str(caught[0].message)
    assert gc.zlist_all("/app") == ["/app/name", "/app/shop/open"]


@pytest.mark.parametrize("call", ["name.append('x')", "name.update(a=1)", "get('name', 1)"])
def test_one_that_cannot_be_a_read_raises(gc, call):
    gc.app.name = "Ann"
    with pytest.raises(InvalidOperation, match=r"cannot call .* gc\.(update|zget)"):
        eval(f"gc.app.{call}")


def test_an_item_of_a_request_folder_is_a_key(browser):
    def view(gc):
        request = gc.request
        request.headers.out["Last-Modified"] = "Wed, 22 May 1996 12:06:00 GMT"
        request.headers.out["X-Gone"] = "1"
        del request.headers.out["X-Gone"]
        request.headers.out.Vary.append("Origin")
        request.headers.out.Vary.append("Accept")
        request.cookies.out["my-theme"] = "dark"
        assert ("a-b" in request.params, "c" in request.params) == (True, False)
        assert (list(request.params), bool(request.files)) == (["a-b"], False)
        return request.params["a-b"], request.headers.in_["user-agent"]

    response = browser(view, path="/?a-b=1", headers={"User-Agent": "test"})
    assert (response.value, response.last_modified.year) == (("1", "test"), 1996)
    assert (response.headers["Vary"], "X-Gone" in response.headers) == ("Origin, Accept", False)
    assert response.headers["Set-Cookie"].strip().startswith("my-theme=dark")
