"""The commands behind ``zero``, ``flask zero`` and ``manage.py zero``."""

import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

import click

from .context import GlobalContext
from .errors import ZeroError
from .runtime import Runtime
from .scope import Scope
from .sessions.accounts import describe
from .sessions.inspection import open_by_id
from .stores.urls import sqlite_path
from .transfer import export_store, import_store
from .types import NO_VALUE
from .zones import StoredZone

_RUNTIME = "zero_middleware.runtime"


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ZeroError as error:
            raise click.ClickException(str(error)) from error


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


def _runtime() -> Runtime:
    runtime: Runtime = click.get_current_context().meta[_RUNTIME]
    return runtime


def _context(session: str | None) -> AbstractContextManager[GlobalContext]:
    scope = Scope(_runtime())
    if session is not None:
        open_by_id(scope, session)
    return scope.activated()


@click.group("zero", cls=_Group)
@click.option("-s", "--store", metavar="URL", help="The store. Default: $ZERO_STORE.")
@click.option("-n", "--namespace", help="Default: $ZERO_NAMESPACE, or zero.")
@click.option("-c", "--config-file", help="A zero.config file. Default: $ZERO_CONFIG_FILE.")
@click.pass_context
def main(ctx: click.Context, /, **settings: str | None) -> None:
    """Look into and look after a zero-middleware store."""
    sys.path.append(os.getcwd())  # Where the modules that a config file names will be.
    runtime = ctx.meta[_RUNTIME] = Runtime(settings, folder=Path.cwd())
    ctx.call_on_close(runtime.close)
    path = sqlite_path(runtime.settings.store)
    if path and not os.path.exists(path) and ctx.invoked_subcommand not in ("put", "import"):
        raise click.UsageError(f"There is no store at {path}; name one with --store.")


def commands_for(runtime: Callable[[], Runtime]) -> click.Group:
    """The same commands, on an application's own settings."""

    def use_runtime() -> None:
        click.get_current_context().meta[_RUNTIME] = runtime()

    return _Group("zero", dict(main.commands), callback=use_runtime, help=main.help)


_in_session = click.option("--session", metavar="ID", help="Open this session as /user.")


@main.command()
@click.argument("uri")
@_in_session
def get(uri: str, session: str | None) -> None:
    """Print the value at URI: as JSON if it is, and else as Python."""
    with _context(session) as gc:
        value = gc.zget(uri, NO_VALUE)
    if value is NO_VALUE:
        raise click.ClickException(f"Nothing is stored at {uri}.")
    try:
        text = json.dumps(value, ensure_ascii=False)
        text.encode()
    except (TypeError, ValueError):
        text = repr(value)
    click.echo(text)


@main.command(context_settings={"ignore_unknown_options": True})  # For negative numbers.
@click.argument("uri")
@click.argument("value")
@click.option("--text", is_flag=True, help="Store VALUE as text, not as JSON.")
@_in_session
def put(uri: str, value: str, text: bool, session: str | None) -> None:
    """Store the JSON VALUE at URI."""
    try:
        parsed = value if text else json.loads(value)
    except (ValueError, RecursionError) as error:
        raise click.UsageError(
            f"VALUE is not JSON ({error}); for plain text, add --text."
        ) from None
    with _context(session) as gc:
        if not isinstance(gc._target(uri)[0], StoredZone):
            raise click.UsageError(f"{uri} is not in a persistent zone, so nothing would keep it.")
        if not gc.zput(uri, parsed):
            raise click.ClickException("The session has just ended.")


@main.command("list")
@click.argument("prefix", default="/")
@click.option("--all", "deep", is_flag=True, help="List every key below PREFIX.")
@_in_session
def list_(prefix: str, deep: bool, session: str | None) -> None:
    """List the children of PREFIX."""
    with _context(session) as gc:
        for uri in gc.zlist_all(prefix) if deep else gc.zlist(prefix):
            click.echo(uri)


@main.command()
@click.argument("prefix", default="/")
@_in_session
def dump(prefix: str, session: str | None) -> None:
    """Print every value at or below PREFIX, with secrets masked."""
    with _context(session) as gc:
        click.echo(gc.zdump(prefix))


@main.command()
@click.argument("user", required=False)
def sessions(user: str | None) -> None:
    """List the live sessions of the USER with this id, or everyone's."""
    directory = _runtime().directory
    click.echo(f"{'ID':24}  {'CREATED (UTC)':19}  {'LAST USED (UTC)':19}  USER")
    for found in directory.everyone() if user is None else directory.of_user(user):
        info = describe(*found)
        times = "  ".join(f"{at:%Y-%m-%d %H:%M:%S}" for at in (info.created, info.last_used))
        owner = "-" if info.user is None else info.user
        click.echo(f"{info.id}  {times}  {owner if owner.isprintable() else repr(owner)}")


@main.command()
@click.argument("user", required=False)
@click.option("--session", metavar="ID", help="End only this session.")
def revoke(user: str | None, session: str | None) -> None:
    """End every session of the USER with this id, or one session."""
    with _context(None) as gc:
        if session is not None:
            count = int(gc.sessions.revoke(session, user) if user else _end(session))
        elif user is not None:
            count = gc.sessions.revoke_all(user)
        else:
            raise click.UsageError("Give a USER, or --session ID.")
    hint = "" if count else " The sessions command lists the ids."
    click.echo(f"Revoked {count} session{'' if count == 1 else 's'}.{hint}")


def _end(session: str) -> bool:
    return session.isalnum() and _runtime().directory.end(session)


@main.command()
def purge() -> None:
    """Remove all expired sessions now. Requests do this too, a little at a time."""
    progress = _Progress("removed")
    while removed := _runtime().store.purge(1000):
        progress(removed)
        time.sleep(0.002)  # Let a running application's writes in.
    click.echo(f"Removed {progress.count:,} expired records.")


@main.command()
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path))
def export(file: Path) -> None:
    """Write the whole store to FILE, or with - to standard output. It holds secrets."""
    runtime = _runtime()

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
            raise click.ClickException(f"Cannot write {file}: {error.strerror}") from error
    click.echo(f"Exported {count:,} records.", err=True)


@main.command("import")
@click.argument("file", type=click.File("rb"))
@click.option("--overwrite", is_flag=True, help="Replace values that the store already has.")
def import_(file: IO[bytes], overwrite: bool) -> None:
    """Load an export from FILE, or with - from standard input."""
    runtime = _runtime()
    with tempfile.TemporaryFile() as copy:
        if not file.seekable():  # It is read twice.
            shutil.copyfileobj(file, copy)
            file = copy
        loaded, kept = import_store(
            runtime.store, file, runtime.settings.clock, _Progress("imported"), overwrite
        )
    left = f" Left {kept:,} as the store already had them; see --overwrite." if kept else ""
    click.echo(f"Imported {loaded:,} records.{left}")
