import os
import re
import subprocess
import sys
from copy import deepcopy

import pytest
from click.testing import CliRunner
from flask.sessions import SecureCookieSession

from benchmarks import pages, tune
from benchmarks.__main__ import ONLY_PRINTED, SECTIONS, main
from benchmarks.apps import build, views
from benchmarks.client import Crowd, WrongAnswer
from benchmarks.contenders import DICT, DROP_IN, FLOOR, Contender, field
from benchmarks.report import judged, with_results
from benchmarks.run import median_of_means
from benchmarks.turns import processor_seconds

from ..support.idioms import IDIOMS
from ..support.processes import ROOT, environment, require

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")


def output_of(*arguments):
    return subprocess.check_output([sys.executable, *arguments], env=environment(), text=True)


def benchmark(arguments):
    return output_of("-m", "benchmarks", "--scale", "0.001", *arguments.split())


@pytest.mark.parametrize("name", [name for name in SECTIONS if name not in ONLY_PRINTED])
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


def test_a_figure_under_its_least_is_marked():
    marked = [judged(share, 0.7, ".0%", at_least=True) for share in (0.7, 0.6)]
    assert marked == ["70%", "**60%, misses 70%**"]


def test_a_login_has_a_target_only_in_django():
    assert pages.targets("Flask", "login") == {}
    assert set(pages.targets("Django", "login")) == set(pages.targets("Flask", "page"))


def test_the_statistic_counts_a_recurring_cost_but_not_a_stall():
    times = [1, 1, 1, 5] * 7
    times[0] = 1000
    assert median_of_means(times) == 2


def test_sqlite_is_compared_with_every_local_peer():
    ours = Contender("Django", DROP_IN, "SQLite")
    everyone = field(["Flask", "Django"], ["SQLite", "Redis"], DROP_IN, FLOOR)
    assert [each.store for each in everyone if each.is_peer_of(ours)] == ["files", "SQLite"]


def test_the_floor_is_flasks_alone_and_nobodys_peer():
    everyone = field(["Flask", "Django"], ["Redis", "PostgreSQL"], DROP_IN, FLOOR)
    [floor] = [each for each in everyone if each.library == FLOOR]
    assert floor == ("Flask", FLOOR, "Redis")
    assert not floor.is_peer_of(Contender("Flask", DROP_IN, "Redis"))


def test_forms_and_logins_are_posts_and_pages_are_not():
    crowd = Crowd(build(Contender("Flask", DICT), None, logins=True), logins=True, size=1)
    calls = [crowd.prepare(name, 1)[0] for name in ("page", "form", "login")]
    assert [call.environ["REQUEST_METHOD"] for call in calls] == ["GET", "POST", "POST"]


@pytest.mark.parametrize("name", IDIOMS)
def test_an_idiom_shows_a_write_that_was_overwritten(name):
    idiom, session = IDIOMS[name], SecureCookieSession()
    idiom.write(session, "first")
    late = deepcopy(session)
    idiom.write(session, "second")
    idiom.write(session, "third")
    idiom.write(late, "third")
    assert (idiom.kept(session), idiom.kept(late)) == (3, 2)


def test_processor_time_includes_a_child_that_has_ended():
    before = processor_seconds({os.getpid()})
    output_of("-c", "import time\nwhile time.process_time() < 0.2: pass")
    assert processor_seconds({os.getpid()}) - before >= 0.15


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
    assert "| Flask | floor | Redis | 1 | 2 | 2 |" in output
    assert "| Flask | floor | SQLite |" in output
    # SELECT; then BEGIN, UPDATE and COMMIT.
    assert "| Django | Django sessions | PostgreSQL | 1 | 4 |" in output


def test_fastapi_is_measured_beside_starsessions():
    require("redis-server")
    output = benchmark("asgi")
    assert "| FastAPI | zero, drop-in | Redis | 1 | 2 |" in output
    assert "| FastAPI | starsessions | Redis | 2 | 2 |" in output


def test_the_other_sections_run():
    require("redis-server")
    output = benchmark("network profile keys lost turns locks -o flask -o redis")
    assert "| Flask | Redis | Login |" in output
    assert "| Flask | Beaker | Redis | 0 | 1 | 1 | 2 |" in output
    # No append is lost, and no POST fails.
    assert re.search(r"(?m)^\| Flask \| zero, drop-in \| Redis \| 0 \|(.+?\|){6} 0 \|$", output)
    assert "| Flask | Redis |" in output.partition("## turns")[2]
    assert "| Redis | 4 | 16 |" in output
    assert "the proxy made a trip" in output


def test_growth_runs_on_every_store():
    require("redis-server")
    output = benchmark("growth")
    for store in "SQLite", "Redis", "PostgreSQL":
        assert f"| {store} | Reads one; 2 and 1,000 sessions |" in output


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("cpu flask sqlite form --library floor", r"[1-9][\d,.]+ µs of processor time"),
        ("cpu fastapi sqlite page", r"[1-9][\d,.]+ µs of processor time"),
        ("functions django sqlite page --top 999", r"\| 1.0 \|.*/views.py:\d+ page \|"),
    ],
)
def test_one_request_can_be_measured(arguments, expected):
    output = output_of("-m", "benchmarks.tune", *arguments.split(), "--rounds", "1")
    assert re.search(expected, output)


def test_a_contender_that_does_not_exist_is_refused():
    result = CliRunner().invoke(tune.main, ["cpu", "flask", "sqlite", "page", "--library", "peer"])
    assert result.exit_code == 2
    assert "Flask-Session runs on: files, Redis, PostgreSQL" in result.output


def test_a_request_can_be_had_as_a_function():
    code = """
from benchmarks.ready import ready
with ready("Django", "zero, drop-in", "SQLite", "login", calls=3) as request:
    request()
print("checked")
"""
    assert output_of("-c", code) == "checked\n"
