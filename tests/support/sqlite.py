import os
import sqlite3
from contextlib import closing

import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


def sql(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement).fetchall()
