"""Runs one suite on one kind of session, and gives ``{test: outcome}``."""

import hashlib
import json
import os
import subprocess
import tempfile
from pathlib import Path

from .catalog import SUITES
from .installation import HERE, HOME, PYTHON, REQUIREMENTS, ROOT, source_of

HARNESS = HERE / "harness"
RESULTS = HOME / "results"


class BrokenRun(Exception):
    """The run says nothing about the drop-in."""


def control(name, selection=()):
    """The outcomes on the framework's session. Those of the whole suite are kept."""
    kept = RESULTS / f"{name}.control.{_fingerprint(name)}.json"
    if kept.exists():
        return json.loads(kept.read_text("utf-8"))
    outcomes = _run(name, "control", selection, store="")
    if not selection:
        kept.write_text(json.dumps(outcomes, indent=0), "utf-8")
    return outcomes


def drop_in(name, selection=()):
    """The outcomes on this checkout's drop-in, with a new SQLite store."""
    with tempfile.TemporaryDirectory(prefix="zero-suites-") as folder:
        file = Path(folder, "zero.db")
        outcomes = _run(name, "drop-in", selection, store=f"sqlite:///{file}")
        if not selection and not file.exists():
            raise BrokenRun(f"no test used the drop-in's store; see {log_of(name, 'drop-in')}")
    return outcomes


def log_of(name, side):
    return RESULTS / f"{name}.{side}.log"


def _fingerprint(name):
    """Changes with anything that could change the control's outcomes."""
    files = REQUIREMENTS, *sorted(HARNESS.glob("*.py"))
    parts = repr(SUITES[name]).encode(), *(file.read_bytes() for file in files)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def _run(name, side, selection, store):
    suite, log = SUITES[name], log_of(name, side)
    source = source_of(suite.project)
    RESULTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="zero-suites-") as scratch, log.open("w") as output:
        report = Path(scratch, "outcomes.json")
        inherited = {k: v for k, v in os.environ.items() if k in ("PATH", "HOME", "LANG")}
        variables = {
            "PYTHONPATH": os.pathsep.join(map(str, [HARNESS, ROOT, ROOT / "integrations"])),
            "PYTHONHASHSEED": "0",
            "TMPDIR": scratch,
            "SUITES_REPORT": str(report),
            "SUITES_STORE": store,
        }
        subprocess.run(
            [PYTHON, *suite.command.split(), *_tests(suite, selection)],
            cwd=source,
            env=inherited | variables,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
        outcomes = json.loads(report.read_text("utf-8")) if report.exists() else {}
    if not outcomes:
        raise BrokenRun(f"the run did not finish, or found no test; see {log}")
    return outcomes


def _tests(suite, selection):
    """A selection that starts with an option, such as ``-k``, narrows the suite's usual tests."""
    if selection and not selection[0].startswith("-"):
        return selection
    return [*suite.tests.split(), *selection]
