"""Whatever a client sends, reading ``/request`` is never the server's error."""

import io

import pytest

from zero_middleware.http.replies import close_body

from ..support.sites import Out

FORM = "application/x-www-form-urlencoded"
KEYS = "url host path queryString params/a cookies/in/a headers/in/Host body json files/a input"


class Reset(io.RawIOBase):
    def readinto(self, buffer):
        raise ConnectionResetError


def status(site, key, environ):
    def view(gc):
        value = gc.zget(f"/request/{key}")
        return Out(value.read() if key == "input" else b"")

    body, started = site.call(view, environ=environ, method="POST", data="a=1", content_type=FORM)
    close_body(body)
    return int(started[0][0][:3])


@pytest.mark.parametrize(
    "environ",
    [
        *({"HTTP_HOST": host} for host in ("xn--", "[::1", "a:b", "\xff")),
        *({"CONTENT_LENGTH": length} for length in ("x", "1.5", "²", "-1", "9" * 5000)),
        *({"CONTENT_TYPE": kind} for kind in ("multipart/form-data", f"{FORM}; charset=nope")),
        {"QUERY_STRING": "a=%ud800\xff&" * 2000},
        {"HTTP_COOKIE": 'a="\\777;\xff'},
    ],
    ids=lambda environ: ascii(environ)[:40],
)
def test_no_key_gives_a_500(site, environ):
    assert {status(site, key, environ) for key in KEYS.split()} <= {200, 400}


def test_a_host_that_is_no_name_is_a_400(site):
    assert status(site, "url", {"HTTP_HOST": "xn--"}) == (
        200 if site.package.__name__ == "zero_django" else 400  # Django does not decode it.
    )


@pytest.mark.parametrize("key", ["params/a", "files/a", "body", "input"])
@pytest.mark.parametrize(
    "environ", [{"wsgi.input": Reset()}, {"CONTENT_LENGTH": "99"}], ids=["reset", "short"]
)
@pytest.mark.parametrize("server", [{}, {"wsgi.input_terminated": True}], ids=["plain", "ended"])
def test_a_body_that_breaks_off_is_a_400(site, key, environ, server):
    assert status(site, key, environ | server) == 400
