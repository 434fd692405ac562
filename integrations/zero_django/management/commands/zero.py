"""``manage.py zero``, which hands its arguments to the shared commands."""

import argparse
import sys
from contextlib import redirect_stdout
from typing import Any

import click
from django.core.management.base import BaseCommand, CommandError, CommandParser

from zero_middleware.adapter import commands_for

from ...project import get_runtime

_commands = commands_for(get_runtime)


class Command(BaseCommand):
    help = f"Look into and look after the store: {', '.join(_commands.commands)}."
    requires_system_checks = ()

    def add_arguments(self, parser: CommandParser) -> None:
        # Taken only to be explained. argparse would repeat the URL, password and all.
        parser.add_argument("-s", "--store", help=argparse.SUPPRESS)
        parser.add_argument("-n", "--namespace", help="A tenant, if ZERO_NAMESPACE is a function.")
        parser.add_argument("args", nargs=argparse.REMAINDER, help="A command and its arguments.")

    def handle(self, *args: str, **options: Any) -> None:
        if options["namespace"] is not None:
            args = ("--namespace", options["namespace"], *args)
        if options["store"]:
            args = ("--store", *args)
        try:
            with redirect_stdout(options.get("stdout") or sys.stdout):
                _commands.main(list(args) or ["--help"], "manage.py zero", standalone_mode=False)
        except click.ClickException as error:
            raise CommandError(error.format_message(), returncode=error.exit_code) from error
