"""``python -m benchmarks``"""

import time

import click

from tests.support.processes import ROOT

from . import asgi, growth, keys, locks, lost, machine, network, pages, profile, turns
from .client import REQUESTS
from .contenders import FRAMEWORKS, KINDS
from .report import Summary, with_results
from .run import Run

SECTIONS = {
    "pages": pages,
    "asgi": asgi,
    "network": network,
    "profile": profile,
    "lost": lost,
    "turns": turns,
    "locks": locks,
    "keys": keys,
    "growth": growth,
    "machine": machine,
}
#: These help to explain a figure, and have no summary in the manual.
ONLY_PRINTED = "network", "profile"
_NAMES = [name.lower() for name in (*FRAMEWORKS, *KINDS, *REQUESTS)]


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option(
    "--only",
    "-o",
    multiple=True,
    type=click.Choice(_NAMES, case_sensitive=False),
    help="Just this framework, store or request. Can be repeated.",
)
@click.option(
    "--scale",
    default=1.0,
    type=click.FloatRange(0, min_open=True),
    help="Multiplies every count and duration. Below 1 is quick and rough.",
)
@click.option(
    "--busy",
    is_flag=True,
    help="Time by the fastest tenth: steadier on a busy machine, but blind to occasional costs.",
)
@click.option("--write", is_flag=True, help="Put the summaries in docs/benchmarks.md.")
def main(sections, only, scale, busy, write):
    """Measure zero-middleware beside its peers. The default is every section."""
    if write and (only or busy):
        raise click.UsageError(
            "--write takes whole tables, by the stated method: no --only or --busy"
        )
    page = ROOT / "docs/benchmarks.md"
    sections = sections or SECTIONS
    for name in sections:
        click.echo(f"## {name}\n")
        start = time.monotonic()
        with Run(scale, only, busy) as run:
            parts = list(SECTIONS[name].measure(run))
        click.echo("\n\n".join([*parts, f"({time.monotonic() - start:.0f} s)\n"]))
        if write and name not in ONLY_PRINTED:
            results = "\n\n".join(part for part in parts if isinstance(part, Summary))
            if run.is_rough:
                results = f"*A rough trial, at a scale of {scale:g}. Do not quote it.*\n\n{results}"
            page.write_text(with_results(page.read_text("utf-8"), name, results), "utf-8")
            if run.chart:
                page.with_suffix(".svg").write_text(run.chart, "utf-8")


if __name__ == "__main__":
    main()
