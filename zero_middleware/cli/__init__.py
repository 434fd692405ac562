"""The ``zero`` command line."""

from . import check, maintenance, sessions, values  # noqa: F401  (They register their commands.)
from .group import commands_for, main

__all__ = ["commands_for", "main"]
