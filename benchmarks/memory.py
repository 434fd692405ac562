"""Resident memory over many clients, and over large bodies. Reads Linux's /proc."""

import io
import os
from pathlib import Path

import flask

from .client import call, new_session, stream
from .contenders import Contender, build
from .report import table

BLOCK = 1 << 20


def _resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / BLOCK


def _written():
    return int(Path("/proc/self/io").read_text().split()[3]) / BLOCK


class Upload(io.RawIOBase):
    def __init__(self, size):
        self.left = size

    def read(self, size):
        size = min(size, self.left)
        self.left -= size
        return b"x" * size


def measure(run):
    app = build(Contender("Flask", "zero, request.gc", "local"), run.folder, None)
    blocks, samples = run.scaled(1024), []

    @app.post("/up/load")
    def upload():
        while flask.request.stream.read(BLOCK):
            samples.append(_resident())
        return "ok"

    @app.get("/down/load")
    def download():
        return (samples.append(_resident()) or b"x" * BLOCK for _ in range(blocks))

    def transfer(path, **environ):
        samples.clear()
        before, written = _resident(), _written()
        for _ in stream(app, path, [], environ):
            pass
        if len(samples) < blocks:
            raise RuntimeError(f"{path} stopped short")
        return f"{max(samples) - before:+.1f}", f"{_written() - written:.0f}"

    def post(**environ):
        body = {"REQUEST_METHOD": "POST", "wsgi.input": Upload(blocks * BLOCK)}
        return transfer("/up/load", **body, **environ)

    clients, levels = run.scaled(200_000), []
    for number in range(clients):
        call(app, "/read", new_session(app, 1))
        if number in (clients // 10, clients - 1):
            levels.append(_resident())
    words = f"{clients:,} clients, each making and reading a session; growth after the first tenth"
    rows = [
        [words, f"{levels[-1] - levels[0]:+.1f}", ""],
        [f"{blocks} MiB upload", *post(CONTENT_LENGTH=str(blocks * BLOCK))],
        [f"{blocks} MiB chunked upload", *post(**{"wsgi.input_terminated": True})],
        [f"{blocks} MiB download", *transfer("/down/load")],
    ]
    return table(["Load", "Resident memory, MiB", "Written to temporary files, MiB"], rows)
