"""``gc.login``, ``gc.logout`` and ``gc.sessions`` in each integration."""

from uuid import UUID

import pytest
from django.contrib.auth.models import AnonymousUser, User
from django.utils.functional import SimpleLazyObject
from flask_login import AnonymousUserMixin
from werkzeug.local import LocalProxy

from zero_middleware import InvalidOperation
from zero_middleware.stores import MemoryStore

from ..support.session_apps import Person
from ..support.stores import CountingStore


def cart(gc):
    return gc.user.cart()


def logged_in(site, user):
    browser = site.browser()
    browser(lambda gc: (gc.zput("/user/cart", ["tea"]), gc.login(user)))
    return browser


def test_a_login_keeps_the_data_under_a_new_id(site, browser):
    browser(lambda gc: gc.zput("/user/cart", ["tea"]))
    before = browser.cookie
    browser(lambda gc: gc.login(7))
    assert (browser.value(cart), site.visit(cart, before).value) == (["tea"], None)
    assert [each.user for each in browser.value(lambda gc: gc.sessions.list())] == ["7"]


def test_the_zone_never_passes_to_the_next_person(site):
    browser = logged_in(site, 7)
    browser(lambda gc: gc.login("7"))
    assert browser.value(cart) == ["tea"]
    browser(lambda gc: gc.login(8))
    assert browser.value(cart) is None
    assert browser.value(lambda gc: gc.sessions.list(7)) == []


def test_a_login_starts_the_sessions_life_again(make_site, clock):
    browser = make_site(idle_timeout=100, invalidation_timeout=100).browser()
    browser(lambda gc: gc.zput("/user/cart", ["tea"]))
    clock.advance(89)
    browser(lambda gc: gc.login(7))
    clock.advance(89)
    assert browser.value(lambda gc: len(gc.sessions.list())) == 1


def test_a_login_form_sent_twice_still_logs_in(site, browser):
    browser(lambda gc: gc.zput("/user/cart", ["tea"]))
    before = browser.cookie
    browser(lambda gc: (site.visit(lambda gc: gc.login(7), before), gc.login(7)))
    assert any(each.current for each in browser.value(lambda gc: gc.sessions.list()))


@pytest.mark.parametrize(
    "user", [None, "", object(), "x" * 2000], ids=["none", "empty", "object", "long"]
)
def test_a_users_id_is_checked(gc, user):
    with pytest.raises(InvalidOperation, match="user's id"):
        gc.login(user)


@pytest.mark.parametrize(
    ("id", "user"),
    [
        (7, User(pk=7)),
        (0, User(pk=0)),
        (UUID(int=7), User(pk=UUID(int=7))),
        (7, SimpleLazyObject(lambda: User(pk=7))),
        (7, Person(7)),
        (7, LocalProxy(lambda: Person(7))),
    ],
    ids=["django", "zero", "uuid", "request.user", "flask-login", "current_user"],
)
def test_a_user_object_stands_for_its_id(site, id, user):
    phone, laptop = logged_in(site, id), logged_in(site, user)
    with site.context() as gc:
        first, _ = gc.sessions.list(user)
        assert gc.sessions.revoke(first.id, user)
        assert gc.sessions.revoke_all(user) == 1
    assert (phone.value(cart), laptop.value(cart)) == (None, None)


@pytest.mark.parametrize(
    "user", [AnonymousUser(), AnonymousUserMixin(), User(username="unsaved"), {"id": 7}, 7.0, b"7"]
)
def test_any_other_object_is_told_what_to_pass(gc, user):
    for method in gc.sessions.list, gc.sessions.revoke_all:
        with pytest.raises(InvalidOperation, match="pass that, or a user"):
            method(user)


def test_listing(site, clock):
    start = clock.now
    logged_in(site, 7)
    logged_in(site, "someone else")
    clock.advance(600)
    second = logged_in(site, 7)
    clock.advance(600)
    listed = second.value(lambda gc: gc.sessions.list())
    found = [(s.created.timestamp() - start, s.last_used.timestamp() - start) for s in listed]
    assert [tuple(map(round, times)) for times in found] == [(0, 0), (600, 1200)]
    assert [each.current for each in listed] == [False, True]
    clock.advance(600)
    assert len(second.value(lambda gc: gc.sessions.list())) == 1
    assert site.visit(lambda gc: gc.sessions.list()).value == []


def test_revoking_one_is_limited_to_the_users_own(site):
    phone, laptop, stranger = logged_in(site, 7), logged_in(site, 7), logged_in(site, 8)
    id = laptop.value(lambda gc: gc.sessions.list()[0].id)
    assert stranger.value(lambda gc: gc.sessions.revoke(id)) is False
    assert laptop.value(lambda gc: gc.sessions.revoke(id)) is True
    assert (phone.value(cart), laptop.value(cart)) == (None, ["tea"])


def test_revoking_all_uses_the_index(make_site):
    store = CountingStore(MemoryStore())
    site = make_site(store=store)
    phone, laptop, stranger = logged_in(site, 7), logged_in(site, 7), logged_in(site, 8)
    assert laptop.value(lambda gc: gc.sessions.revoke_all(keep_current=True)) == 1
    assert (phone.value(cart), laptop.value(cart)) == (None, ["tea"])
    assert laptop.value(lambda gc: gc.sessions.revoke_all()) == 1
    assert laptop.client.get_cookie("zsessionid") is None
    assert stranger.value(cart) == ["tea"]
    assert "buckets" not in store.calls


def test_the_index_does_not_grow_with_past_logins(site, clock):
    for _ in range(5):
        clock.advance(2000)
        logged_in(site, 7)
    store = site.runtime.store
    (index,) = (bucket for bucket, _ in store.buckets() if "sessions-of" in bucket)
    assert len(store.keys(index, "")) == 2
