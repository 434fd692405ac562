"""While a server is out of reach, one caller at a time waits for it."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from zero_middleware import StoreError
from zero_middleware.stores.outage import Outage, Unreachable


@pytest.fixture
def outage(clock):
    return Outage(clock)


@pytest.fixture
def fail(outage, clock):
    """Make a call that fails after some seconds, and say whether it was let through."""

    def fail(seconds, kind=Unreachable, meanwhile=lambda: None):
        tried = []

        def attempt():
            tried.append(True)
            clock.advance(seconds)
            meanwhile()
            raise kind("no answer")

        with pytest.raises(kind, match="no answer"):
            outage.call(attempt)
        return bool(tried)

    return fail


def test_calls_fail_at_once_between_probes_until_one_gets_through(outage, fail, clock):
    assert [fail(5) for _ in range(4)] == [True, True, False, False]
    clock.advance(2)
    assert [fail(5), fail(5)] == [True, False]
    clock.advance(2)
    assert [outage.call(abs, -n) for n in range(3)] == [0, 1, 2]


def test_one_lost_answer_is_no_outage(outage, fail):
    fail(5)
    assert outage.call(abs, -1) == 1


def test_a_quick_refusal_is_always_tried_again(fail, clock):
    assert all(fail(0.001) for _ in range(5))
    fail(5), fail(5)
    clock.advance(2)
    assert all(fail(0.001) for _ in range(5))


def test_an_error_from_the_server_is_no_outage(fail):
    assert all(fail(5, StoreError) for _ in range(5))


def test_a_timeout_is_no_outage_while_others_get_through(outage, fail):
    assert all(fail(5, meanwhile=lambda: outage.call(int)) for _ in range(5))


def test_only_one_caller_probes(outage, fail):
    others = []
    fail(5)
    assert fail(1, meanwhile=lambda: others.append(fail(5)))
    assert others == [False]


def test_a_caller_who_comes_during_a_probe_that_gets_through_is_served(fail, outage, monkeypatch):
    fail(5)
    probing, answer = Event(), Event()
    with ThreadPoolExecutor(1) as pool:
        probe = pool.submit(outage.call, lambda: (probing.set(), answer.wait(30)))
        assert probing.wait(30)
        monkeypatch.setattr("time.sleep", lambda _: (answer.set(), probe.result()))
        assert outage.call(abs, -1) == 1
