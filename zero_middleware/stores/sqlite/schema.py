"""The tables, and the settings of a connection."""

from pathlib import Path
from sqlite3 import Connection

from ...errors import StoreError
from ..base import FORMAT_VERSION, check_format
from .log import KEPT_BYTES, LOG_PAGES

# Each write logs a whole page, so small pages make small writes cheaper.
# zero_records keeps its rowid: without one, a lookup would load the large values beside its key.
_TABLES = f"""
PRAGMA page_size = 2048;
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS zero_meta (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS zero_records (
    bucket TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, UNIQUE (bucket, key)
);
CREATE TABLE IF NOT EXISTS zero_expiry (bucket TEXT PRIMARY KEY, at REAL NOT NULL) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS zero_expiry_at ON zero_expiry (at);
CREATE TABLE IF NOT EXISTS zero_locks (
    bucket TEXT, name TEXT, holder TEXT, beacon TEXT NOT NULL, PRIMARY KEY (bucket, name, holder)
) WITHOUT ROWID;
INSERT OR IGNORE INTO zero_meta VALUES ('format', {FORMAT_VERSION});
COMMIT;
"""
# A file in format 1 may lack this table, and a release that does not know it can share the file.
_WAITERS = """
CREATE TABLE IF NOT EXISTS zero_waiters (
    bucket TEXT, name TEXT, holder TEXT, beacon TEXT NOT NULL,
    ticket INTEGER NOT NULL, seen REAL NOT NULL, PRIMARY KEY (bucket, name, holder)
) WITHOUT ROWID
"""


def prepare(db: Connection, path: Path) -> None:
    """Make what the file lacks, unless a later release wrote it."""
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'zero_meta'").fetchall():
        db.executescript(_TABLES)
    (found,) = db.execute("SELECT max(value) FROM zero_meta WHERE name = 'format'").fetchone()
    check_format(found, str(path))
    if db.execute("PRAGMA journal_mode = WAL").fetchall() != [("wal",)]:
        raise StoreError(f"{path} cannot use SQLite's WAL mode; move it to a local disk")
    db.execute("PRAGMA synchronous = NORMAL")
    db.execute(f"PRAGMA wal_autocheckpoint = {LOG_PAGES}")
    db.execute(f"PRAGMA journal_size_limit = {KEPT_BYTES}")
    db.execute(_WAITERS)
