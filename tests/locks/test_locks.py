"""Locks in each integration. tests/servers has them under load."""

import threading
from contextlib import suppress

import pytest

from zero_middleware import InvalidOperation, LockTimeout

from ..support.sites import Out


@pytest.fixture
def site(make_site):
    return make_site(lock_timeout=0)


def can_lock(uri):
    def view(gc):
        with suppress(LockTimeout), gc.lock(uri):
            return True
        return False

    return view


@pytest.mark.parametrize("zone", ["/user", "/app", "/storage"])
def test_a_lock_conflicts_above_and_below_but_not_beside(site, browser, zone):
    browser(lambda gc: gc.zput("/user/k", 1))
    paths = {"": False, "/a": False, "/a/b": False, "/a/b/c": False, "/a/c": True, "/a/bc": True}

    def holder(gc):
        gc.zpost(f"{zone}#lock", "/a/b")
        return {path: site.visit(can_lock(zone + path), browser.cookie).value for path in paths}

    assert browser.value(holder) == paths


def test_a_sessions_locks_are_its_own_and_survive_a_new_id(site, browser):
    browser(lambda gc: gc.zput("/user/k", 1))

    def holder(gc):
        with gc.lock("/user"):
            gc.zpost("/user#regenerate", True)
            return site.visit(can_lock("/user")).value, gc.zput("/user/k", 2)

    assert browser.value(holder) == (True, True)


def test_locks_are_reentrant_in_both_forms(site):
    def view(gc):
        free = []
        with gc.lock("/app/n"):
            gc.zpost("/app#lock", "/n")
            with gc.lock("/app"):
                gc.zpost("/app#unlock", "/n")
            free.append(site.visit(can_lock("/app/n")).value)
        return [*free, site.visit(can_lock("/app")).value]

    assert site.visit(view).value == [False, True]


def test_only_the_holder_may_unlock(site):
    def intruder(gc):
        with pytest.raises(InvalidOperation, match="does not hold the lock on '/app/n'"):
            gc.zpost("/app#unlock", "/n")
        return can_lock("/app/n")(gc)

    with site.context() as gc, gc.lock("/app/n"):
        assert site.visit(intruder).value is False


@pytest.mark.parametrize("ending", ["return", "crash", "stream", "broken stream"])
def test_the_requests_end_releases_its_locks(site, ending):
    def stream():
        yield b"first"
        if ending == "broken stream":
            raise ZeroDivisionError

    def view(gc):
        gc.zpost("/app#lock", "/")
        return 1 / 0 if ending == "crash" else None if ending == "return" else Out(stream())

    with suppress(ZeroDivisionError):
        site.visit(view, buffered="stream" in ending)  # Unbuffered, nobody closes the response.
    assert site.visit(can_lock("/app")).value is True


def test_a_timeout_is_named_and_becomes_a_503(site):
    with site.context() as holder, holder.lock("/app/n"):
        with site.context() as gc, pytest.raises(LockTimeout, match=r"/app/n.*lock_timeout"):
            gc.lock("/app/n", timeout="10ms").acquire()
        assert site.visit(lambda gc: gc.zpost("/app#lock", "/n")).status_code == 503


def test_a_waiter_goes_on_when_the_holder_lets_go(site):
    def waiter():
        with site.context() as gc, gc.lock("/app/n", timeout=30):
            gc.zpost("/app/order", ["waiter"])

    with site.context() as gc:
        with gc.lock("/app/n"):
            (thread := threading.Thread(target=waiter)).start()
            gc.zpost("/app/order", ["holder"])
        thread.join()
        assert gc.app.order() == ["holder", "waiter"]


def test_invalidate_takes_the_zones_lock_and_clears_only_that_zone(site):
    with site.context() as gc:
        gc.app.k = gc.storage.k = 1
        with gc.lock("/app/deep/down"):
            assert site.visit(lambda gc: gc.zpost("/app#invalidate", True)).status_code == 503
        assert gc.app.k() == 1
        site.visit(lambda gc: gc.zpost("/app#invalidate", True))
        assert (gc.app.k(), gc.storage.k()) == (None, 1)


@pytest.mark.parametrize("zone", ["tmp", "config", "request", "event", "connection"])
def test_non_persistent_zones_refuse(gc, zone):
    with pytest.raises(InvalidOperation, match=f"/{zone} is not persistent"):
        gc.zpost(f"/{zone}#lock", "/n")
    with pytest.raises(InvalidOperation, match="no command #invalidate"):
        gc.zpost(f"/{zone}#invalidate", True)
