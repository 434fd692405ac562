"""What the commands print. Stored text is anyone's, and a terminal obeys control characters."""

import re
from urllib.parse import quote

import click

# Control characters, line separators, the marks that reorder text, and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def escaped(text: str) -> str:
    """One safe line. JSON stays JSON, and reads back the same."""
    return _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def escaped_uri(uri: str) -> str:
    """A safe spelling of the same URI."""
    return _UNSAFE.sub(lambda found: quote(found[0], errors="surrogatepass"), uri)


def note(message: str) -> None:
    click.echo(escaped(message), err=True)


class Mistake(click.ClickException):
    """A usage error that says how to mend it, so click's usage lines would add nothing."""

    exit_code = 2
