"""The floor: a Flask session that does only what any session in a store must.

It checks a signature, reads once, decodes, and writes once. It has no lifetimes, no new id at a
login and no care for parallel requests, and it serves one thread. It is not for use.
"""

import secrets
import sqlite3
from functools import lru_cache

import msgpack
import redis
from flask.sessions import SecureCookieSession, SessionInterface
from itsdangerous import Signer

from .views import SECRET_KEY


class Table:
    """A row for each session, as durable as our SQLite store."""

    def __init__(self, folder):
        self._db = sqlite3.connect(f"{folder}/floor.db", isolation_level=None)
        self._db.executescript(
            "PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL;"
            " CREATE TABLE sessions (id TEXT PRIMARY KEY, data BLOB)"
        )

    def load(self, id):
        [(data,)] = self._db.execute("SELECT data FROM sessions WHERE id = ?", (id,))
        return msgpack.unpackb(data)

    def save(self, id, values):
        self._db.execute(
            "INSERT INTO sessions VALUES (?, ?) ON CONFLICT DO UPDATE SET data = excluded.data",
            (id, msgpack.packb(values)),
        )


class Hashes:
    """A hash for each session, over one of redis-py's connections, with no pool or client."""

    def __init__(self, url):
        self._connection = redis.ConnectionPool.from_url(url, protocol=2).make_connection()

    def _call(self, *command):
        self._connection.send_command(*command)
        return self._connection.read_response()

    def load(self, id):
        _, data = self._call("HGETALL", f"floor:{id}")
        return msgpack.unpackb(data)

    def save(self, id, values):
        self._call("HSET", f"floor:{id}", "data", msgpack.packb(values))


class FloorSessions(SessionInterface):
    def __init__(self, store, place):
        self._store = Hashes(place) if store == "Redis" else Table(place)
        self._signer = Signer(SECRET_KEY)
        self._id_in = lru_cache(4096)(lambda cookie: self._signer.unsign(cookie).decode())

    def open_session(self, app, request):
        cookie = request.cookies.get("session")
        id = cookie and self._id_in(cookie)
        session = SecureCookieSession(id and self._store.load(id))
        session.id = id
        return session

    def save_session(self, app, session, response):
        if session.accessed:
            response.vary.add("Cookie")
        if session.modified:
            if session.id is None:
                session.id = secrets.token_urlsafe()
                cookie = self._signer.sign(session.id).decode()
                response.set_cookie("session", cookie, httponly=True)
            self._store.save(session.id, dict(session))
