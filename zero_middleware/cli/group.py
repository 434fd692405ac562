"""The group of commands behind ``zero``, ``flask zero`` and ``manage.py zero``."""

import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import click

from ..context import GlobalContext
from ..context.current import activated
from ..errors import ZeroError
from ..lifecycle.runtime import Runtime
from ..stores.urls import sqlite_path
from ..zones.scope import Scope
from .inspection import open_by_id

_RUNTIME = "zero_middleware.runtime"


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ZeroError as error:
            raise click.ClickException(str(error)) from error


def current_runtime() -> Runtime:
    runtime: Runtime = click.get_current_context().meta[_RUNTIME]
    return runtime


def open_context(session: str | None) -> AbstractContextManager[GlobalContext]:
    gc = GlobalContext(scope := Scope(current_runtime()))
    if session is not None:
        open_by_id(scope, session)
    return activated(gc)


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
