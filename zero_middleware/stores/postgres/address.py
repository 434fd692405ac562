"""From a URL to libpq's parameters.

A password with a stray ``/``, ``@`` or ``&`` spills into the other parts, and libpq quotes those
in its errors. So such URLs are refused here, by messages that quote no value.
"""

import difflib
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote

import psycopg
from psycopg.conninfo import conninfo_to_dict

from ...errors import ConfigError

# With SQLAlchemy's "+driver", so that an application can pass the URL that it already has.
_URL = re.compile(r"postgres(?:ql)?(?:\+\w+)?://(?:([^/@]*)@)?([^?]*)(?:\?(.*))?", re.I | re.S)
_ENCODE = "percent-encode any of @ / ? & % and spaces in the password, as in %40 for @"
_OURS = ("max_connections", "timeout", "schema")
_CHOICES = {
    "sslmode": "disable allow prefer require verify-ca verify-full",
    "gssencmode": "disable prefer require",
    "channel_binding": "disable prefer require",
    "target_session_attrs": "any read-write read-only primary standby prefer-standby",
}


class Address(NamedTuple):
    """Where to connect, with how many connections at most, and how long to wait for each reply."""

    parameters: dict[str, str]
    max_connections: int
    timeout: float
    schema: str | None

    def __repr__(self) -> str:
        shown = ("service", "host", "port", "dbname", "user")
        return " ".join(f"{n}={self.parameters[n]}" for n in shown if n in self.parameters)


def parse(server: str | Mapping[str, object], max_connections: int, timeout: float) -> Address:
    """Check a URL, or a mapping of parameters. Either may set our own options too."""
    if isinstance(server, str):
        given = _from_url(server.strip())
    else:
        given = {name: str(value) for name, value in server.items() if value is not None}
        for name in given:
            _check_name(name, quotable=True)
    if not re.fullmatch(r"[0-9,]*", ports := given.get("port", "")) or any(
        len(port) > 5 or not 0 < int(port) < 65536 for port in ports.split(",") if port
    ):
        raise _fault(f"port is not a number from 1 to 65535; {_ENCODE}")
    for name, choices in _CHOICES.items():
        if name in given and given[name] not in choices.split():
            raise _fault(f"{name} must be one of {choices.replace(' ', ', ')}")
    timeout = _positive("timeout", given.pop("timeout", timeout))
    # A database that sleeps when idle takes seconds to wake. With several hosts, the next is tried.
    patience = 2 if "," in given.get("host", "") else min(math.ceil(timeout * 1.5), 60)
    _positive("connect_timeout", given.setdefault("connect_timeout", str(patience)), zero=True)
    given.setdefault("keepalives_idle", "60")  # So that a firewall goes on knowing the connection.
    given.setdefault("fallback_application_name", "zero-middleware")
    given["client_encoding"] = "UTF8"
    most = _positive("max_connections", given.pop("max_connections", max_connections))
    schema = given.pop("schema", None)
    return Address(given, math.ceil(most), timeout, schema)


def _from_url(url: str) -> dict[str, str]:
    if not (match := _URL.fullmatch(url)):
        raise _fault("URL must start with postgresql:// or postgres://")
    user, place, query = (part or "" for part in match.groups())
    if "@" in place or re.search(r"\?\w+=", user):
        raise _fault(f"URL has an @ out of place; {_ENCODE}")
    if place.count("/") > 1 or "#" in place:
        raise _fault("database is not a plain name; expected postgresql://user@host:port/name")
    options: dict[str, str] = {}
    for option in filter(None, query.split("&")):
        name, equals, value = map(unquote, option.partition("="))
        _check_name(name, quotable="@" not in query and not any("password" in n for n in options))
        if not equals:
            raise _fault(f"option {name} has no value")
        options[name] = value
    with suppress(psycopg.Error, ValueError):
        found = conninfo_to_dict(f"postgresql://{user}{'@' if user else ''}{place}")
        return {name: str(value) for name, value in found.items()} | options
    raise _fault(f"URL cannot be read; {_ENCODE}")


def _check_name(name: str, *, quotable: bool) -> None:
    known = [*_OURS, *(option.keyword.decode() for option in psycopg.pq.Conninfo.parse(b""))]
    if name in known:
        return
    if not quotable:
        raise _fault(f"URL has an option that is not known; check the names, and {_ENCODE}")
    near = difflib.get_close_matches(name.lower(), known, 1)
    hint = f"did you mean {near[0]}?" if near else "see libpq's connection parameters"
    raise _fault(f"option {name[:50]!r} is not known; {hint}")


def _positive(name: str, value: str | float, *, zero: bool = False) -> float:
    with suppress(ValueError):
        if 0 < (number := float(value)) <= 1_000_000 or (zero and number == 0):
            return number
    raise _fault(f"{name} must be a number above 0, and at most a million")


def _fault(problem: str) -> ConfigError:
    return ConfigError(f"store: PostgreSQL's {problem}")
