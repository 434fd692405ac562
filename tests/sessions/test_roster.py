"""Listing who is logged in."""

import sqlite3
from contextlib import closing

import pytest

from zero_middleware.adapter import Roster, exchange_of
from zero_middleware.sessions import roster

from ..support.processes import ROOT
from ..support.sites import WSGISite
from ..support.stores import CountingStore


@pytest.fixture
def site(store, clock):
    return WSGISite(store=CountingStore(store), clock=clock, secret_key="s")


def log_in(site, *users):
    for user in users:
        site.visit(lambda gc, user=user: gc.login(user))


def ask(site, question, users=50, each=5):
    def view(gc):
        return question(Roster(exchange_of(gc).session(), users=users, each=each))

    return site.browser().value(view)


def all_pages(site, **sizes):
    pages = [ask(site, Roster.everyone, **sizes)]
    while pages[-1].more:
        pages.append(ask(site, lambda roster: roster.everyone(pages[-1].more), **sizes))
    return [[entry.user for entry in page.entries] for page in pages]


def test_the_pages_have_each_user_once(site):
    users = [f"user {n}" for n in range(40)]
    log_in(site, *users, *users[:5])
    pages = all_pages(site, users=8)
    assert sorted(user for page in pages for user in page) == sorted(users)
    assert len(pages) > 1


def test_only_live_logins_of_this_namespace_are_listed(site, store, clock):
    log_in(site, "idle")
    clock.advance(1801)
    log_in(site, "here", "revoked")
    site.visit(lambda gc: (gc.zput("/user/cart", ["tea"]), gc.sessions.revoke_all("revoked")))
    log_in(WSGISite(store=store, clock=clock, secret_key="s", namespace="other"), "elsewhere")
    assert all_pages(site) == [["here"]]


def test_an_entry_left_in_the_index_does_not_give_a_session_to_its_former_user(site, clock):
    log_in(site, "ann")
    (session,) = ask(site, lambda roster: roster.of_user("ann")).sessions
    site.runtime.directory.index.add("bob", session.id, clock.now + 60, clock.now)
    assert all_pages(site) == [["ann"]]
    assert ask(site, lambda roster: roster.of_user("bob")) is None


def test_a_timeout_that_was_shortened_since_counts(site, store, clock):
    log_in(site, "ann")
    clock.advance(100)
    assert all_pages(WSGISite(store=store, clock=clock, secret_key="s", idle_timeout=60)) == [[]]


def test_one_users_sessions_are_paged_past_those_that_lapsed(site, clock):
    log_in(site, *["ann"] * 20)
    clock.advance(1801)
    log_in(site, *["ann"] * 7)
    entries = [ask(site, lambda roster: roster.of_user("ann"), each=3)]
    while entries[-1].more:
        entries.append(ask(site, lambda roster: roster.of_user("ann", entries[-1].more), each=3))
    assert [len(entry.sessions) for entry in entries] == [3, 3, 1]
    listed = site.visit(lambda gc: gc.sessions.list("ann")).value
    assert {session for entry in entries for session in entry.sessions} == set(listed)


def test_anonymous_sessions_are_never_read(site):
    def calls():
        site.runtime.store.calls.clear()
        assert all_pages(site) == [["ann"]]
        return list(site.runtime.store.calls)

    log_in(site, "ann")
    alone = calls()
    for _ in range(30):
        site.visit(lambda gc: gc.zput("/user/cart", ["tea"]))
    assert calls() == alone == ["find_buckets", "records_from", "read_each"]


def test_a_page_that_takes_too_long_ends_early_and_the_next_goes_on(site, clock, monkeypatch):
    log_in(site, *range(30))
    clock.advance(1801)
    log_in(site, "ann", "bob")
    monkeypatch.setattr(roster, "PATIENCE", 0)
    pages = all_pages(site, users=2)
    assert [] in pages
    assert sorted(user for page in pages for user in page) == ["ann", "bob"]
    assert ask(site, lambda roster: roster.among(["nobody", "ann"])) == ([], 1)


def test_a_login_that_an_earlier_release_stored_is_listed(tmp_path, clock):
    with closing(sqlite3.connect(tmp_path / "zero.db")) as db:
        db.executescript((ROOT / "tests/project/format_1.sql").read_text())
    site = WSGISite(store=f"sqlite:///{tmp_path}/zero.db", clock=clock)
    with closing(site.zero):
        assert all_pages(site) == [["7"]]
