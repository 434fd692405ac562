"""What the figures were measured on."""

import os
import platform
import re
import sqlite3
from importlib.metadata import version
from pathlib import Path

from .report import Summary, table

_PACKAGES = {
    "Frameworks": ("Flask", "Flask-Login", "Django", "gunicorn"),
    "Peers": ("Flask-Session", "SQLAlchemy", "Beaker"),
    "Drivers": ("redis", "hiredis", "psycopg"),
}


def measure(run):
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = model[1] if model else platform.machine()
    system = platform.freedesktop_os_release()["PRETTY_NAME"]
    redis = run.server("Redis").client.info()["redis_version"]
    postgres = run.server("PostgreSQL").sql("SHOW server_version")[0][0].split()[0]
    rows = [
        ["Machine", f"{processor}, {os.cpu_count()} cores"],
        ["System", f"{system}, Python {platform.python_version()}"],
        ["Stores", f"SQLite {sqlite3.sqlite_version}, Redis {redis}, PostgreSQL {postgres}"],
    ]
    for sort, names in _PACKAGES.items():
        rows.append([sort, ", ".join(f"{name} {version(name)}" for name in names)])
    yield Summary(table(["", "Measured with"], rows))
