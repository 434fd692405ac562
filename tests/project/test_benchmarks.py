import subprocess
import sys

import pytest

from benchmarks.__main__ import SECTIONS
from benchmarks.report import with_results

from ..support.processes import ROOT, environment, require


@pytest.mark.parametrize("name", SECTIONS)
def test_the_manual_has_a_place_for_each_section(name):
    page = (ROOT / "docs/benchmarks.md").read_text("utf-8")
    assert "| new |" in with_results(page, name, "| new |")


@pytest.mark.parametrize("old", ["", "\n| old |\n\n"])
def test_results_replace_only_their_own_section(old):
    rest = "<!-- end -->\nText.\n<!-- b -->\n<!-- end -->\n"
    assert with_results(f"<!-- a -->\n{old}{rest}", "a", "1") == f"<!-- a -->\n\n1\n\n{rest}"


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read /proc")
def test_the_benchmarks_run():
    require("redis-server")
    command = [sys.executable, "-m", "benchmarks", "--scale", "0.002", "-o", "flask", "-o", "redis"]
    output = subprocess.check_output(command, env=environment(), text=True)
    assert "| Flask | Flask-Session | Redis | 1 | 2 | 2 |" in output
