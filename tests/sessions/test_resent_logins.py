"""A login form that is posted twice with one cookie. Turns are on."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from ..support.logins import assign, logged_in, meanwhile, new_id, put, who
from ..support.processes import wait_for
from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, STOCK, Jar

LOGINS = {
    "the framework's": lambda r: r.login(1),
    "by hand": put(member=1),
    "new id, then by hand": lambda r: (new_id(r), assign(r, member=1)),
    "by hand, then new id": lambda r: (assign(r, member=1), new_id(r)),
    "clear, then by hand": lambda r: (r.session.clear(), assign(r, member=1)),
    "clear, then the framework's": lambda r: (r.session.clear(), r.login(1)),
}


def is_logged_in(r):
    return bool(r.user() or r.session.get("member"))


def later(app, jar, view, clock):
    first = app.send(view, jar, method="POST")
    clock.advance(9)
    return first, app.send(view, jar, method="POST")


def queued(app, jar, view, clock):
    """The second has asked for the turn, and been refused, before the first logs in."""
    store, second = app.runtime.store, []

    def first(r):
        r.session.get("state")
        asked = store.calls.count("peek_in_turn")
        second.append(pool.submit(app.send, view, jar, method="POST"))
        wait_for(lambda: store.calls.count("peek_in_turn") > asked + 1)
        return view(r)

    with ThreadPoolExecutor(1) as pool:
        return app.send(first, jar, method="POST"), second[0].result()


def overlapping(app, jar, view, clock):
    """Both have read the session before either logs in, as when the login is an OAuth GET."""
    inner = []

    def outer(r):
        r.session.get("state")
        inner.append(meanwhile(app.send, view, jar))
        return view(r)

    last = app.send(outer, jar)
    return inner[0], last


def form(log_in):
    def view(r):
        state, basket = r.session.get("state"), r.session.get("basket")
        if state == "s3":
            log_in(r)
            assign(r, basket=basket, role="editor")
        return state

    return view


@pytest.mark.parametrize("order", [later, queued, overlapping])
@pytest.mark.parametrize("login", LOGINS)
def test_it_works_whichever_answer_is_kept(make_app, jar, clock, login, order):
    app = make_app(DROP_IN, login_keys=["member"])
    app.value(jar, put(state="s3", basket=[1]))
    answers = order(app, jar, form(LOGINS[login]), clock)
    assert [(each.status, each.value) for each in answers] == [(200, "s3")] * 2
    for seconds in 0, 61:
        clock.advance(seconds)
        assert not app.value(jar.copy(), is_logged_in)
        for kept in answers:
            (browser := jar.copy()).receive(kept)
            assert app.value(browser, is_logged_in)
            assert app.data(browser).items() >= {"basket": [1], "role": "editor"}.items()


def log_in_with_an_unlisted_key(r):
    new_id(r)
    assign(r, unlisted=1, role="editor")


@pytest.mark.parametrize("order", [later, queued, overlapping])
@pytest.mark.parametrize("again", [False, True], ids=["anonymous", "logged in already"])
def test_a_login_that_shows_only_as_a_new_id_keeps_its_writes(make_app, jar, clock, order, again):
    app = make_app(DROP_IN)
    app.value(jar, put(unlisted=1 if again else None))
    for answer in order(app, jar, log_in_with_an_unlisted_key, clock):
        (browser := jar.copy()).receive(answer)
        assert app.data(browser) == {"unlisted": 1, "role": "editor"}
    assert app.data(jar) == {}


def test_asking_for_a_new_id_does_not_undo_a_logout_by_hand(make_app, jar):
    def slow(r):
        r.session.get("member")
        meanwhile(app.value, jar, lambda r: r.session.pop("member"))
        new_id(r)
        assign(r, seen=1)

    app = make_app(DROP_IN, login_keys=["member"])
    app.value(jar, put(member=1, basket=[1]))
    app.go(jar, slow)
    assert not app.value(jar, is_logged_in)


@pytest.mark.parametrize("order", [later, queued])
@pytest.mark.parametrize("login", ["the framework's", "by hand"])
def test_a_state_that_the_first_form_popped_is_there_for_the_second(
    make_app, jar, clock, login, order
):
    def callback(r):
        state = r.session.pop("state", None)
        LOGINS[login](r)
        return state

    app = make_app(DROP_IN, login_keys=["member"])
    app.value(jar, put(state="s3", basket=[1]))
    for answer in order(app, jar, callback, clock):
        (browser := jar.copy()).receive(answer)
        assert answer.value == "s3"
        assert app.value(browser, lambda r: (is_logged_in(r), "state" in r.session)) == (
            True,
            False,
        )


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
@pytest.mark.parametrize("order", [later, overlapping])
@pytest.mark.parametrize("cookie", ["live", "expired", "logged out"])
@pytest.mark.parametrize("login", ["the framework's", "by hand"])
def test_it_logs_in_whatever_the_cookie_was(make_app, jar, clock, mode, order, cookie, login):
    app = make_app(mode, login_keys=["member"])
    app.value(jar, put(basket=[1]))
    header = jar.header
    if cookie == "expired":
        clock.advance(50 * 86400)
    elif cookie == "logged out":
        header = logged_in(app, jar, 2).header
        app.value(jar, lambda r: r.logout())
    for answer in order(app, header, lambda r: (LOGINS[login](r), put(role=2)(r)), clock):
        (browser := Jar(clock)).receive(answer)
        assert app.value(browser, lambda r: (is_logged_in(r), r.session.get("role"))) == (True, 2)
    assert not app.send(is_logged_in, header).value


@pytest.fixture(params=["the framework's", "by hand"])
def just_logged_in(request, make_app, jar):
    """The app, and the cookies from before the login."""
    app = make_app(DROP_IN, login_keys=["member"])
    app.value(jar, put(basket=[1]))
    old = jar.copy()
    app.value(jar, lambda r: (put(role=2)(r), LOGINS[request.param](r)), method="POST")
    return app, old


def test_the_old_id_reads_nothing_later_than_the_login_and_only_for_ten_seconds(
    just_logged_in, jar, clock
):
    app, old = just_logged_in
    app.value(jar, put(basket=[1, 2], card="4242"))
    clock.advance(9.5)
    assert app.data(old.copy()) == {"basket": [1]}
    assert app.value(old.copy(), lambda r: r.gc.zlist("/user")) == ["/user/basket"]
    clock.advance(1)
    assert app.data(old) == {}


def test_an_ordinary_write_with_the_old_id_goes_nowhere(just_logged_in, jar):
    app, old = just_logged_in
    answer = app.send(put(basket=[], note="x"), old, method="POST")
    assert (answer.status, app.cookie_name in answer.cookies) == (200, False)
    assert app.data(old) == {"basket": [1]}
    assert app.value(jar, lambda r: (r.session["basket"], "note" in r.session)) == ([1], False)


@pytest.mark.parametrize("then", ["logout", "other user"])
def test_after_a_logout_or_a_change_of_user_the_old_id_opens_nothing(just_logged_in, jar, then):
    app, old = just_logged_in

    def leave(r):
        if "member" in r.session:
            r.session.pop("member") if then == "logout" else assign(r, member=2)
        else:
            r.logout() if then == "logout" else r.login(2)

    app.value(jar, leave, method="POST")
    assert app.data(old) == {}


def test_nor_does_the_id_of_a_user_whom_the_next_login_pops(make_app, jar):
    app = make_app(DROP_IN, login_keys=["member"])
    app.value(jar, put(member=1, card="4242"))
    old = jar.copy()
    app.value(jar, lambda r: (r.session.pop("member", None), assign(r, member=2)), method="POST")
    assert app.data(old) == {}


@pytest.mark.parametrize("asks", ["new id", "clear"])
def test_the_old_id_keeps_its_writes_if_it_asks_for_a_new_one(just_logged_in, jar, clock, asks):
    app, old = just_logged_in
    # Django's clear() keeps the key, so there it is flush() that asks.
    ask = new_id if asks == "new id" else lambda r: getattr(r.session, "flush", r.session.clear)()
    app.value(old, lambda r: (ask(r), assign(r, note="x")), method="POST")
    clock.advance(30)
    assert app.value(old, lambda r: (is_logged_in(r), r.session.get("note"))) == (False, "x")
    assert app.value(jar, lambda r: (is_logged_in(r), r.session.get("note"))) == (True, None)


@pytest.mark.parametrize("login", ["the framework's", "by hand"])
def test_a_logout_ends_the_session_of_the_answer_that_was_kept(make_app, jar, clock, login):
    app = make_app(DROP_IN, login_keys=["member"])
    app.value(jar, put(basket=[1]))
    for answer in later(app, jar, LOGINS[login], clock):
        (browser := jar.copy()).receive(answer)
        copy = browser.copy()
        app.value(browser, lambda r: (r.logout(), r.session.clear()), method="POST")
        assert not app.value(copy, is_logged_in)


@pytest.mark.parametrize("mode", [STOCK, DROP_IN])
def test_a_users_old_id_never_reads_their_session(make_app, jar, mode):
    app = make_app(mode)
    old = logged_in(app, jar).copy()
    app.value(jar, put(card="4242"))
    logged_in(app, jar, 2)
    assert app.data(old) == {}


@pytest.mark.parametrize("mode", [ONE_LINE, OUR_RULES, DROP_IN])
@pytest.mark.parametrize("cookie", ["anonymous", "expired", "another user's", "logged out"])
def test_logins_with_one_cookie_count_as_one_browser(make_app, jar, clock, mode, cookie):
    def count():
        with app.runtime.context() as gc:
            return {each.id for each in gc.sessions.list(1)}

    app = make_app(mode, max_user_sessions=2)
    app.value(jar, lambda r: r.gc.zput("/user/basket", [1]))
    if cookie in ("another user's", "logged out"):
        logged_in(app, jar, 2)
    header = jar.header
    if cookie == "logged out":
        app.value(jar, lambda r: r.logout())
    clock.advance(50 * 86400 if cookie == "expired" else 20)
    logged_in(app, Jar(clock))
    phone = count()
    clock.advance(100)
    answers = [app.send(lambda r: r.login(1), header, method="POST") for _ in range(3)]
    assert phone < count()
    for answer in answers:
        (laptop := Jar(clock)).receive(answer)
        assert app.value(laptop, who) == "1"
    clock.advance(100)
    logged_in(app, Jar(clock))
    assert not phone & count()


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
@pytest.mark.parametrize("key", ["impersonator_id", "original_user"])
def test_acting_as_a_user_ends_no_session_of_theirs(make_app, clock, mode, key):
    app = make_app(mode, max_user_sessions=1)
    user, admin = logged_in(app, Jar(clock), 1), logged_in(app, Jar(clock), 9)
    clock.advance(100)
    app.value(admin, lambda r: (r.login(1), r.session.update({key: 9})), method="POST")
    assert (app.value(user, who), app.value(admin, who)) == ("1", "1")
    clock.advance(100)
    logged_in(app, admin, 2)
    assert app.value(user, who) == "1"


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
def test_an_ordinary_change_of_user_counts_towards_the_limit(make_app, clock, mode):
    app = make_app(mode, max_user_sessions=1)
    phone, shared = logged_in(app, Jar(clock), 1), logged_in(app, Jar(clock), 2)
    clock.advance(100)
    logged_in(app, shared, 1)
    assert (app.value(phone, who), app.value(shared, who)) == (None, "1")
