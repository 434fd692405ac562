"""List the tests of other projects that pass on the framework's session and not on the drop-in.

Exits with 1 if such a test has no reason in reasons.toml, or if a reason is no longer needed.
"""

import argparse
import sys
import time
import tomllib
from collections import Counter

from . import running
from .catalog import SUITES
from .installation import HERE, install
from .verdict import judge


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.suites", description=__doc__)
    parser.add_argument("suite", nargs="?", choices=SUITES, help="the default is all of them")
    parser.add_argument(
        "selection",
        nargs=argparse.REMAINDER,
        help="arguments for the suite's own runner: tests as they are listed, or -k WORD",
    )
    arguments = parser.parse_args()
    install()
    names = [arguments.suite] if arguments.suite else SUITES
    results = [compare(name, arguments.selection) for name in names]
    return 0 if all(results) else 1


def compare(name, selection):
    """Run a suite both ways, and print the differences. True if all is in order."""
    print(f"## {name}", flush=True)
    try:
        control = _timed("The framework's session", running.control, name, selection)
        drop_in = _timed("The drop-in", running.drop_in, name, selection)
    except running.BrokenRun as error:
        print(f"Error: {error}\n")
        return False
    verdict = judge(control, drop_in, reasons_of(name), whole=not selection)
    for reason in dict.fromkeys(verdict.explained.values()):
        tests = [test for test, its in verdict.explained.items() if its == reason]
        _list(f"By design. {reason}", tests)
    _list("DIFFERENT, with no reason", verdict.unexplained)
    _list("STALE in reasons.toml", verdict.stale)
    print(f"Output: {running.log_of(name, 'drop-in')}\n", flush=True)
    return not (verdict.unexplained or verdict.stale)


def reasons_of(name):
    entries = tomllib.loads((HERE / "reasons.toml").read_text("utf-8")).get(name, [])
    return {test: " ".join(each["reason"].split()) for each in entries for test in each["tests"]}


def _timed(label, run, name, selection):
    start = time.monotonic()
    outcomes = run(name, selection)
    counts = ", ".join(f"{n:,} {outcome}" for outcome, n in Counter(outcomes.values()).items())
    print(f"{label}: {counts} ({time.monotonic() - start:.0f} s)", flush=True)
    return outcomes


def _list(heading, tests):
    if tests:
        print(f"{heading} ({len(tests)})", *tests, sep="\n    ")


if __name__ == "__main__":
    sys.exit(main())
