import subprocess
import sys

import pytest
from click.testing import CliRunner

from benchmarks.__main__ import SECTIONS, main
from benchmarks.apps import build, views
from benchmarks.client import Crowd, WrongAnswer
from benchmarks.contenders import DICT, DROP_IN, Contender, field
from benchmarks.report import judged, with_results
from benchmarks.run import median_of_means

from ..support.processes import ROOT, environment, require

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")


def output_of(*arguments):
    return subprocess.check_output([sys.executable, *arguments], env=environment(), text=True)


def benchmark(arguments):
    return output_of("-m", "benchmarks", "--scale", "0.001", *arguments.split())


@pytest.mark.parametrize("name", SECTIONS)
def test_the_manual_has_a_place_for_each_section(name):
    page = (ROOT / "docs/benchmarks.md").read_text("utf-8")
    assert "| new |" in with_results(page, name, "| new |")


@pytest.mark.parametrize("old", ["", "\n| old |\n\n"])
def test_results_replace_only_their_own_section(old):
    rest = "<!-- end -->\nText.\n<!-- b -->\n<!-- end -->\n"
    assert with_results(f"<!-- a -->\n{old}{rest}", "a", "1") == f"<!-- a -->\n\n1\n\n{rest}"


def test_part_of_a_table_is_not_written_to_the_manual():
    result = CliRunner().invoke(main, ["--write", "--only", "flask"])
    assert result.exit_code == 2
    assert "whole tables" in result.output


def test_only_a_figure_over_its_target_is_marked():
    marked = [judged(0.9, 0.9), judged(0.95, 0.9), judged(7, None)]
    assert marked == ["0.90", "**0.95, misses 0.90**", "7.00"]


def test_the_statistic_counts_a_recurring_cost_but_not_a_stall():
    times = [1, 1, 1, 5] * 7
    times[0] = 1000
    assert median_of_means(times) == 2


def test_sqlite_is_compared_with_every_local_peer():
    ours = Contender("Django", DROP_IN, "SQLite")
    everyone = field(["Flask", "Django"], ["SQLite", "Redis"], DROP_IN)
    assert [each.store for each in everyone if each.is_peer_of(ours)] == ["files", "SQLite"]


@pytest.mark.parametrize(
    ("request_name", "broken"),
    [("page", "read"), ("form", "write"), ("login", "write"), ("write", "write")],
)
def test_a_broken_session_stops_the_run(request_name, broken, monkeypatch):
    crowd = Crowd(build(Contender("Flask", DICT), None, logins=True), logins=True, size=2)
    assert len(crowd.time(request_name, 2)) == 2
    monkeypatch.setattr(views, broken, lambda *args: "")
    with pytest.raises(WrongAnswer):
        crowd.time(request_name, 2)


def test_the_headline_runs_and_counts_trips():
    require("redis-server")
    output = benchmark("pages")
    assert "| Flask | Flask-Session | Redis | 1 | 2 | 2 |" in output
    # SELECT; then BEGIN, UPDATE and COMMIT.
    assert "| Django | Django sessions | PostgreSQL | 1 | 4 |" in output


def test_the_other_sections_run():
    require("redis-server")
    output = benchmark("network profile keys lost -o flask -o redis")
    assert "| Flask | Redis | Login |" in output
    assert "| Flask | Beaker | Redis | 0 | 1 | 1 | 2 |" in output
    assert "| Flask | zero, drop-in | Redis | 0 | 0 |" in output
    assert "the proxy made a trip" in output


def test_growth_runs_on_every_store():
    require("redis-server")
    output = benchmark("growth")
    for store in "SQLite", "Redis", "PostgreSQL":
        assert f"| {store} | Reads one; 2 and 1,000 sessions |" in output


def test_a_request_can_be_had_as_a_function():
    code = """
from benchmarks.ready import ready
with ready("Django", "zero, drop-in", "SQLite", "login", calls=3) as request:
    request()
print("checked")
"""
    assert output_of("-c", code) == "checked\n"
