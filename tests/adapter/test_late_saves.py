"""What becomes of a request that finds, at its save, that the session has changed since it read."""

import copy

import flask
import pytest
from django.contrib import messages
from django.http import HttpResponse
from django.urls import path

import zero_django
import zero_flask

from ..support import django_settings, django_urls
from ..support.session_apps import DROP_IN, STOCK
from .overlap import Request, put

drop_in_only = pytest.mark.parametrize("mode", [DROP_IN])
pytestmark = pytest.mark.parametrize("make_app", ["flask", "django"], indirect=True)


@pytest.fixture
def app(start):
    return start(turn_timeout=0)


@pytest.fixture
def race(app, jar):
    """The session after ``late`` has read it, ``early`` has come and gone, and ``late`` goes on.

    Both are functions of the session. ``seen`` are the keys that ``late`` reads beforehand.
    """

    def race(first, late, *early, seen=(), method="GET"):
        def reset(r):
            for name in [name for name in r.session.keys() if name[0] != "_"]:  # noqa: SIM118
                del r.session[name]
            r.session.update({"n": 0, **copy.deepcopy(first)})

        def run(view):
            return lambda r: (view(r.session), setattr(r.session, "modified", True))[0]

        app.value(jar, reset)
        look = lambda r: [r.session.get(name) for name in ("n", *seen)]  # noqa: E731
        request = Request(app, jar, look, run(late), method=method)
        for view in early:
            app.value(jar, run(view))
        race.gave = request.finish()
        jar.receive(request.answer)
        return {name: value for name, value in app.data(jar).items() if name != "n"}

    return race


def assign(**values):
    return lambda s: s.update(values)


def append(name, item):
    return lambda s: s.setdefault(name, []).append(item)


def both(*views):
    return lambda s: [view(s) for view in views]


# The four rules


def test_changes_are_saved_if_nothing_that_it_touched_has_changed(race, caplog):
    assert race({"a": 0, "b": 0}, assign(a=1), assign(b=2), seen="a") == {"a": 1, "b": 2}
    assert not caplog.records


def test_a_value_that_was_changed_and_changed_back_has_not_changed(race):
    early = assign(a=1, b=1), assign(a=0, b=0, c=1)
    assert race({"a": 0, "b": 0}, assign(b=2), *early, seen="ab") == {"a": 0, "b": 2, "c": 1}


def test_keys_merge_if_all_of_them_can(race):
    late, early = (both(append("a", item), append("b", item)) for item in "xy")
    assert race({"a": [], "b": []}, late, early, seen="ab") == {"a": ["y", "x"], "b": ["y", "x"]}


@drop_in_only
def test_if_one_key_cannot_merge_none_does_and_the_late_values_win(race):
    late = both(append("cart", "tea"), assign(total=3))
    early = both(append("cart", "jam"), assign(total=4, lang="en"))
    assert race({"cart": [], "total": 0}, late, early) == {
        "cart": ["tea"],
        "total": 3,
        "lang": "en",
    }


def test_a_change_that_no_other_save_touched_is_saved_though_its_reads_are_stale(race, caplog):
    late = both(assign(token="t"), append("seen", "x"))
    early = both(assign(lang="de"), append("seen", "y"))
    assert race({"lang": "en", "seen": []}, late, early, seen=["lang", "seen"]) == {
        "lang": "de",
        "token": "t",
        "seen": ["y", "x"],
    }
    assert not caplog.records


TOUCHES = {
    "get": lambda s: s.get("verified"),
    "in": lambda s: "verified" in s,
    "pop": lambda s: s.pop("verified", None),
    "keys": lambda s: list(s.keys()),
    "items": lambda s: dict(s.items()),
}


@pytest.mark.parametrize("touch", TOUCHES)
def test_in_a_clash_a_get_gives_way_though_the_key_was_not_there(race, touch):
    early = both(TOUCHES[touch], assign(address="bob"))
    late = assign(verified=True, other=1)
    assert race({"address": "ann"}, late, early, seen=["address"]) == {"address": "bob"}


CHANGE = both(TOUCHES["get"], assign(address="bob", extra=1))


def test_in_a_clash_a_post_wins_whole(race):
    state = race({"address": "ann"}, assign(verified=True), CHANGE, seen=["address"], method="POST")
    assert state == {"address": "ann", "verified": True}


@drop_in_only
def test_in_a_clash_a_get_that_has_popped_with_a_default_wins_whole(race):
    late = both(lambda s: s.pop("codes", None), assign(verified=True))
    state = race({"address": "ann", "codes": [1]}, late, CHANGE, seen=["address"])
    assert state == {"address": "ann", "verified": True}


ENDINGS = {
    "del": (lambda s: s.__delitem__("pass"), {}),
    "false": (assign(**{"pass": False}), {"pass": False}),
    "none": (assign(**{"pass": None}), {"pass": None}),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_in_a_clash_whoever_ends_a_value_wins(race, ending):
    end, left = ENDINGS[ending]
    first, use = {"pass": "gold", "uses": 0}, lambda s: s.update({"uses": 1, "by": s["pass"]})
    assert race(first, end, use, seen=["uses"]) == {"uses": 0, **left}
    early = both(lambda s: s.get("uses"), end)
    assert race(first, assign(uses=1), early, seen=["pass"], method="POST") == {"uses": 0, **left}


@drop_in_only
def test_in_a_clash_a_login_wins(app, jar):
    app.value(jar, put(step=1))
    login = Request(app, jar, lambda r: r.session["step"], lambda r: r.login(7))
    app.value(jar, lambda r: (r.user(), r.session.update({"step": 2})))
    login.finish()
    jar.receive(login.answer)
    assert app.value(jar, lambda r: (r.user(), r.session["step"])) == ("7", 1)


def test_a_key_counts_as_touched_once_that_is_no_longer_known(race):
    busy = [
        both(lambda s, n=n: [s.get(f"key {n} {i}") for i in range(100)], assign(round=n))
        for n in range(4)
    ]
    state = race({"address": "ann"}, assign(verified=True), CHANGE, *busy, seen=["address"])
    assert state == {"address": "bob", "extra": 1, "round": 3}


def test_what_saves_touched_is_remembered_within_a_bound(app, jar):
    for n in range(20):
        app.value(
            jar, lambda r, n=n: [*(r.session.get(f"{n} {i}") for i in range(99)), put(n=n)(r)]
        )
    (bucket,) = (name for name, _ in app.store.buckets())
    assert sum(map(len, app.store.read_all(bucket).values())) < 4000


def test_a_last_wins_key_spoils_no_merge_and_makes_no_clash(race, caplog):
    late = both(assign(last_activity=1), append("cart", "x"))
    early = both(assign(last_activity=2), append("cart", "y"))
    state = race({"cart": [], "last_activity": 0}, late, early, seen=["cart", "last_activity"])
    assert state == {"cart": ["y", "x"], "last_activity": 1}
    assert not caplog.records


def test_a_lost_change_is_warned_of_once_a_minute_with_its_keys_and_view(race, caplog, clock):
    for seconds, warnings in (0, 1), (59, 1), (2, 2):
        clock.advance(seconds)
        race({"address": "ann"}, assign(verified="private"), CHANGE, seen=["address"])
        assert len(caplog.messages) == warnings
    for message in caplog.messages:
        assert "verified" in message
        assert "tests.support." in message
        assert "private" not in message


# What merges


def edit(change):
    return lambda s: change(s["k"])


MERGES = {
    "appends": ([1], lambda v: v.append(2), lambda v: v.append(3), [1, 3, 2]),
    "inserts": ([1], lambda v: v.insert(0, 2), lambda v: v.insert(0, 3), [2, 3, 1]),
    "a double click": ([1], lambda v: v.append(2), lambda v: v.append(2), [1, 2]),
    "removals": ([1, 2, 3], lambda v: v.remove(1), lambda v: v.remove(3), [2]),
    "one of each": ([1, 2], lambda v: v.remove(2), lambda v: v.append(3), [1, 3]),
    "entries": ({"a": 1}, lambda v: v.pop("a"), lambda v: v.update(b=2), {"b": 2}),
    "deep": (
        {"a": {"b": [1]}},
        lambda v: v["a"]["b"].append(2),
        lambda v: v["a"].update(c=3),
        {"a": {"b": [1, 2], "c": 3}},
    ),
}
CONFLICTS = {
    "an entry replaced": ({"a": 1}, lambda v: v.update(a=2), lambda v: v.update(b=2)),
    "an item replaced": ([1, 2], lambda v: v.__setitem__(1, 5), lambda v: v.append(3)),
    "a sort": ([2, 1], list.sort, lambda v: v.append(3)),
    "one item removed twice": ([1, 2], list.pop, lambda v: (v.pop(), v.insert(0, 0))),
    "a capped list": ([1, 2], *(lambda v, n=n: (v.insert(0, n), v.pop()) for n in (3, 4))),
    "a dict removed": ({"a": {"b": 1}}, lambda v: v.pop("a"), lambda v: v["a"].update(c=2)),
}


@pytest.mark.parametrize("case", MERGES)
def test_edits_that_merge(race, caplog, case):
    first, late, early, expected = MERGES[case]
    assert race({"k": first}, edit(late), edit(early), seen="k") == {"k": expected}
    assert not caplog.records


@pytest.mark.parametrize("case", CONFLICTS)
def test_edits_that_do_not_merge_leave_the_late_value(race, case):
    first, one, other = CONFLICTS[case]
    for late, early in (one, other), (other, one):
        late(alone := copy.deepcopy(first))
        assert race({"k": first}, edit(late), edit(early), seen="k") == {"k": alone}


def test_another_object_does_not_merge_whichever_request_gave_it(race):
    def copied(s):
        s["k"] = [*s["k"], "copied"]

    assert race({"k": []}, copied, append("k", "x"), seen="k") == {"k": ["copied"]}
    assert race({"k": []}, append("k", "x"), copied, seen="k") == {"k": ["x"]}


def start_by_get(s, item):
    items = s.get("k", [])
    items.append(item)
    s["k"] = items


def start_by_testing(s, item):
    if "k" not in s:
        s["k"] = []
    s["k"].append(item)


@pytest.mark.parametrize("add", [start_by_get, start_by_testing, lambda s, x: append("k", x)(s)])
def test_containers_put_where_there_was_none_merge(race, add):
    assert race({}, lambda s: add(s, "x"), lambda s: add(s, "y"), seen="k") == {"k": ["y", "x"]}


def test_only_the_additions_outlive_a_removed_list(race):
    remove, add = lambda s: s.pop("k"), append("k", "new")
    assert race({"k": ["old"]}, remove, add, seen="k") == {"k": ["new"]}
    assert race({"k": ["old"]}, add, remove, seen="k") == {"k": ["new"]}


def test_a_dict_that_is_removed_while_it_is_edited_is_whole_or_gone(race):
    remove, add = lambda s: s.pop("k"), edit(lambda v: v.update(b=2))
    assert race({"k": {"a": 1}}, remove, add, seen="k") == {}
    assert race({"k": {"a": 1}}, add, remove, seen="k") == {"k": {"a": 1, "b": 2}}


# pop with a default


def test_a_winner_does_not_bring_back_what_another_has_popped(race):
    early = both(lambda s: s.pop("codes", None), CHANGE)
    first = {"address": "ann", "codes": [1]}
    state = race(first, assign(verified=True), early, seen=["address"], method="POST")
    assert state == {"address": "ann", "verified": True}


def test_a_pop_gives_the_default_to_a_request_that_has_already_clashed_over_the_key(race):
    early = assign(who="bob", needs_code=True)
    first = {"who": "ann", "needs_code": True}
    state = race(first, lambda s: s.pop("needs_code", None), early, seen=["who"])
    assert (race.gave, state) == (None, {"who": "ann"})  # It ends a value, and so wins whole.


@drop_in_only
def test_what_a_request_has_popped_stays_popped_though_it_gives_way(race):
    late = both(lambda s: s.pop("member", None), lambda s: s.get("hint"), assign(note="bye"))
    early = both(lambda s: s.get("member"), lambda s: s.pop("hint"))
    assert "member" not in race({"member": "ann", "hint": 1}, late, early)


@drop_in_only
def test_a_key_that_is_tested_after_a_pop_counts_as_touched(race):
    def leave(s):
        s.pop("member", None)
        if "rights" in s:
            del s["rights"]

    def grant(s):
        s["rights"] = f"{s['member']}'s"

    assert race({"member": "ann"}, leave, grant) == {}
    assert race({"member": "ann"}, assign(rights="ann's"), leave, seen=["member"]) == {}


@drop_in_only
@pytest.mark.parametrize("method", ["GET", "POST"])
def test_after_an_error_a_popped_value_is_there_just_if_the_framework_would_have_it(
    start, make_app, jar, method
):
    def pop(r):
        return r.session.pop("order", None)

    def pop_and_fail(r):
        assert pop(r) == {"id": 7}
        raise RuntimeError("the view failed")

    for view, status in (pop, 503), (pop_and_fail, 500):
        retries = []
        for app in make_app(STOCK), None:
            app = app or start()
            app.value(jar, put(order={"id": 7}, lang="en"))
            assert app.go(jar, view, status=status, method=method).status == status
            retries.append([app.value(jar, pop, method=method) for _ in range(2)])
            jar.cookies.clear()
        assert retries[0] == retries[1]
        assert retries[1] == [{"id": 7} if app.framework == "django" else None, None]


# Conditional requests


def test_no_304_is_given_while_a_message_waits(start, make_app, jar):
    if make_app.framework == "flask":
        app, tagged = start(), zero_flask.etag(lambda: "v1")(lambda: flask.get_flashed_messages())
        app.app.add_url_rule("/page", "page", tagged)
        add = lambda r: flask.flash("Saved")  # noqa: E731
    else:

        def page(request):
            return HttpResponse(list(map(str, messages.get_messages(request))))

        patterns = [path("page", zero_django.etag(lambda request: "v1")(page))]
        urls = type("Urls", (), {"urlpatterns": patterns + django_urls.urlpatterns})
        config = {"MIDDLEWARE": django_settings.MIDDLEWARE, "ROOT_URLCONF": urls}
        add = lambda r: messages.info(r.request, "Saved")  # noqa: E731

    for storage in "session.SessionStorage", "fallback.FallbackStorage":
        if make_app.framework == "django":
            app = start(config | {"MESSAGE_STORAGE": f"django.contrib.messages.storage.{storage}"})

        def status(app=app):
            return app.go(jar, None, path="/page", headers={"If-None-Match": '"v1"'}).status

        assert status() == 304
        app.value(jar, add, method="POST")
        assert [status(), status()] == [200, 304]
