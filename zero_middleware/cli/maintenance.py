"""The commands that look after a whole store."""

import shutil
import tempfile
import time
from pathlib import Path
from typing import IO

import click

from .group import current_runtime, main
from .transfer import export_store, import_store


class _Progress:
    """Reports on standard error once a second, so a quick run says nothing."""

    def __init__(self, verb: str) -> None:
        self.count = 0
        self._verb = verb
        self._shown = time.monotonic()

    def __call__(self, records: int) -> None:
        self.count += records
        if time.monotonic() - self._shown >= 1:
            self._shown = time.monotonic()
            doing = f"{self.count:,} records {self._verb}" if self.count else "checking"
            click.echo(f"... {doing}", err=True)


@main.command()
def purge() -> None:
    """Remove all expired sessions now. Requests do this too, a little at a time."""
    progress = _Progress("removed")
    while removed := current_runtime().store.purge(1000):
        progress(removed)
        time.sleep(0.002)  # Let a running application's writes in.
    click.echo(f"Removed {progress.count:,} expired records.")


@main.command()
@click.argument("name", metavar="FILE", type=click.Path(dir_okay=False, allow_dash=True))
def export(name: str) -> None:
    """Write the whole store to FILE, or with - to standard output. It holds secrets."""
    runtime, file = current_runtime(), Path(name)

    def write(output: IO[bytes]) -> int:
        return export_store(runtime.store, output, runtime.settings.clock, _Progress("exported"))

    if file == Path("-"):
        with click.open_file("-", "wb") as output:
            count = write(output)
    else:
        try:
            # Private from the start, and an earlier export is replaced only by a whole one.
            with tempfile.TemporaryDirectory(dir=file.parent) as folder:
                (draft := Path(folder, "export")).touch(mode=0o600)
                with draft.open("wb") as output:
                    count = write(output)
                draft.replace(file)
        except OSError as error:
            raise click.ClickException(f"Cannot write {name}: {error.strerror}") from error
    click.echo(f"Exported {count:,} records.", err=True)


@main.command("import")
@click.argument("file", type=click.File("rb"))
@click.option("--overwrite", is_flag=True, help="Replace values that the store already has.")
def import_(file: IO[bytes], overwrite: bool) -> None:
    """Load an export from FILE, or with - from standard input."""
    runtime = current_runtime()
    with tempfile.TemporaryFile() as copy:
        if not file.seekable():  # It is read twice.
            shutil.copyfileobj(file, copy)
            file = copy
        loaded, kept = import_store(
            runtime.store, file, runtime.settings.clock, _Progress("imported"), overwrite
        )
    left = f" Left {kept:,} as the store already had them; see --overwrite." if kept else ""
    click.echo(f"Imported {loaded:,} records.{left}")
