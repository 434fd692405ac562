"""A real PostgreSQL, and a PgBouncer in front of it, on free loopback ports."""

import os
import secrets
import shutil
import signal
import socket
import socketserver
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import psycopg

from .processes import free_port, require, wait_for


def _program(name):
    """Debian keeps the servers' programs off the PATH."""
    versions = Path("/usr/lib/postgresql").glob("*/bin")
    folders = [*sorted(versions, key=lambda path: -float(path.parent.name)), "/usr/sbin"]
    return require(shutil.which(name, path=os.pathsep.join(map(str, folders))) or name)


class _Server:
    """Both programs refuse to run as root, and nobody else may enter root's ``tmp_path``."""

    def __init__(self, password):
        self.port = free_port()
        self.password = password
        self.url = self.url_of("zero")

    def url_of(self, database, user="zero"):
        return f"postgresql://{user}:{self.password}@127.0.0.1:{self.port}/{database}"

    @property
    def django(self):
        """An entry for ``DATABASES``."""
        return {
            "ENGINE": "django.db.backends.postgresql",
            "NAME": "zero",
            "USER": "zero",
            "PASSWORD": self.password,
            "HOST": "127.0.0.1",
            "PORT": self.port,
        }

    def sql(self, statement, parameters=None, database="zero"):
        """Run a statement as the superuser, and return its rows if it has any."""
        with psycopg.connect(self.url_of(database), autocommit=True) as connection:
            cursor = connection.execute(statement, parameters)
            return cursor.fetchall() if cursor.description else None

    def _spawn(self, *command):
        with (self.folder / "log").open("a") as log:
            return subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, **self._user)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return self.sql("SELECT 1", database="postgres")
        except psycopg.OperationalError:
            return False

    def start(self):
        self.process = self._spawn(*self._command)
        wait_for(self._answers)

    def stop(self):
        """Stop at once, as in a crash."""
        self.process.send_signal(self._stop_signal)
        self.process.wait()

    def __enter__(self):
        self._scratch = tempfile.TemporaryDirectory(prefix="zero-postgres-")
        self.folder, self._user = Path(self._scratch.name), {}
        if os.geteuid() == 0:
            shutil.chown(self.folder, "nobody")
            self._user = {"user": "nobody"}
        try:
            self._set_up()
        except BaseException:
            self._scratch.cleanup()
            raise
        return self

    def __exit__(self, *exc_info):
        self.stop()
        self._scratch.cleanup()


class PostgresServer(_Server):
    """The superuser and the database are both ``zero``. Each option is ``name=value``."""

    _stop_signal = signal.SIGQUIT

    def __init__(self, *options):
        super().__init__(secrets.token_hex(8))
        self._options = "unix_socket_directories=", "fsync=off", "max_connections=300", *options

    def _set_up(self):
        (self.folder / "password").write_text(self.password)
        (self.folder / "password").chmod(0o644)
        making = self._spawn(
            *(_program("initdb"), "--pgdata=data", "--username=zero", "--pwfile=password"),
            *("--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--no-sync"),
        )
        assert making.wait() == 0, (self.folder / "log").read_text()
        self._command = [_program("postgres"), "-D", "data", "-h", "127.0.0.1", f"-p{self.port}"]
        self._command += [f"--{option}" for option in self._options]
        self.start()
        self.sql("CREATE DATABASE zero", database="postgres")

    def empty(self):
        """End every connection to the database, and drop all that is in it."""
        self.sql(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
            " WHERE datname = 'zero' AND pid <> pg_backend_pid();"
            " DROP SCHEMA public CASCADE; CREATE SCHEMA public"
        )


class PgBouncer(_Server):
    """In transaction mode, giving out its few server connections in rotation."""

    _stop_signal = signal.SIGKILL

    def __init__(self, server):
        super().__init__(server.password)
        self._server = server

    def _set_up(self):
        files = {
            "users": f'"zero" "{self.password}"',
            "pgbouncer.ini": f"""
[databases]
* = host=127.0.0.1 port={self._server.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {self.port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
""",
        }
        for name, text in files.items():
            (self.folder / name).write_text(text)
            (self.folder / name).chmod(0o644)
        self._command = [_program("pgbouncer"), "pgbouncer.ini"]
        self.start()


class _Relaying(socketserver.BaseRequestHandler):
    def handle(self):
        relay, self.fate, era = self.server, None, self.server.era
        relay.awake.wait()
        with socket.create_connection(("127.0.0.1", relay.upstream)) as upstream, suppress(OSError):
            threading.Thread(target=self.answer, args=[upstream], daemon=True).start()
            while data := self.request.recv(65536):
                relay.sent.append(data)
                self.fate = relay.fates.pop(0) if relay.fates and b"zero_commit" in data else None
                if self.fate == "delayed":
                    self.request.shutdown(socket.SHUT_RDWR)
                    relay.deliver.wait()
                if not relay.frozen and era == relay.era:
                    upstream.sendall(data)
                if self.fate == "delayed":
                    relay.delivered.wait()
            upstream.shutdown(socket.SHUT_RDWR)

    def answer(self, upstream):
        with suppress(OSError):
            while data := upstream.recv(65536):
                if self.fate:
                    self.server.delivered.set()
                    break
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)


class Relay(socketserver.ThreadingTCPServer):
    """A network between a store and a server, which records what is ``sent``.

    Each of the next commits meets one of ``fates``. It is ``"unanswered"``, or ``"delayed"`` until
    ``deliver`` is set; either way its connection breaks. While ``frozen``, nothing gets through.
    New connections wait until it is ``awake``, and those of an earlier ``era`` are forgotten.
    """

    daemon_threads = True

    def __init__(self, server):
        super().__init__(("127.0.0.1", 0), _Relaying)
        self.upstream = server.port
        address = f":{self.server_address[1]}/"
        self.url = server.url.replace(f":{server.port}/", address) + "?sslmode=disable"
        self.sent, self.fates, self.frozen = [], [], False
        self.deliver, self.delivered = threading.Event(), threading.Event()
        self.era, self.awake = 0, threading.Event()
        self.awake.set()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *exc_info):
        self.shutdown()
        self.server_close()
