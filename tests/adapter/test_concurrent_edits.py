"""Two requests of one browser edit its session at once, in code as people write it."""

from concurrent.futures import ThreadPoolExecutor

import flask
import pytest

from ..support.session_apps import DROP_IN, OUR_RULES


@pytest.fixture(params=[OUR_RULES, DROP_IN])
def app(request, make_app, jar):
    app = make_app(request.param)
    app.value(jar, lambda r: r.session.update({"started": True}))
    return app


def meanwhile(app, jar, view):
    """A whole request, from inside another."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(app.value, jar, view).result()


def race(app, jar, start, later, earlier):
    """What ``k`` becomes when a request is overtaken between reading it and assigning it back."""

    def edit(r, change, pause=lambda: None):
        value = r.session["k"]
        pause()
        change(value)
        r.session["k"] = value

    app.value(jar, lambda r: r.session.update({"k": start}))
    app.value(
        jar, lambda r: edit(r, later, lambda: meanwhile(app, jar, lambda r: edit(r, earlier)))
    )
    return app.data(jar)["k"]


def append(r, item):
    r.session.setdefault("cart", []).append(item)
    r.session.modified = True


def append_to_default(r, item):
    cart = r.session.get("cart", [])
    cart.append(item)
    r.session["cart"] = cart


@pytest.mark.parametrize("add", [append, append_to_default])
@pytest.mark.parametrize("start", [[], ["old"]])
def test_both_appends_are_kept(app, jar, add, start):
    for item in start:
        app.value(jar, lambda r, item=item: add(r, item))
    app.value(jar, lambda r: (add(r, "tea"), meanwhile(app, jar, lambda r: add(r, "jam"))))
    assert sorted(app.data(jar)["cart"]) == sorted([*start, "tea", "jam"])


def test_entries_of_maps_merge_at_any_depth(app, jar, caplog):
    start = {"ui": {"theme": "light", "font": 10}, "tip": 1}
    later, earlier = (
        lambda v: v["ui"].update(size=12),
        lambda v: (v["ui"].pop("theme"), v.pop("tip")),
    )
    assert race(app, jar, start, later, earlier) == {"ui": {"font": 10, "size": 12}}
    assert not caplog.records


def test_a_line_that_both_remove_is_a_conflict_that_the_later_wins(app, jar):
    exchange = lambda cart: (cart.pop(), cart.append({"id": 2}))  # noqa: E731
    assert race(app, jar, [{"id": 1}], exchange, list.pop) == [{"id": 2}]
    assert race(app, jar, [{"id": 1}], list.pop, exchange) == []


def test_on_one_leaf_the_later_write_wins_whole_and_is_logged_without_the_data(app, jar, caplog):
    later, earlier = lambda v: v.update(city="Oslo"), lambda v: v.update(city="Rome", zip="00100")
    assert race(app, jar, {"city": "Bern"}, later, earlier) == {"city": "Oslo"}
    (message,) = caplog.messages
    assert "/user/k" in message
    assert not any(data in message for data in ("city", "Bern", "Oslo", "Rome", "00100"))


@pytest.mark.parametrize(("read", "theirs"), [(["a"], ["a", "b"]), (1, 2)])
def test_assigning_another_object_replaces_even_if_it_equals_what_was_read(app, jar, read, theirs):
    def view(r):
        assert r.session["k"] == read
        meanwhile(app, jar, lambda r: r.session.update({"k": theirs}))
        r.session["k"] = read

    app.value(jar, lambda r: r.session.update({"k": read}))
    app.value(jar, view)
    assert app.data(jar)["k"] == read


def test_a_request_that_only_reads_undoes_nothing(app, jar):
    assert race(app, jar, ["a"], len, lambda v: v.append("b")) == ["a", "b"]


def test_an_edit_with_no_conflict_is_one_read_and_one_commit(app, jar, make_app):
    app.value(jar, lambda r: append(r, "tea"))
    make_app.store.calls.clear()
    app.value(jar, lambda r: append(r, "jam"))
    assert [call for call in make_app.store.calls if call != "purge"] == ["peek", "commit"]


def test_nothing_is_doubled_when_the_commit_is_overtaken_again_and_again(
    app, jar, make_app, monkeypatch
):
    store, rivals = make_app.store.store, ["c", "b", "a"]
    commit = store.commit

    def overtaken(bucket, change):
        if rivals:
            with monkeypatch.context() as patch:
                patch.setattr(store, "commit", commit)
                meanwhile(app, jar, lambda r: append(r, rivals.pop()))
        return commit(bucket, change)

    app.value(jar, lambda r: append(r, "old"))
    monkeypatch.setattr(store, "commit", overtaken)
    app.value(jar, lambda r: append(r, "mine"))
    assert app.data(jar)["cart"] == ["old", "a", "b", "c", "mine"]


def test_pop_with_a_default_gives_the_value_to_one_request(app, jar):
    def take(r):
        return r.session.pop("token", None)

    def seen_first(r):
        assert "token" in r.session
        return meanwhile(app, jar, take), take(r)

    for view in seen_first, lambda r: (take(r), meanwhile(app, jar, take)):
        app.value(jar, lambda r: r.session.update({"token": "once"}))
        assert app.value(jar, view) == ("once", None)


@pytest.mark.parametrize("remove", ["pop", "__delitem__"])
def test_removing_a_key_that_was_just_seen_never_raises(app, jar, remove):
    def view(r):
        assert "k" in r.session
        meanwhile(app, jar, lambda r: r.session.pop("k"))
        getattr(r.session, remove)("k")

    app.value(jar, lambda r: r.session.update({"k": 1}))
    app.value(jar, view)
    assert app.data(jar) == {"started": True}


@pytest.mark.parametrize(("default", "theirs"), [([], ["a"]), ({}, {"a": 1}), (0, 5)])
def test_setdefault_never_erases(app, jar, default, theirs):
    def view(r):
        assert "k" not in r.session
        meanwhile(app, jar, lambda r: r.session.update({"k": theirs}))
        r.session.setdefault("k", default)

    app.value(jar, view)
    assert app.data(jar)["k"] == theirs


def test_a_requests_edits_and_its_context_calls_apply_in_order(app, jar):
    def view(r):
        append(r, 1)
        assert r.gc.zget("/user/cart") == [1]
        r.gc.zpost("/user/cart", [2])
        append(r, 3)

    app.value(jar, view)
    assert app.data(jar)["cart"] == [1, 2, 3]


@pytest.mark.parametrize("make_app", ["flask"], indirect=True)
def test_each_flashed_message_is_shown_once(app, jar):
    def show(r):
        return flask.get_flashed_messages()

    def flash(text):
        return meanwhile(app, jar, lambda r: flask.flash(text))

    app.value(jar, lambda r: (flask.flash("a"), flash("b")))
    shown = app.value(jar, lambda r: (show(r), flash("c"))[0])
    assert sorted(shown + app.value(jar, show)) == ["a", "b", "c"]
    assert app.value(jar, show) == []
