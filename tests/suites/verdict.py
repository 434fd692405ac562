"""Sets the drop-in's outcomes against the control's, and against the reasons."""

from typing import NamedTuple


class Verdict(NamedTuple):
    #: Tests that pass only on the framework's session: with no reason, and ``{test: reason}``.
    unexplained: list
    explained: dict
    #: Tests that have a reason, and no longer differ.
    stale: list


def judge(control, drop_in, reasons, whole):
    """Compare two ``{test: outcome}``.

    :param reasons: ``{test: reason}``. A name without ``[parameters]`` covers all of its cases.
    :param whole: Whether the whole suite was asked for, so that a test that did not run differs.
    """
    tests = list(control) if whole else list(drop_in)
    differing = [
        test for test in tests if control.get(test) == "passed" and drop_in.get(test) != "passed"
    ]
    explained = {
        test: reasons[name] for test in differing for name in _names(test) if name in reasons
    }
    # A part of a suite may have run only those cases of a test that do not differ.
    judged = set(reasons) if whole else set(reasons) & set(tests)
    used = {name for test in differing for name in _names(test)}
    unexplained = [test for test in differing if test not in explained]
    return Verdict(unexplained, explained, sorted(judged - used))


def _names(test):
    return test.partition("[")[0], test
