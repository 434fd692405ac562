"""Finds the store's schema in a database, and makes what is missing there.

A schema's name is passed around as the server quotes it, in the connection's own encoding.
"""

from typing import NamedTuple

from ...errors import StoreError
from ..base import check_format
from . import schema
from .connection import Connection, Refused
from .values import column

_PATH = (
    b"SELECT quote_ident(name), to_regclass(quote_ident(name) || '.zero_meta') IS NOT NULL"
    b" FROM unnest(current_schemas(false)) AS name"
)
_NAMED = b"SELECT quote_ident(nspname) FROM pg_namespace WHERE nspname = $1::text"
_CONTENTS = (
    b"SELECT relname::text, '' FROM pg_class"
    b" WHERE relnamespace = to_regnamespace($1::text) AND relname LIKE 'zero%'"
    b" UNION ALL SELECT proname::text, prosrc FROM pg_proc"
    b" WHERE pronamespace = to_regnamespace($1::text) AND proname LIKE 'zero%'"
)
#: SQLSTATEs from making something at the same moment as a worker of another release.
_RACES = ("42P07", "42710", "42723", "23505", "40P01")
#: The role may not make things, or the server is read-only.
_NOT_ALLOWED = ("42501", "3F000", "25006")


class _Path(NamedTuple):
    """A ``search_path``: its first schema, and the first that has the store's tables."""

    first: bytes | None
    with_tables: bytes | None


def find_schema(connection: Connection, name: str | None, *, trust_set: bool) -> bytes:
    """The schema of that ``name``, or else the first of ``search_path``.

    Behind PgBouncer a connection comes with whatever path its last client ``SET``. So unless
    ``trust_set``, the path that counts is the one that the connection began with.

    Release 0.2 used any tables that it could see, so those that it made are still found anywhere.
    """
    if name is not None:
        if found := column(connection.run(_NAMED, (name.encode(),))):
            return bytes(found[0])
        raise StoreError(f"the PostgreSQL database has no schema {name!r}; make it first")

    path = present = _path(connection, _PATH)
    if not trust_set:
        path = _path(connection, b"SET LOCAL search_path TO DEFAULT; " + _PATH)
    seen = present.with_tables
    if seen and seen != path.with_tables and _made_by_0_2(connection, seen):
        if path.with_tables:
            raise _in_doubt(seen, path.with_tables)
        return seen
    if path.first is None:
        raise StoreError(
            "the PostgreSQL role's search_path has no schema that it may use; grant it USAGE on"
            " one, and have the database's owner run what 'zero schema --grant ROLE' prints"
        )
    home = path.with_tables or path.first
    if home != path.first and not _made_by_0_2(connection, home):
        raise _in_doubt(home, path.first)
    return home


def complete(connection: Connection, home: bytes) -> None:
    """See that the schema has the tables, in a format that we read, and this release's routines."""
    script = (
        b"SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '4s';"
        b" SET LOCAL search_path = %b; %b"
    )
    for is_last in False, True:
        if not (missing := _missing(connection, home)):
            return
        try:
            connection.run_script(script % (home, schema.definition().encode()))
        except Refused as error:
            if error.state in _NOT_ALLOWED:
                raise StoreError(
                    f"the PostgreSQL store lacks {missing} in the schema {_shown(home)}, and this"
                    f" role cannot make it ({error}); have the database's owner run what"
                    " 'zero schema --grant ROLE' prints, with that schema first in search_path"
                ) from None
            if is_last or error.state not in _RACES:
                raise
        else:
            return


def _missing(connection: Connection, home: bytes) -> str | None:
    """The name of a table or a routine that is not there, or is not as this release has it."""
    result = connection.run(_CONTENTS, (home,))
    found = dict(zip(column(result), column(result, 1), strict=True))
    if b"zero_meta" in found:
        check_format(_meta(connection, home, b"format"), "the PostgreSQL store")
    for name, body in (dict.fromkeys(schema.PRIVILEGES, "") | schema.bodies()).items():
        expected = body.encode().replace(schema.SCHEMA.encode(), home)
        if (source := found.get(name.encode())) is None or source.split() != expected.split():
            return name
    return None


def _path(connection: Connection, script: bytes) -> _Path:
    result = connection.run_script(script)
    names = column(result)
    with_tables = (name for name, has in zip(names, column(result, 1), strict=True) if has == b"t")
    return _Path(next(iter(names), None), next(with_tables, None))


def _meta(connection: Connection, home: bytes, name: bytes) -> str | None:
    query = b"SELECT max(value) FROM %b.zero_meta WHERE name = $1" % home
    value = connection.run(query, (name,)).get_value(0, 0)
    return None if value is None else _shown(value)


def _made_by_0_2(connection: Connection, home: bytes) -> bool:
    return _meta(connection, home, b"made_by") is None


def _in_doubt(one: bytes, other: bytes) -> StoreError:
    return StoreError(
        f"the schema {_shown(one)} has a PostgreSQL store, which may be another app's, since"
        f" search_path also leads to {_shown(other)}; say which is this app's with the store's"
        " option schema, as in ?schema=name"
    )


def _shown(text: bytes) -> str:
    return text.decode(errors="replace")
