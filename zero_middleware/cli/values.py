"""The commands that read and write values."""

import json

import click

from ..types import NO_VALUE
from ..zones import StoredZone
from .group import main, open_context

_in_session = click.option("--session", metavar="ID", help="Open this session as /user.")


@main.command()
@click.argument("uri")
@_in_session
def get(uri: str, session: str | None) -> None:
    """Print the value at URI: as JSON if it is, and else as Python."""
    with open_context(session) as gc:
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
    with open_context(session) as gc:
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
    with open_context(session) as gc:
        for uri in gc.zlist_all(prefix) if deep else gc.zlist(prefix):
            click.echo(uri)


@main.command()
@click.argument("prefix", default="/")
@_in_session
def dump(prefix: str, session: str | None) -> None:
    """Print every value at or below PREFIX, with secrets masked."""
    with open_context(session) as gc:
        click.echo(gc.zdump(prefix))
