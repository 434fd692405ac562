"""What in a PostgreSQL server's set-up would break a guarantee."""

import time
from collections.abc import Callable, Iterator

from ..base import Finding
from .schema import PRIVILEGES

#: A setting, the value that is a risk, and what to say of it.
_RISKS = (
    (
        ("transaction_read_only", "on"),
        Finding(
            "error",
            "The PostgreSQL server is a standby, or this role may only read.",
            "Connect to the primary. With several hosts, add target_session_attrs=read-write.",
        ),
    ),
    (
        ("fsync", "off"),
        Finding(
            "warning",
            "PostgreSQL has fsync off, so a crash of its machine can lose or corrupt any data.",
            "Set fsync = on in postgresql.conf.",
        ),
    ),
    (
        ("synchronous_commit", "off"),
        Finding(
            "warning",
            "synchronous_commit is off, so a crash of PostgreSQL can lose the last writes.",
            "Set it to on for this role, or use #save for the writes that must last.",
        ),
    ),
    (
        ("autovacuum", "off"),
        Finding(
            "warning",
            "PostgreSQL has autovacuum off, so the store's tables grow and slow down without end.",
            "Set autovacuum = on in postgresql.conf.",
        ),
    ),
)
_SKEW = 5.0


def examine(ask: Callable[..., str], schema: Callable[[], str]) -> Iterator[Finding]:
    """``ask`` gives the value of an SQL expression as text, and takes its parameters.

    After that, ``schema`` gives the quoted name of the store's schema.
    """
    for (setting, risky), finding in _RISKS:
        if ask("current_setting($1)", setting) == risky:
            yield finding
    for name, needed in PRIVILEGES.items():
        table = f"{schema()}.{name}"
        allowed = "has_table_privilege($1::text, $2)"
        if missing := ", ".join(each for each in needed if ask(allowed, table, each) != "true"):
            yield Finding(
                "error",
                f"This role lacks {missing} on {table}.",
                f"GRANT {missing} ON {table} TO {ask('quote_ident(current_user)')};",
            )
        if ask("SELECT relpersistence FROM pg_class WHERE oid = $1::text::regclass", table) != "p":
            yield Finding(
                "error",
                f"{name} is unlogged, so a crash or a failover empties it.",
                f"ALTER TABLE {table} SET LOGGED;",
            )
    before = time.time()
    theirs = float(ask("extract(epoch FROM clock_timestamp())"))
    if (skew := max(before - theirs, theirs - time.time())) > _SKEW:
        yield Finding(
            "warning",
            f"This machine's clock is {skew:.0f} s from PostgreSQL's. Sessions expire by the clocks"
            " of the application's machines.",
            "Keep the clocks in step, as with NTP.",
        )
