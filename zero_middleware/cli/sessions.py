"""The commands that list and end sessions."""

import click

from ..sessions.accounts import describe
from .group import current_directory, main, open_context
from .terminal import escaped


@main.command()
@click.argument("user", required=False)
def sessions(user: str | None) -> None:
    """List the live sessions of the USER with this id, or everyone's."""
    directory = current_directory()
    click.echo(f"{'ID':24}  {'CREATED (UTC)':19}  {'LAST USED (UTC)':19}  USER")
    for found in directory.everyone() if user is None else directory.of_user(user):
        info = describe(*found)
        times = "  ".join(f"{at:%Y-%m-%d %H:%M:%S}" for at in (info.created, info.last_used))
        owner = "-" if info.user is None else info.user
        click.echo(escaped(f"{info.id}  {times}  {owner}"))


@main.command()
@click.argument("user", required=False)
@click.option("--session", metavar="ID", help="End only this session.")
def revoke(user: str | None, session: str | None) -> None:
    """End every session of the USER with this id, or one session."""
    with open_context(None) as gc:
        if session is not None:
            count = int(gc.sessions.revoke(session, user) if user else _end(session))
        elif user is not None:
            count = gc.sessions.revoke_all(user)
        else:
            raise click.UsageError("Give a USER, or --session ID.")
    if not count:
        raise click.ClickException(
            "Revoked 0 sessions: none matches. A USER is given by id, and the sessions command"
            " lists the ids."
        )
    click.echo(f"Revoked {count} session{'' if count == 1 else 's'}.")


def _end(session: str) -> bool:
    return session.isalnum() and current_directory().end(session)
