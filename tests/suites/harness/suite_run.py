"""What a test process is told by the command that started it, and what it tells that command."""

import json
import os
from pathlib import Path

#: The URL of the drop-in's store. It is empty in the control, which imports nothing of ours.
STORE = os.environ["SUITES_STORE"]
_REPORT = Path(os.environ["SUITES_REPORT"])
_outcomes = {}


def record(test, outcome):
    """A test may report several times, for its parts. One failure fails it."""
    if _outcomes.get(test) != "failed":
        _outcomes[test] = outcome


def finish():
    _REPORT.write_text(json.dumps(_outcomes), "utf-8")
