"""What reaches the client of all that was put in ``/request``, in each integration."""

import gzip
import io
import os
from wsgiref.util import FileWrapper

import pytest

from zero_middleware import InvalidOperation, LockTimeout, http_date, validate
from zero_middleware.http.headers import add_vary, vary_on_cookie

from ..support.sites import Out

FRESH = {
    "Cache-Control": "public, max-age=3600, no-transform",
    "CDN-Cache-Control": "max-age=60",
    "Expires": http_date(2e9),
    "ETag": '"v1"',
    "Last-Modified": http_date(1e9),
}


def caching(response):
    return {name: response.headers[name] for name in FRESH if name in response.headers}


def busy(gc):
    raise LockTimeout("busy")


class TestErrors:
    @pytest.mark.parametrize(
        ("fail", "status"),
        [
            (busy, 503),
            (lambda gc: Out(status=404), 404),
            (lambda gc: gc.zput("/request/status", 403), 403),
            (lambda gc: gc["/request/json"], 400),
            (lambda gc: validate("v1"), 412),
        ],
    )
    @pytest.mark.parametrize("by", ["view", "handler"])
    def test_they_lose_what_was_meant_for_the_200(self, site, fail, status, by):
        def view(gc):
            gc.zputs("/request/headers/out", {**FRESH, "X-Other": "1"})
            return fail(gc)

        if by == "handler":
            site.on("requestBegin")(lambda gc: gc.zputs("/request/headers/out", FRESH))
            site.on("requestBegin")(lambda gc: gc.zput("/request/headers/out/X-Other", "1"))
            if status != 404:
                site.on("GET")(fail)
        request = {"data": "{", "content_type": "application/json", "headers": {"If-Match": '"x"'}}
        response = site.visit(view if by == "view" else fail, **request)
        assert (response.status_code, response.headers["X-Other"]) == (status, "1")
        assert caching(response) == {"Cache-Control": "no-transform"}

    def test_so_does_a_views_200_that_the_status_overrules(self, site):
        response = site.visit(
            lambda gc: gc.zput("/request/status", 500) and Out(headers=list(FRESH.items()))
        )
        assert caching(response) == {"Cache-Control": "no-transform"}

    def test_what_forbids_caching_stays(self, site):
        value = "private, no-store, max-age=0"
        response = site.visit(
            lambda gc: gc.zput("/request/headers/out/Cache-Control", value) and busy(gc)
        )
        assert caching(response) == {"Cache-Control": value}

    def test_a_404_can_be_cached_on_purpose(self, site):
        def after_the_status(gc):
            gc["/request/status"] = 404
            gc["/request/headers/out/Cache-Control"] = "max-age=60"

        def on_its_own_response(gc):
            gc["/request/headers/out/X-Other"] = "1"
            return Out(status=404, headers=[("Cache-Control", "max-age=60")])

        for view in after_the_status, on_its_own_response:
            assert caching(site.visit(view)) == {"Cache-Control": "max-age=60"}

    def test_an_error_page_is_not_described_as_the_body_that_failed(self, site):
        meant = {"Content-Length": 9, "Content-Encoding": "gzip", "Content-Type": "image/png"}
        response = site.visit(lambda gc: gc.zputs("/request/headers/out", meant) and busy(gc))
        assert (response.content_length, response.content_encoding) == (len(response.data), None)
        assert response.mimetype.startswith("text/")


def test_a_date_in_the_future_is_sent_as_now(site, clock):
    ahead = clock.now + 9 * 3600
    header = "Last-Modified", http_date(ahead)
    responses = [
        site.visit(decorate=site.package.last_modified(lambda *args: ahead)),
        site.visit(lambda gc: validate(last_modified=ahead)),
        site.visit(lambda gc: gc.zput(f"/request/headers/out/{header[0]}", header[1])),
        site.visit(lambda gc: Out(headers=[header]), decorate=site.package.etag),
    ]
    assert {each.headers["Last-Modified"] for each in responses} == {http_date(clock.now)}


@pytest.mark.parametrize("by", ["view", "handler"])
def test_a_205_has_no_body(site, by):
    if by == "handler":
        site.on("GET")(lambda gc: gc.zputs("/request", {"output": "body", "status": 205}))
    response = site.visit(lambda gc: gc.zput("/request/status", 205))
    assert (response.status_code, response.data, response.content_length) == (205, b"", 0)


@pytest.mark.parametrize(
    "headers",
    [
        [],
        [("VARY", "Accept-Encoding"), ("X", "1")],
        [("Vary", "Origin, Cookie")],
        [("vary", "cookie")],
        [("Vary", "Accept"), ("Vary", "Cookie")],
        [("Vary", "*")],
    ],
)
def test_the_short_ways_to_vary_on_the_cookie_agree_with_the_long_one(headers):
    given = list(headers)
    assert sorted(vary_on_cookie(headers)) == sorted(add_vary(headers, ["Cookie"]))
    assert headers == given


class TestOutput:
    DATA = b"0123456789" * 2000

    @pytest.fixture
    def path(self, tmp_path):
        (tmp_path / "data").write_bytes(self.DATA)
        (tmp_path / "data.gz").write_bytes(gzip.compress(self.DATA))
        return tmp_path / "data"

    @staticmethod
    def sent_as_by_sendfile(site):
        body, _ = site.call(None, environ={"wsgi.file_wrapper": FileWrapper})
        is_file = isinstance(body, FileWrapper)
        data = os.read(body.filelike.fileno(), 1 << 20) if is_file else b"".join(body)
        body.close()
        return data

    @pytest.mark.parametrize(
        ("opener", "read", "start"),
        [
            (lambda path: path.open("rb"), 0, 0),
            (lambda path: path.open("rb"), 5, 5),
            (lambda path: path.open("rb"), 5, 0),
            (lambda path: gzip.open(f"{path}.gz"), 0, 0),  # noqa: SIM115
            (lambda path: path.open(), 0, 0),
            (lambda path: io.BytesIO(path.read_bytes()), 5, 5),
        ],
        ids=["whole", "partly read", "rewound", "gzip", "text", "in memory"],
    )
    def test_a_file_sends_what_read_would_give(self, site, path, opener, read, start):
        file = opener(path)
        file.read(read)
        file.seek(start)
        site.on("GET")(lambda gc: gc.zput("/request/output", file))
        assert self.sent_as_by_sendfile(site) == self.DATA[start:]
        assert file.closed

    @pytest.mark.parametrize("make", [list, iter, lambda parts: bytearray("éa", "utf-8")])
    def test_other_kinds_of_body(self, site, make):
        site.on("GET")(lambda gc: gc.zput("/request/output", make(["é", b"a"])))
        assert site.visit().text == "éa"

    def test_a_file_that_is_not_sent_is_closed(self, site, path):
        file = path.open("rb")
        site.on("GET")(lambda gc: gc.zputs("/request", {"output": file, "status": 304}))
        assert (site.visit().status_code, file.closed) == (304, True)

    @pytest.mark.parametrize("handlers", [False, True])
    def test_a_view_cannot_write_to_it(self, site, handlers):
        def view(gc):
            with pytest.raises(InvalidOperation, match="a view returns its body"):
                gc["/request/output"].write("lost")
            with pytest.raises(InvalidOperation, match="a view returns its body"):
                gc["/request/output"] = "lost"

        if handlers:
            site.on("requestBegin")(lambda gc: gc["/request/output"])
        assert site.visit(view).text == "ok"

    def test_a_guards_output_with_no_status_is_logged(self, site, caplog):
        site.on("secure")(lambda gc: gc["/request/output"].write("Keep out"))
        assert site.visit().text == "ok"
        assert "must also set /request/status" in caplog.text

    def test_a_handler_of_head_gives_the_length(self, site):
        site.on("HEAD")(lambda gc: gc.zput("/request/headers/out/Content-Length", 7))
        assert site.visit(method="HEAD").content_length == 7

    def test_a_unit_test_can_call_a_handler(self, gc):
        gc["/request/output"].write("hello")
        assert gc["/request/output"].getvalue() == b"hello"


class TestCookies:
    @pytest.mark.parametrize(("name", "more"), [("a", {"samesite": "none"}), ("__Host-a", {})])
    def test_secure_is_added_where_browsers_need_it(self, site, name, more):
        cookie = {"value": "1", **more}
        response = site.visit(lambda gc: gc.zput(f"/request/cookies/out/{name}", cookie))
        assert "; Secure" in response.headers["Set-Cookie"]

    @pytest.mark.parametrize(
        ("key", "value", "cause"),
        [
            ("cookies/out/a", {"value": "1", "samesite": "None", "secure": False}, "need Secure"),
            ("cookies/out/__Secure-a", {"value": "1", "secure": False}, "need Secure"),
            ("cookies/out/__Host-a", {"value": "1", "path": "/shop"}, "the path '/'"),
            ("cookies/out/__Host-a", {"value": "1", "domain": "example.com"}, "no domain"),
            ("headers/out/Set-Cookie", "a=1; SameSite=None", "need Secure"),
            ("headers/out/Set-Cookie", "a=" + "1" * 5000, "4096 bytes"),
        ],
        ids=lambda value: str(value)[:25],
    )
    def test_one_that_browsers_would_drop_is_warned_of(self, gc, key, value, cause):
        with pytest.warns(UserWarning, match=cause) as caught:
            gc.zput(f"/request/{key}", value)
        assert caught[0].filename == __file__
