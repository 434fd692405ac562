"""``python -m benchmarks.tune``: steady figures for one request, even on a busy machine.

Processor time and instructions are the application's alone, without the store's server.
"""

import cProfile
import os
import pstats
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from statistics import fmean, median

import click

from tests.support.processes import ROOT

from . import contenders
from .client import PAGES, REQUESTS, check
from .contenders import (
    ASGI_REQUESTS,
    BARE,
    BEAKER,
    CONTEXT,
    DICT,
    DROP_IN,
    FASTAPI,
    FLOOR,
    FRAMEWORKS,
    KINDS,
    OWN,
)
from .ready import ready
from .report import table
from .run import VISITORS, Run


def _choice(names):
    return click.Choice(list(names), case_sensitive=False)


@click.command()
@click.argument("measure", type=_choice(["cpu", "instructions", "functions"]))
@click.argument("framework", type=_choice([*FRAMEWORKS, FASTAPI]))
@click.argument("store", type=_choice(["files", *KINDS]))
@click.argument("request", type=_choice(REQUESTS))
@click.option(
    "--library",
    default="ours",
    type=_choice(["ours", "peer", "beaker", "floor", "baseline"]),
    help="The peer is Flask-Session, Django's own engine, or starsessions.",
)
@click.option("--rounds", type=click.IntRange(1), help=f"Each is {VISITORS} requests.")
@click.option("--top", default=40, type=click.IntRange(1), help="How many functions to list.")
@click.option("--cumulative", is_flag=True, help="Rank functions with all that they call.")
def main(measure, framework, store, request, library, rounds, top, cumulative):
    """Measure one request of one contender.

    \b
    cpu           Processor time, and how much of it is added to the baseline's.
    instructions  Instructions outside the kernel, by callgrind. The steadiest.
    functions     Calls and time in each function, by cProfile, which inflates small ones.
                  In FastAPI it sees the event loop alone, and not our threads.
    """
    contender = _contender(framework, library, store, request)
    click.echo(f"{', '.join(filter(None, contender))}: {REQUESTS[request]}")
    if measure == "cpu":
        click.echo(cpu(contender, request, rounds or 40))
    elif measure == "instructions":
        click.echo(instructions(contender, request, rounds or 3))
    else:
        click.echo(functions(contender, request, rounds or 6, top, cumulative))


def _contender(framework, library, store, request):
    if framework == FASTAPI and request not in ASGI_REQUESTS:
        raise click.UsageError(f"FastAPI has these requests: {', '.join(ASGI_REQUESTS)}")
    if library == "baseline":
        if request not in (*PAGES, "ignore"):
            raise click.UsageError("the baseline has no session here; ask it for 'ignore'")
        return _baseline(framework, request)
    if library == "beaker" and request in PAGES:
        raise click.UsageError("Beaker is not the framework's session, so it has no logins")
    ours = DROP_IN if request in PAGES else CONTEXT
    name = {"ours": ours, "peer": OWN[framework], "beaker": BEAKER, "floor": FLOOR}[library]
    if store not in (stores := contenders.stores_of(framework, name)):
        raise click.UsageError(f"in {framework}, {name} runs on: {', '.join(stores) or 'nothing'}")
    return contenders.Contender(framework, name, store)


def _baseline(framework, request):
    return contenders.Contender(framework, DICT if request in PAGES else BARE)


def cpu(contender, request, rounds):
    baseline = _baseline(contender.framework, request)
    with Run() as run:
        run.pin()
        turns = [
            partial(
                run.crowd(each, logins=request in PAGES).ask,
                _cpu_time,
                "ignore" if each.library == BARE else request,
            )
            for each in (contender, baseline)
        ]
        pairs = [[turn() for turn in turns] for _ in range(rounds + 1)][1:]  # The first warms up.
    whole, added = median(own for own, _ in pairs), median(own - base for own, base in pairs)
    return f"{whole:,.1f} µs of processor time, {added:,.1f} more than the baseline"


def _cpu_time(crowd, request):
    """The mean microseconds of a round's requests."""
    crowd.time(request, 2)  # Another process has just had the core's caches.
    calls = crowd.prepare(request, VISITORS)
    start = time.process_time()
    for call in calls:
        call()
    spent = time.process_time() - start
    check(calls)
    return spent / VISITORS * 1e6


def instructions(contender, request, rounds):
    if not shutil.which("valgrind"):
        raise click.ClickException("counting instructions needs valgrind, which is not installed")
    code = f"import {__spec__.name} as tune; tune.counted{(*contender, request, rounds)!r}"
    with tempfile.TemporaryDirectory(prefix="zero-benchmark-") as folder:
        options = "--tool=callgrind", "--quiet", "--instr-atstart=no", "--dump-before=getloadavg"
        subprocess.run(
            ["valgrind", *options, f"--callgrind-out-file={folder}/%p", sys.executable, "-c", code],
            env=os.environ | {"PYTHONHASHSEED": "0"},
            cwd=ROOT,
            check=True,
        )
        # The first dump has what came before the first round.
        dumps = [next(Path(folder).glob(f"*.{number + 2}")) for number in range(rounds)]
        totals = [re.search(rb"(?m)^totals: (\d+)", dump.read_bytes())[1] for dump in dumps]
    counts = [int(total) / VISITORS for total in totals]
    return f"{median(counts):,.0f} instructions (rounds: {min(counts):,.0f} to {max(counts):,.0f})"


def counted(framework, library, store, request, rounds):
    """Runs under callgrind, which writes out its counts at each call of ``getloadavg``."""
    with ready(framework, library, store, request, rounds * VISITORS) as call:
        _instrument("on")
        os.getloadavg()
        for _ in range(rounds):
            for _ in range(VISITORS):
                call()
            os.getloadavg()
        _instrument("off")


def _instrument(state):
    """Starting up is many times quicker with callgrind's instrumentation off."""
    command = ["callgrind_control", f"--instr={state}", str(os.getpid())]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT) as control:
        while control.poll() is None:  # Valgrind takes a command only while its program runs.
            pass
    if control.returncode:
        raise subprocess.CalledProcessError(control.returncode, command)


def functions(contender, request, rounds, top, cumulative):
    """A function's time is the median of the requests, which leaves out most interruptions."""
    found, number = defaultdict(list), rounds * VISITORS
    with ready(*contender, request, number) as call:
        for _ in range(number):
            with cProfile.Profile() as profile:
                call()
            for function, (_, calls, own, whole, _) in pstats.Stats(profile).stats.items():
                found[function].append((calls, own * 1e6, whole * 1e6))
    rows = []
    for function, samples in found.items():
        calls, own, whole = zip(*samples, *[(0, 0, 0)] * (number - len(samples)), strict=True)
        rows.append([fmean(calls), median(own), median(whole), _name(*function)])
    rows.sort(key=lambda row: -row[2 if cumulative else 1])
    shown = [[*(f"{figure:.1f}" for figure in row[:3]), row[3]] for row in rows[:top]]
    listing = table(["Calls", "Own µs", "Cumulative µs", "Function"], shown)
    return f"{sum(row[0] for row in rows):,.0f} calls in a request\n\n{listing}"


def _name(file, line, name):
    if not line:  # It is built in.
        return name
    return f"{file.rpartition('site-packages/')[2].removeprefix(f'{ROOT}/')}:{line} {name}"


if __name__ == "__main__":
    main()
