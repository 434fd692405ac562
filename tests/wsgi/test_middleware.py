"""What only a plain WSGI application can do."""

import io
import sys
from wsgiref.util import FileWrapper
from wsgiref.validate import validator

import pytest
from flask import Flask
from werkzeug.middleware.proxy_fix import ProxyFix
from werkzeug.test import Client, create_environ
from werkzeug.wrappers import Response

from zero_flask import Zero
from zero_middleware import StoreError, ZeroMiddleware, etag, zget, zput

TEXT = [("Content-Type", "text/plain")]


def wrap(app, **settings):
    return ZeroMiddleware(app, **{"store": "memory://", **settings})


def get(app, **options):
    return Client(validator(wrap(validator(app)))).open(buffered=True, **options)


def test_a_generator_may_start_its_response_late():
    def app(environ, start_response):
        zput("/request/headers/out/X-Once", "1")
        zput("/user/k", 1)
        start_response("201 Created", TEXT)
        yield b"late"

    response = get(app)
    assert (response.status_code, response.headers.getlist("X-Once")) == (201, ["1"])
    assert len(response.headers.getlist("Set-Cookie")) == 1
    assert TEXT == [("Content-Type", "text/plain")]


def test_an_empty_204():
    def app(environ, start_response):
        zput("/request/headers/out/X-Once", "1")
        start_response("204 No Content", [])
        yield from ()

    assert get(app).headers.getlist("X-Once") == ["1"]


def test_a_second_call_with_exc_info_gets_the_headers_once_and_its_own_status():
    def app(environ, start_response):
        zput("/request/headers/out/X-Once", "1")
        zput("/request/status", 201)
        start_response("200 OK", TEXT)
        try:
            raise RuntimeError
        except RuntimeError:
            start_response("500 Internal Server Error", TEXT, sys.exc_info())
        return [b"sorry"]

    calls = []
    wrap(app)(create_environ(), lambda *args: calls.append(args))
    status, headers, exc_info = calls[-1]
    assert (status[:3], headers, exc_info[0]) == ("500", [*TEXT, ("X-Once", "1")], RuntimeError)


def test_the_write_callable():
    def app(environ, start_response):
        start_response("200 OK", TEXT)(b"written")
        return []

    assert [Client(wrap(each)).get().data for each in (app, etag(app))] == [b"written"] * 2


def test_a_store_error_in_a_generators_first_step_is_a_503():
    def app(environ, start_response):
        yield from ()
        raise StoreError("down")

    assert get(app).status_code == 503


@pytest.mark.parametrize("wrapper", [FileWrapper, lambda file: file], ids=["class", "function"])
def test_the_server_gets_the_file_wrapper_itself(wrapper):
    made, ends = [], []

    def app(environ, start_response):
        start_response("200 OK", TEXT)
        made.append(environ["wsgi.file_wrapper"](file))
        return made[0]

    file = io.BytesIO(b"data")
    zero = wrap(app)
    zero.on("requestEnd")(ends.append)
    body = zero({**create_environ(), "wsgi.file_wrapper": wrapper}, lambda *args: None)
    assert (body is made[0], ends) == (True, [])
    body.close()
    assert (file.closed, len(ends)) == (True, 1)


def test_a_server_can_still_count_the_chunks():
    def app(environ, start_response):
        start_response("200 OK", TEXT)
        return (b"one",)

    assert len(wrap(app)(create_environ(), lambda *args: None)) == 1


def test_a_proxy_fix_inside_is_seen():
    def app(environ, start_response):
        zput("/user/k", 1)
        start_response("200 OK", TEXT)
        return [zget("/request/url").encode()]

    response = get(ProxyFix(app), headers={"X-Forwarded-Proto": "https"})
    assert response.text == "https://localhost/"
    assert "Secure" in response.headers["Set-Cookie"]


def test_the_app_reads_lines_from_a_shared_body():
    def app(environ, start_response):
        first = environ["wsgi.input"].readline()
        body = zget("/request/body")
        start_response("200 OK", TEXT)
        return [first, body, *environ["wsgi.input"]]

    assert get(app, method="POST", data="a\nb\n").text == "a\na\nb\nb\n"


@pytest.mark.parametrize("environ", [{}, {"CONTENT_LENGTH": "", "wsgi.input_terminated": True}])
def test_a_body_past_the_limit_is_a_413(environ):
    client = Client(wrap(lambda *args: zget("/request/body"), max_body_size=10))
    assert client.post(data="x" * 11, environ_overrides=environ).status_code == 413


@pytest.mark.parametrize("streams", [False, True])
def test_head_gets_the_tag_of_get_from_an_app_that_leaves_out_the_body(streams):
    def app(environ, start_response):
        start_response("200 OK", TEXT)
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [b"body"]

    def generator(environ, start_response):
        yield from app(environ, start_response)

    client = Client(wrap(etag(generator if streams else app)))
    head, full = client.head(buffered=True), client.get(buffered=True)
    assert (head.status_code, head.data, full.data) == (200, b"", b"body")
    assert head.headers.get("ETag") == full.headers.get("ETag")
    assert ("ETag" in full.headers) is not streams


def test_a_generated_secret_is_kept_in_the_store_and_put_back_if_lost(redis_server):
    def app(environ, start_response):
        count = environ["zero.gc"].update("/user/n", lambda n: n + 1, default=0)
        start_response("200 OK", TEXT)
        return [b"%d" % count]

    client = Client(wrap(app, store=redis_server.url))
    first = client.application
    for _ in range(2):
        redis_server.client.flushall()
        client.application = first
        assert client.get().text == "1"
        client.application = wrap(app, store=redis_server.url)
        assert client.get().text == "2"


def test_a_store_error_after_the_start_is_the_servers_first_start():
    def app(environ, start_response):
        start_response("200 OK", TEXT)
        raise StoreError("down")

    assert get(app).status_code == 503


def test_a_second_start_with_no_exc_info_reaches_the_server():
    def app(environ, start_response):
        start_response("200 OK", TEXT)
        start_response("201 Created", TEXT)
        return []

    lines = []
    wrap(app)(create_environ(), lambda line, headers: lines.append(line))
    assert lines == ["200 OK", "201 Created"]


def test_a_middleware_inside_may_start_a_made_response_late():
    def lazy(environ, start_response):
        response = Response.from_app(inner, environ)

        def body():
            start_response(response.status, list(response.headers))
            yield response.data

        return body()

    app = Flask(__name__)
    app.get("/")(lambda: "made")
    inner, app.wsgi_app = app.wsgi_app, lazy
    Zero(app, store="memory://")
    assert app.test_client().get().text == "made"


def test_under_uwsgi_a_stream_that_fails_at_once_is_started_once():
    def app(environ, start_response):
        def body():
            yield from ()
            raise StoreError("down")

        start_response("200 OK", TEXT)
        return body()

    calls = []
    body = wrap(app)({**create_environ(), "uwsgi.version": b"2"}, lambda *args: calls.append(args))
    assert list(body) == [b"503 Service Unavailable\n"]
    assert [line for line, _ in calls] == ["503 Service Unavailable"]
