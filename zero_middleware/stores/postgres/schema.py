"""The SQL that makes the store's tables and routines.

The files use plain names. Here each name gets its schema, so that nothing follows ``search_path``,
and each routine's name gets a version, so that two releases can run side by side.
"""

import re
from importlib.resources import files

from ..base import FORMAT_VERSION, PEEK_BYTES, PEEK_RECORDS

#: Ends the name of every routine. A release that changes any routine needs a new one.
SUFFIX = "_v2"
#: Stands for the schema's quoted name, until that is known.
SCHEMA = "@schema@"

#: What the application's role must be allowed on each table.
PRIVILEGES = {
    "zero_meta": ("SELECT",),
    **dict.fromkeys(
        ("zero_records", "zero_expiry", "zero_locks", "zero_receipts"),
        ("SELECT", "INSERT", "UPDATE", "DELETE"),
    ),
}

# In force while a routine runs. Without lock_timeout, a statement that waits for someone's
# ALTER TABLE would keep its server process long after we had given up on it.
_SETTINGS = {
    "enable_seqscan": "off",
    "enable_bitmapscan": "off",
    "jit": "off",
    "plan_cache_mode": "force_generic_plan",
    "lock_timeout": "4s",
}
_PLAIN_NAME = re.compile(r"(?<![.\w])zero_\w+")
_ROUTINE = re.compile(r"CREATE OR REPLACE \w+ \S+?\.(\w+)\(.*?\$\$(.*?)\$\$", re.DOTALL)
_MAKE_ROUTINES = """
DO $make$
DECLARE
    _schema text := quote_ident(current_schema());
BEGIN
    IF position('$$' IN _schema) > 0 THEN
        RAISE 'the name of the schema for zero-middleware must not contain $$';
    END IF;
    EXECUTE replace($routines$
{routines}
$routines$, '{schema}', _schema);
    IF to_regproc(_schema || '.zero_commit') IS NULL THEN
        EXECUTE replace($routines$
{released}
$routines$, '{schema}', _schema);
    END IF;
END $make$;
"""


def definition() -> str:
    """Makes what is missing in the first schema of ``search_path``. Run it as one transaction."""
    released = _as_stored(_read("release_0_2.sql"))
    routines = _MAKE_ROUTINES.format(routines=_routines(), released=released, schema=SCHEMA)
    return _read("tables.sql") + routines


def bodies() -> dict[str, str]:
    """The source of each routine, by name."""
    return dict(_ROUTINE.findall(_routines()))


def qualify(sql: str) -> str:
    """With the full name of each table and routine."""
    return _PLAIN_NAME.sub(
        lambda name: f"{SCHEMA}.{name[0]}{'' if name[0] in PRIVILEGES else SUFFIX}", sql
    )


def grants(role: str) -> list[str]:
    """The statements that let ``role`` use the tables."""
    quoted = '"{}"'.format(role.replace('"', '""'))
    return [
        f"GRANT {', '.join(each)} ON {table} TO {quoted};" for table, each in PRIVILEGES.items()
    ]


def _routines() -> str:
    parts = ("slots.sql", "reads.sql", "writes.sql", "locks.sql", "turns.sql")
    return _as_stored("\n".join(map(_read, parts)))


def _as_stored(sql: str) -> str:
    """Without comments, so that rewording one needs no new version."""
    return qualify(re.sub(r"\s*--.*", "", sql))


def _read(name: str) -> str:
    template = files(__package__).joinpath(name).read_text("utf-8")
    return template.format(
        format=FORMAT_VERSION,
        suffix=SUFFIX,
        schema=SCHEMA,
        peek_bytes=PEEK_BYTES,
        peek_records=PEEK_RECORDS,
        lines="decode('ff', 'hex')",
        write_locks=int.from_bytes(b"zero"),
        line_locks=int.from_bytes(b"zerl"),
        setup_lock=int.from_bytes(b"zero-ddl"),
        settings="".join(f"\nSET {name} = '{value}'" for name, value in _SETTINGS.items()),
        local_settings="\n        || ".join(
            f"set_config('{name}', '{value}', true)" for name, value in _SETTINGS.items()
        ),
    )
