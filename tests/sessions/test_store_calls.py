"""What a request costs, in calls to the store and in what they return."""

import flask
import pytest

from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, Jar
from ..support.stores import CountingStore


class MeteredStore(CountingStore):
    """Also adds up the size of the keys and records that the store returns."""

    size = 0

    def __getattr__(self, name):
        found = super().__getattr__(name)
        if not callable(found):
            return found

        def call(*args, **options):
            result = found(*args, **options)
            self.size += size_of(result)
            return result

        return call


def size_of(result):
    if isinstance(result, dict):
        result = list(result.items())
    if isinstance(result, list | tuple):
        return sum(map(size_of, result))
    return len(result) if isinstance(result, str | bytes) else 0


def calls(store, app, jar, view):
    store.calls.clear()
    app.value(jar, view)
    return [call for call in store.calls if call != "purge"]


def logged_in(app, jar):
    app.value(jar, lambda r: (r.login(1), r.session.update({"cart": ["tea"], "step": 1})))
    return app


def test_a_logged_in_page_is_one_call(make_app, jar):
    def page(r):
        assert (r.user(), r.session["cart"], r.session.get("absent")) == ("1", ["tea"], None)

    assert calls(make_app.store, logged_in(make_app(DROP_IN), jar), jar, page) == ["peek"]


def test_a_form_with_three_writes_is_two_calls(make_app, jar):
    def form(r):
        r.session["cart"].append("jam")
        r.session["step"] += 1
        r.session["by"] = r.user()

    app = logged_in(make_app(DROP_IN), jar)
    assert calls(make_app.store, app, jar, form) == ["peek", "commit"]
    assert app.data(jar) == {"cart": ["tea", "jam"], "step": 2, "by": "1"}


@pytest.mark.parametrize("before", [{}, {"cart": ["tea"]}])
def test_a_login_is_at_most_four_calls(make_app, jar, before):
    app = make_app(DROP_IN)
    app.value(jar, lambda r: r.session.update(before))
    assert len(calls(make_app.store, app, jar, lambda r: r.login(1))) <= 4
    assert (app.value(jar, lambda r: r.user()), app.data(jar)) == ("1", before)


@pytest.mark.parametrize("mode", [ONE_LINE, OUR_RULES, DROP_IN])
@pytest.mark.parametrize("count", [1, 40])
def test_reading_many_keys_through_the_context_is_one_call(make_app, jar, mode, count):
    def read(r):
        assert [r.gc.zget(f"/user/k{n}") for n in range(count + 1)] == [*range(count), None]

    app = make_app(mode)
    app.value(jar, lambda r: [r.gc.zput(f"/user/k{n}", n) for n in range(count)])
    assert calls(make_app.store, app, jar, read) == ["peek"]


@pytest.mark.parametrize("make_app", ["flask"], indirect=True)
def test_a_login_and_a_revocation_do_not_read_all_of_a_users_sessions(make_app, store, clock):
    store = MeteredStore(store)
    app = make_app(DROP_IN, store=store)

    def cost(view, jar):
        store.size = 0
        return len(calls(store, app, jar, view)), store.size

    def costs():
        login = cost(lambda r: r.login(1), first := Jar(clock))
        (id,) = app.value(first, lambda r: [s.id for s in r.gc.sessions.list() if s.current])
        revocation = cost(lambda r: r.gc.sessions.revoke(id, 1), Jar(clock))
        assert app.value(first, lambda r: r.user()) is None
        return login, revocation

    alone = costs()
    for _ in range(60):
        logged_in(app, Jar(clock))
    for (count, size), (count_alone, size_alone) in zip(costs(), alone, strict=True):
        assert count == count_alone
        assert size < size_alone + 20 * 24  # The 60 ids alone have 24 characters each.


@pytest.mark.parametrize("make_app", ["flask", "django"], indirect=True)
@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
def test_reading_two_small_keys_loads_no_large_value(make_app, store, jar, mode):
    store, large = MeteredStore(store), "x" * 500_000
    app = make_app(mode, store=store)
    app.value(jar, lambda r: r.session.update({"a": 1, "large": large, "z": 2}))
    store.size = 0

    def session(r):
        """Flask's is as views use it. The object behind that proxy holds every value."""
        return flask.session if app.framework == "flask" else r.session

    assert app.value(jar, lambda r: (session(r)["a"], session(r)["z"])) == (1, 2)
    assert app.value(jar, lambda r: (r.gc.zget("/user/a"), r.gc.zget("/user/z"))) == (1, 2)
    assert store.size < 2000
    assert app.value(jar, lambda r: r.session["large"]) == large
    assert store.size > len(large)
