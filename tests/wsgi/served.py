"""The applications of test_servers.py."""

import threading

import flask

import zero_flask
from zero_middleware import StoreError, ZeroMiddleware

HEADERS = [("Content-Type", "application/json"), ("Content-Length", "99"), ("ETag", '"meant"')]


def failing():
    yield from ()
    raise StoreError("down")


def plain(environ, start_response):
    start_response("200 OK", HEADERS)
    if environ["PATH_INFO"] == "/call":
        raise StoreError("down")
    return failing()


def generator(environ, start_response):
    yield from plain(environ, start_response)


site = flask.Flask(__name__)
zero = zero_flask.Zero(site, store="memory://")
threads = []
zero.on("log", when="/request/path == /file")(
    lambda gc: threads.append(threading.current_thread().name)
)
site.add_url_rule("/flask", "flask", lambda: flask.Response(failing(), headers=HEADERS))
site.add_url_rule("/file", "file", lambda: flask.send_file(flask.request.args["name"]))
site.add_url_rule("/threads", "threads", lambda: threads)

APPS = {
    "/call": ZeroMiddleware(plain, store="memory://"),
    "/stream": ZeroMiddleware(plain, store="memory://"),
    "/generator": ZeroMiddleware(generator, store="memory://"),
}


def app(environ, start_response):
    return APPS.get(environ["PATH_INFO"], site)(environ, start_response)
