"""``keep_previous``: old and new workers serve one browser in turn, and there is a way back."""

import random

import pytest
from asgiref.sync import async_to_sync
from django.db import transaction
from django.http import HttpResponse
from django.test import AsyncClient

from zero_middleware import ConfigError

from ..support.session_apps import ONE_LINE, OUR_RULES, Jar
from ..support.switching import (
    DJANGO,
    FLASK,
    LIFE,
    MARKS,
    SERVER_SIDE,
    SIGNED,
    add,
    cart,
    old_login,
    only,
    replay,
    sessions_of,
    user,
)

pytestmark = MARKS

#: One engine of each sort, for what does not depend on how it stores a session.
SOME = [*SIGNED, "flask redis signer", "django db"]
SLIDING = {"SESSION_SAVE_EVERY_REQUEST": True, "SESSION_REFRESH_EACH_REQUEST": True}


def look(r):
    return user(r), cart(r)


def log_out(r):
    r.logout()


def shopper(switch, app):
    jar = Jar(switch.clock)
    app.value(jar, lambda r: r.login("7"))
    app.value(jar, add("tea"))
    return jar


def on_both(switch, jar):
    """What a new worker and an old one see, which must be the same."""
    seen = switch.keeping().send(look, jar).value
    assert switch.old().send(look, jar).value == seen
    return seen


@only(*[each for each in FLASK + DJANGO if "signer" not in each], "flask redis signer")
def test_a_browser_that_any_worker_serves_sees_what_old_workers_alone_would_show(switch):
    steps = [
        *(add(item) for item in ("tea", "jam", "pie")),
        *(lambda r: r.session.pop("cart", None), look, lambda r: None),
        *(lambda r: r.login("7"), lambda r: r.login("8"), log_out, lambda r: r.session.clear()),
    ]
    chance, old_only, mixed = random.Random(22), Jar(switch.clock), Jar(switch.clock)
    story = [
        (chance.choice(steps), chance.random() < 0.5, chance.random() < 0.5) for _ in range(20)
    ]
    app = switch.old()
    right = [(app.value(old_only, step), app.value(old_only, look))[1] for step, *_ in story]
    for (step, acts_on_old, looks_on_old), expected in zip(story, right, strict=True):
        (switch.old() if acts_on_old else switch.keeping()).value(mixed, step)
        assert (switch.old() if looks_on_old else switch.keeping()).value(mixed, look) == expected


@only(*SERVER_SIDE)
@pytest.mark.parametrize(("first", "last"), [("old", "keeping"), ("keeping", "old")])
def test_after_a_logout_on_either_no_earlier_cookie_is_logged_in(switch, first, last):
    jar = shopper(switch, getattr(switch, first)())
    assert on_both(switch, jar) == ("7", ["tea"])
    kept = jar.copy()
    getattr(switch, last)().value(jar, log_out)
    assert replay(switch.old(), kept) is None
    assert replay(app := switch.keeping(), kept) is None
    assert sessions_of(app, "7") == []


@only(*SERVER_SIDE)
@pytest.mark.parametrize("how", ["revoke", "revoke_all", "max_user_sessions"])
def test_a_revocation_reaches_the_old_engine(switch, how):
    jar = old_login(switch)
    app = switch.keeping(max_user_sessions=1)
    assert app.value(jar, user) == "7"
    switch.wait(100)
    with app.runtime.context() as gc:
        if how == "revoke":
            assert gc.sessions.revoke(gc.sessions.list("7")[0].id, "7")
        elif how == "revoke_all":
            assert gc.sessions.revoke_all("7") == 1
    if how == "max_user_sessions":
        shopper(switch, app)
    assert replay(switch.old(), jar) is None
    assert replay(switch.keeping(), jar) is None


@only(*SERVER_SIDE)
def test_a_revoked_session_that_was_never_migrated_ends_when_a_new_worker_meets_it(switch):
    jar = old_login(switch)
    switch.wait(10)
    app = switch.keeping()
    app.revoke_all("7")
    assert replay(app, jar) is None
    switch.wait(10)
    assert switch.old().send(lambda r: (add("jam")(r), user(r))[1], jar).value is None
    assert replay(switch.keeping(), jar) is None


def test_a_revoked_user_can_log_in_again_on_an_old_worker(switch):
    switch.keeping().revoke_all("7")
    switch.wait(10)
    jar = old_login(switch)
    switch.wait(10)
    assert switch.keeping().value(jar, user) == "7"


@only(*SIGNED)
@pytest.mark.parametrize("how", ["revoke", "revoke_all"])
def test_a_revocation_of_a_signed_cookie_holds_on_new_workers_alone(switch, how):
    jar = shopper(switch, app := switch.keeping())
    with app.runtime.context() as gc:
        (session,) = gc.sessions.list("7")
        gc.sessions.revoke(session.id, "7") if how == "revoke" else gc.sessions.revoke_all("7")
    assert replay(app, jar) is None
    switch.wait(10)
    assert switch.old().value(jar, user) == "7"
    assert replay(switch.keeping(), jar) is None
    assert replay(switch.new(), jar) is None
    switch.keeping().value(jar, lambda r: r.login("7"))
    assert on_both(switch, jar)[0] == "7"


@only("flask redis", "django db")
def test_a_save_in_flight_does_not_undo_an_old_workers_logout(switch):
    old = switch.old()
    jar = shopper(switch, old)

    def slow(r):
        add("jam")(r)
        old.value(
            jar.copy(), lambda r: r.session.clear() if old.framework == "flask" else r.logout()
        )

    switch.keeping().send(slow, jar)
    assert on_both(switch, jar) == (None, None)


@only(*SOME)
def test_requests_that_bring_an_old_workers_change_together_keep_their_own(switch):
    jar = shopper(switch, switch.keeping())
    switch.old().value(jar, add("jam"))
    app = switch.keeping()
    answers = [app.send(add(item), jar, method="POST") for item in ("pie", "bun")]
    for answer in answers:
        jar.receive(answer)
    assert on_both(switch, jar) == ("7", ["tea", "jam", "pie", "bun"])


@only(*SOME)
def test_an_old_worker_may_put_back_what_a_new_one_changed(switch):
    switch.clock.now = int(switch.clock.now)  # So that equal sessions have equal signed cookies.
    jar = shopper(switch, switch.keeping())
    for item in "jam", "pie":
        switch.old().value(jar, lambda r: r.session.update({"cart": []}))
        switch.keeping().value(jar, add(item))
        assert on_both(switch, jar) == ("7", [item])


@only(*SOME)
def test_a_new_worker_may_put_back_what_an_old_one_changed(switch):
    jar = shopper(switch, switch.keeping())
    switch.old().value(jar, add("jam"))
    switch.keeping().value(jar, lambda r: r.session.update({"cart": ["tea"]}))
    assert switch.old().value(jar, cart) == ["tea"]


@only(*SOME)
def test_what_only_the_context_has_outlasts_an_old_workers_change(switch):
    jar = shopper(switch, app := switch.keeping())
    app.value(jar, lambda r: r.gc.zput("/user/drafts/1", "text"))
    app.value(jar, lambda r: r.gc.zput("/user/theme", "dark"))
    assert switch.old().data(jar) == {"cart": ["tea"], "theme": "dark"}
    switch.old().value(jar, add("jam"))
    seen = switch.keeping().value(jar, lambda r: (cart(r), r.gc.zget("/user/drafts/1")))
    assert seen == (["tea", "jam"], "text")


@only(*SIGNED)
def test_a_login_and_a_logout_reach_a_signed_cookie_that_cannot_hold_the_session(switch, caplog):
    jar, large = shopper(switch, app := switch.keeping()), random.Random(1).randbytes(6000).hex()
    app.value(jar, lambda r: r.session.update({"large": large}))
    assert "too large for the signed cookie" in caplog.text
    assert on_both(switch, jar) == ("7", ["tea"])
    switch.keeping().value(jar, lambda r: (r.logout(), r.session.update({"large": large})))
    assert on_both(switch, jar)[0] is None
    switch.keeping().value(jar, lambda r: r.login("8"))
    assert on_both(switch, jar)[0] == "8"
    assert switch.keeping().data(jar)["large"] == large


# Lifetimes


@pytest.mark.parametrize(("used", "then"), [("old", "keeping"), ("keeping", "old")])
def test_a_life_that_slides_on_one_worker_has_slid_on_the_other(switch, used, then):
    jar = old_login(switch)
    assert switch.keeping(config=SLIDING).value(jar, user) == "7"
    app = getattr(switch, used)(config=SLIDING)
    for _ in range(3):
        switch.wait(LIFE * 6 // 10)
        assert app.value(jar, user) == "7"
    switch.wait(LIFE * 9 // 10)
    assert getattr(switch, then)(config=SLIDING).value(jar, user) == "7"
    switch.wait(LIFE + 100)
    assert replay(switch.keeping(), jar) is None


@only(*SOME)
def test_a_save_of_no_change_extends_a_session_that_ends_with_the_browser(switch):
    jar, app = old_login(switch, persistent=False), switch.keeping()
    for _ in range(3):
        switch.wait(LIFE * 6 // 10)
        assert app.value(jar, lambda r: (setattr(r.session, "modified", True), user(r))[1]) == "7"
    assert on_both(switch, jar)[0] == "7"


@only(*SOME)
def test_a_life_that_does_not_slide_ends_on_time_on_both(switch):
    fixed = {"config": {"SESSION_REFRESH_EACH_REQUEST": False}}
    jar = old_login(switch)
    for _ in range(3):
        switch.wait(LIFE * 3 // 10)
        assert switch.keeping(**fixed).value(jar, user) == "7"
        assert switch.old(**fixed).value(jar, user) == "7"
    switch.wait(LIFE * 2 // 10)
    assert replay(switch.keeping(**fixed), jar) is None
    assert replay(switch.old(**fixed), jar) is None


# Going back, and going on


def test_going_back_and_forward_again(switch):
    app = switch.keeping()
    stays, leaves, changes = (shopper(switch, app) for _ in range(3))
    app = switch.old()
    switch.wait(100)
    app.value(stays, add("jam"))
    app.value(leaves, log_out)
    app.value(changes, log_out)
    app.value(changes, lambda r: r.login("8"))
    app = switch.keeping()
    assert app.value(stays, look) == ("7", ["tea", "jam"])
    assert (app.value(leaves, user), app.value(changes, user)) == (None, "8")
    assert len(sessions_of(app, "8")) == 1


@pytest.mark.parametrize("began_on", ["old", "keeping"])
def test_turning_it_off_and_then_previous_sessions_logs_nobody_out(switch, began_on):
    jar = shopper(switch, getattr(switch, began_on)())
    switch.keeping().value(jar, add("jam"))
    switch.new().value(jar, add("pie"))
    switch.keeping().value(jar, add("bun"))  # That deploy rolls too.
    assert switch.new().value(jar, look) == ("7", ["tea", "jam", "pie", "bun"])
    assert len(jar.live) == 1
    app = switch.new(previous_sessions=False)
    assert app.value(jar, look) == ("7", ["tea", "jam", "pie", "bun"])


@only(*SOME, "flask sqlalchemy", "django file")
@pytest.mark.parametrize("began_on", ["old", "keeping"])
def test_a_logout_after_it_is_turned_off_holds(switch, began_on):
    jar = shopper(switch, getattr(switch, began_on)())
    switch.keeping().value(jar, add("jam"))
    kept, app = jar.copy(), switch.new()
    app.value(jar, log_out)
    for _ in range(3):
        assert replay(app, kept) is None
        switch.wait(LIFE * 4 // 10)


def test_what_an_old_worker_did_last_counts_after_it_is_turned_off(switch):
    app = switch.keeping()
    shops, leaves = shopper(switch, app), shopper(switch, app)
    kept, app = leaves.copy(), switch.old()
    app.value(shops, add("jam"))
    app.value(leaves, log_out)
    app = switch.new()
    assert app.value(shops, cart) == ["tea", "jam"]
    assert app.value(leaves, user) is None
    assert switch.is_signed or replay(app, kept) is None


@only("flask redis signer", "django db")
def test_the_old_engines_copy_is_barred_once_it_is_turned_off(switch):
    jar = old_login(switch)
    assert switch.keeping().value(jar, user) == "7"
    switch.wait(LIFE // 2)
    switch.old(config=SLIDING).value(jar, user)  # That copy now outlasts ours.
    kept, app = jar.copy(), switch.new()
    app.value(jar, log_out)
    switch.wait(LIFE * 7 // 10)
    assert replay(app, kept) is None


@only(*SOME)
def test_a_session_that_old_workers_kept_alive_opens_after_it_is_turned_off(switch):
    jar = old_login(switch)
    assert switch.keeping().value(jar, user) == "7"
    for _ in range(2):
        switch.wait(LIFE * 6 // 10)
        switch.old(config=SLIDING).value(jar, user)
    assert switch.new().value(jar, user) == "7"


@only("flask redis signer", "django db")
def test_turning_it_on_late_does_not_bring_back_a_session_that_has_ended(switch):
    jar = old_login(switch)
    kept = jar.copy()
    switch.new(idle_timeout=100).value(jar, log_out)
    switch.wait(LIFE // 2)
    assert replay(switch.keeping(idle_timeout=None), kept) is None


@pytest.mark.parametrize(
    ("switch", "options", "advice"),
    [
        ("flask cookie", {"previous_sessions": False}, "needs the drop-in, and previous_sessions"),
        ("flask cookie", {"mode": OUR_RULES}, "needs the drop-in"),
        ("flask cookie", {"mode": ONE_LINE, "previous_sessions": False}, "needs the drop-in"),
        ("flask cookie", {"cookie_name": "other"}, "keep its name"),
        ("flask cachelib", {"config": {"SESSION_ID_LENGTH": 8}}, "SESSION_ID_LENGTH"),
        ("django db", {"previous_sessions": False}, "needs the drop-in, and previous_sessions"),
        ("django db", {"mode": OUR_RULES}, "needs the drop-in"),
    ],
    indirect=["switch"],
)
def test_a_setting_that_cannot_work_is_refused(switch, options, advice):
    with pytest.raises(ConfigError, match=f"keep_previous: .*{advice}"):
        switch.new(keep_previous=True, **options)


@only("django db")
@pytest.mark.parametrize(
    "view",
    [lambda r: r.session.pop("cart", None), lambda r: r.gc.zput("/user/n", 1)],
    ids=["pop", "gc"],
)
def test_a_view_whose_transaction_is_rolled_back_loses_no_cart(switch, view):
    def fails(r):
        with transaction.atomic():  # As under ATOMIC_REQUESTS.
            view(r)
            raise RuntimeError

    jar, app = Jar(switch.clock), switch.keeping()
    app.value(jar, add("tea"))
    assert app.go(jar, fails).status == 500
    assert on_both(switch, jar) == (None, ["tea"])


@only("django db")
@pytest.mark.django_db(transaction=True)  # A call on the event loop uses another connection.
def test_an_async_views_save_reaches_the_old_engine(switch):
    async def view(request):
        await request.session.aset("cart", [*await request.session.aget("cart"), "jam"])
        return HttpResponse()

    jar, client = shopper(switch, switch.old()), AsyncClient()
    client.defaults["test.view"] = view
    client.cookies.load(jar.header)
    switch.keeping()
    assert (
        async_to_sync(client.request)(path="/async", headers=[], query_string="").status_code == 200
    )
    assert on_both(switch, jar) == ("7", ["tea", "jam"])
