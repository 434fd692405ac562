"""The SQL that makes the store's tables and routines."""

from importlib.resources import files

from ..base import FORMAT_VERSION, PEEK_BYTES, PEEK_RECORDS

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


def definition() -> str:
    """To be run as one transaction, in a schema that has no ``zero_meta``."""
    parts = ("tables.sql", "reads.sql", "writes.sql", "locks.sql")
    template = "\n".join(files(__package__).joinpath(part).read_text("utf-8") for part in parts)
    return template.format(
        format=FORMAT_VERSION,
        peek_bytes=PEEK_BYTES,
        peek_records=PEEK_RECORDS,
        lock_class=int.from_bytes(b"zero"),
        settings="".join(f"\nSET {name} = '{value}'" for name, value in _SETTINGS.items()),
        local_settings="\n        || ".join(
            f"set_config('{name}', '{value}', true)" for name, value in _SETTINGS.items()
        ),
    )


def grants(role: str) -> list[str]:
    """The statements that let ``role`` use the tables."""
    quoted = '"{}"'.format(role.replace('"', '""'))
    return [
        f"GRANT {', '.join(each)} ON {table} TO {quoted};" for table, each in PRIVILEGES.items()
    ]
