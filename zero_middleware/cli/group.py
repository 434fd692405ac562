"""The group of commands behind ``zero``, ``flask zero`` and ``manage.py zero``."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import click

from ..context import GlobalContext
from ..context.current import activated
from ..errors import UnknownZone, ZeroError
from ..lifecycle.runtime import Runtime
from ..sessions.directory import Directory
from ..stores.urls import sqlite_path
from ..text import mask_address
from ..zones.scope import Scope
from .inspection import open_by_id
from .terminal import Mistake, escaped, note

_RUNTIME = "zero_middleware.runtime"
_TENANT = "zero_middleware.tenant"
_HELP = {"help_option_names": ["-h", "--help"]}
_SETTINGS = {"-s": "--store", "-n": "--namespace", "-c": "--config-file"}
#: The commands that may start an SQLite file.
_WRITERS = ("put", "import", "check")

_version = click.version_option(package_name="zero-middleware", message="%(package)s %(version)s")


class _Group(click.Group):
    """Turns every mistake into a message that is safe to print."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not args:
            return super().parse_args(ctx, args)  # Which shows the help.
        with self._explaining([] if self is main else list(args)):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with self._explaining(list(ctx.args)):
            return super().invoke(ctx)

    @contextmanager
    def _explaining(self, args: list[str]) -> Iterator[None]:
        try:
            yield
        except ZeroError as error:
            raise click.ClickException(escaped(str(error))) from None
        except click.UsageError as error:
            if error.ctx and error.ctx.command is self and "--session" in error.format_message():
                raise Mistake("--session goes after the command: list /user --session ID") from None
            names = (arg.partition("=")[0] for arg in args)
            for option in (_SETTINGS.get(name, name) for name in names):
                if option in _SETTINGS.values():
                    raise Mistake(self._place_of(option)) from None
            raise click.UsageError(_safe(error.format_message()), error.ctx) from None
        except click.ClickException as error:
            if (message := _safe(error.format_message())) == error.format_message():
                raise
            raise click.ClickException(message) from None

    def _place_of(self, option: str) -> str:
        if self is main or option == "--namespace":
            return f"{option} goes before the command, as in: zero {option} ... list /app"
        return f"This uses the application's settings; for others, run: zero {option} ... COMMAND"


def _safe(message: str) -> str:
    """Messages repeat arguments, and a misplaced one may be a store's URL."""
    start, scheme, rest = message.partition("://")
    return escaped(start + mask_address(scheme + rest))


def current_runtime() -> Runtime:
    """Made when a command first asks, so that its ``--help`` needs no store and no settings."""
    runtime: Runtime = click.get_current_context().meta[_RUNTIME]()
    return runtime


def current_directory() -> Directory:
    """The sessions of the tenant that was named, or else those of the settings' namespace."""
    return _tenant() or current_runtime().directory


def _tenant() -> Directory | None:
    name = click.get_current_context().meta.get(_TENANT)
    return None if name is None else current_runtime().directories.named(name)


@contextmanager
def open_context(session: str | None) -> Iterator[GlobalContext]:
    gc = GlobalContext(scope := Scope(current_runtime(), _tenant()))
    if session is not None:
        open_by_id(scope, session)
    try:
        with activated(gc):
            yield gc
    except UnknownZone as error:
        zone = (error.uri or "/").partition("#")[0].split("/")[1]
        if zone == "user":
            fix = "add --session ID, with an id from the sessions command"
            raise click.ClickException(f"/user is one visitor's session: {fix}.") from None
        if zone == "request":
            raise click.ClickException("/request exists only during a request.") from None
        raise


@click.group("zero", cls=_Group, context_settings=_HELP)
@click.option("-s", "--store", metavar="URL", help="The store. Default: $ZERO_STORE.")
@click.option("-n", "--namespace", help="Default: $ZERO_NAMESPACE, or zero.")
@click.option("-c", "--config-file", help="A zero.config file. Default: $ZERO_CONFIG_FILE.")
@_version
@click.pass_context
def main(ctx: click.Context, /, **settings: str | None) -> None:
    """Look into and look after a zero-middleware store."""

    @cache
    def own_runtime() -> Runtime:
        sys.path.append(os.getcwd())  # Where the modules that a config file names will be.
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            runtime = Runtime(settings, folder=Path.cwd())
        for warning in caught or ():
            note(f"Warning: {warning.message}")
        ctx.call_on_close(runtime.close)
        if path := sqlite_path(runtime.settings.store):
            _check_file(Path(path), "store" in runtime.given, ctx.invoked_subcommand in _WRITERS)
        return runtime

    ctx.meta[_RUNTIME] = own_runtime


def _check_file(path: Path, chosen: bool, writes: bool) -> None:
    """Never work on another SQLite file than the user thinks."""
    flasks = Path("instance", path.name)
    beside_flask = not chosen and flasks.exists()
    use_flasks = f"run 'flask zero', or put --store sqlite:///{flasks} before the command"
    if os.path.exists(path):
        if beside_flask:
            note(f"Using {path}. For the Flask application's store, {use_flasks}.")
    elif beside_flask:
        raise Mistake(f"The store here is a Flask application's: {use_flasks}.")
    elif not writes:
        raise Mistake(f"There is no store at {path}; name one with --store.")
    elif not chosen:
        note(
            f"Starting a new store at {path}. For an application's own, run 'flask zero' or"
            " 'manage.py zero', or name it with --store."
        )


def commands_for(runtime: Callable[[], Runtime]) -> click.Group:
    """The same commands, on an application's own settings."""

    @click.group("zero", cls=_Group, help=main.help, context_settings=_HELP)
    @click.option("-n", "--namespace", help="A tenant, if namespace is a function of the request.")
    @_version
    @click.pass_context
    def group(ctx: click.Context, /, namespace: str | None) -> None:
        ctx.meta.update({_RUNTIME: runtime, _TENANT: namespace})

    group.commands.update(main.commands)
    return group
