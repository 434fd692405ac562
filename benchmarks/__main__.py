"""``python -m benchmarks``"""

import random
import tempfile
from contextlib import ExitStack
from pathlib import Path

import click

from tests.support.processes import ROOT, RedisServer

from . import growth, latency, memory, servers
from .report import with_results

SECTIONS = {"latency": latency, "servers": servers, "memory": memory, "growth": growth}


class Run:
    """What the sections share."""

    def __init__(self, stack, scale):
        self.stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.redis = stack.enter_context(RedisServer(self.folder))
        self.random = random.Random(0)
        self.chart = None
        self._scale = scale

    def scaled(self, count):
        return max(2, round(count * self._scale))


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--scale", default=1.0, help="Multiplies every count. Below 1 is quick and rough.")
@click.option("--write", is_flag=True, help="Put the results in docs/benchmarks.md.")
def main(sections, scale, write):
    """Measure zero-middleware beside its peers. The default is every section."""
    page = ROOT / "docs/benchmarks.md"
    with ExitStack() as stack:
        run = Run(stack, scale)
        for name in sections or SECTIONS:
            click.echo(f"## {name}\n")
            results = SECTIONS[name].measure(run)
            click.echo(f"{results}\n")
            if write:
                page.write_text(with_results(page.read_text("utf-8"), name, results), "utf-8")
                if name == "latency":
                    page.with_suffix(".svg").write_text(run.chart, "utf-8")


if __name__ == "__main__":
    main()
