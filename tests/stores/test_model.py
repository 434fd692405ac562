"""Each store against a plain model, over random sequences of calls."""

import random
from itertools import count

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from zero_middleware.stores import Change, Outcome, Store

from ..support.stores import overlap

keys = st.sampled_from(["", "a", "a/b", "a/c", "ab", "é"])
records = st.dictionaries(keys, st.sampled_from([None, b"", b"1", b"\xff"]), max_size=3)
locks = st.tuples(st.sampled_from(["", "a/", "a/b/", "c/"]), st.sampled_from(["one", "two"]))


def test_store_matches_the_model(store):
    runs = count()

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.bucket = f"run{next(runs)}"
            self.records, self.locks = {}, set()

        @rule(
            put=records,
            clear=st.none() | keys,
            expect=st.just({}) | records,
            held=st.lists(locks, max_size=1),
            most=st.none() | st.integers(0, 4),
        )
        def commit(self, put, clear, expect, held, most):
            added = {k for k, v in put.items() if v is not None} - self.records.keys()
            if not self.locks.issuperset(held):
                expected = Outcome.LOCK_LOST
            elif expect != {key: self.records.get(key) for key in expect}:
                expected = Outcome.CONFLICT
            elif added and most is not None and len(self.records) + len(added) > most:
                expected = Outcome.FULL
            else:
                expected = Outcome.DONE
                kept = {k: v for k, v in self.records.items() if clear is None or k.find(clear)}
                self.records = {k: v for k, v in (kept | put).items() if v is not None}
            change = Change(put, clear, locks=held, expect=expect, max_records=most)
            assert store.commit(self.bucket, change) is expected

        @rule(lock=locks)
        def acquire(self, lock):
            rivals = [name for name, holder in self.locks if holder != lock[1]]
            free = all(name[: len(lock[0])] != lock[0][: len(name)] for name in rivals)
            assert store.acquire(self.bucket, *lock) is free
            self.locks |= {lock} if free else set()

        @rule(lock=locks)
        def release(self, lock):
            store.release(self.bucket, *lock)
            self.locks.discard(lock)

        @rule(prefix=keys, wanted=st.lists(keys, min_size=1, max_size=3))
        def look(self, prefix, wanted):
            listed = sorted(key for key in self.records if key.startswith(prefix))
            assert store.keys(self.bucket, prefix) == listed
            assert list(store.read(self.bucket, wanted)) == list(map(self.records.get, wanted))
            assert store.children(self.bucket, prefix) == Store.children(store, self.bucket, prefix)
            going_round = sorted(self.records, key=lambda key: (key < prefix, key))[: len(wanted)]
            assert list(store.records_from(self.bucket, prefix, len(wanted))) == going_round
            found, complete = store.peek(self.bucket, wanted)
            assert found == {k: v for k, v in self.records.items() if complete or k in wanted}

        @invariant()
        def same_records(self):
            assert store.read_all(self.bucket) == self.records

    run_state_machine_as_test(Machine, settings=settings(max_examples=25, stateful_step_count=25))


def test_the_line_matches_the_model(store):
    chance = random.Random(0)
    names = ["", "a/", "a/b/", "a/b/c/", "a/bc/", "a/é/", "b/", "b/1/", "b/2/"]
    held, line = set(), []
    for _ in range(600):
        name, holder = lock = chance.choice(names), chance.choice("pqrs")
        if (held or line) and chance.random() < 0.4:
            lock = chance.choice(sorted(held) + line)
            store.release("b", *lock)
            held, line = held - {lock}, [place for place in line if place != lock]
            continue
        if line and chance.random() < 0.4:
            name, holder = lock = chance.choice(line)
        line += [] if lock in line else [lock]
        earlier = [n for n, h in line[: line.index(lock)] if h != holder and overlap(n, name)]
        if lock in held or any(h == holder and overlap(n, e) for n, h in held for e in earlier):
            earlier = []
        ahead = len(earlier) + any(h != holder and overlap(n, name) for n, h in held)
        assert store.queue("b", *lock) == ahead
        if not ahead:
            held.add(lock)
            line.remove(lock)
