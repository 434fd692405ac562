"""The commands that read and write values."""

import json

import click

from ..context import GlobalContext
from ..context.dump import STORE_URI, shown_store
from ..errors import blaming, excerpt
from ..types import NO_VALUE
from ..zones import StoredZone
from .group import main, open_context
from .terminal import Mistake, escaped, escaped_uri

_in_session = click.option("--session", metavar="ID", help="Open this session as /user.")


@main.command()
@click.argument("uri")
@_in_session
def get(uri: str, session: str | None) -> None:
    """Print the value at URI: as JSON if it is, and else as Python."""
    with open_context(session) as gc:
        value = gc.zget(uri, NO_VALUE)
        if value is NO_VALUE:
            raise click.ClickException(f"Nothing is stored at {excerpt(uri)}.")
        if value is gc.zget(STORE_URI):
            value = shown_store(value)
    try:
        text = json.dumps(value, ensure_ascii=False)
    except (TypeError, ValueError):
        text = repr(value)
    click.echo(escaped(text))


class _Put(click.Command):
    """A VALUE may start with a dash, as ``-3 hours`` does, so only a leading ``-h`` is help."""

    ignore_unknown_options = True

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.help_option_names = ["--help"]
        return super().parse_args(ctx, ["--help"] if args[:1] == ["-h"] else args)


@main.command(cls=_Put)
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
    with open_context(session) as gc:
        _check_persistent(gc, uri)
        if not gc.zput(uri, parsed):
            raise click.ClickException("The session has just ended.")


@main.command()
@click.argument("uri")
@click.option("--all", "deep", is_flag=True, help="Also delete every key below URI.")
@_in_session
def delete(uri: str, deep: bool, session: str | None) -> None:
    """Delete the value at URI."""
    with open_context(session) as gc:
        _check_persistent(gc, uri)
        _, key, path = gc._parse(uri)
        if not (key and uri in gc):
            if path or not gc.zlist(uri):
                raise click.ClickException(f"Nothing is stored at {excerpt(uri)}.")
            if not deep:
                raise Mistake(f"{excerpt(uri)} has only keys below it; add --all to delete them.")
        gc.zdelete(uri, delete_children=deep)


def _check_persistent(gc: GlobalContext, uri: str) -> None:
    with blaming(uri):
        zone = gc._parse(uri).zone
        if not zone or not isinstance(gc._scope.zone(zone), StoredZone):
            raise Mistake(
                f"{excerpt(uri)} is not in a persistent zone; use /app, /storage or /user."
            )


@main.command("list")
@click.argument("prefix", default="/")
@click.option("--all", "deep", is_flag=True, help="List every key below PREFIX.")
@_in_session
def list_(prefix: str, deep: bool, session: str | None) -> None:
    """List the children of PREFIX."""
    with open_context(session) as gc:
        for uri in gc.zlist_all(prefix) if deep else gc.zlist(prefix):
            click.echo(escaped_uri(uri))


@main.command()
@click.argument("prefix", default="/")
@_in_session
def dump(prefix: str, session: str | None) -> None:
    """Print every value at or below PREFIX, with secrets masked."""
    with open_context(session) as gc:
        for line in gc.zdump(prefix).split("\n"):
            click.echo(escaped_uri(line))
