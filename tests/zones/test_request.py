"""``/request`` in each integration."""

import io

import pytest
from werkzeug.datastructures import FileStorage
from werkzeug.test import encode_multipart

from zero_middleware import InvalidOperation, UnsupportedDataType

from ..support.sites import Out

FORM = "application/x-www-form-urlencoded"


def test_facts(browser):
    expected = {
        "method": "PUT",
        "path": "/a b",
        "scriptName": "/shop",
        "queryString": "x=1",
        "url": "https://example.com/shop/a%20b?x=1",
        "scheme": "https",
        "host": "example.com",
        "protocol": "HTTP/1.1",
        "remoteAddr": "127.0.0.1",
    }
    found = browser.value(
        lambda gc: {key: gc[f"/request/{key}"] for key in expected},
        path="/a%20b?x=1",
        method="PUT",
        base_url="https://example.com/shop",
        environ={"REMOTE_ADDR": "127.0.0.1"},
    )
    assert found == expected


def test_remote_host_is_looked_up_once_and_only_when_read(browser, monkeypatch):
    asked = []
    monkeypatch.setattr("socket.getnameinfo", lambda *args: asked.append(args) or ("here", "0"))

    def view(gc):
        assert "<command RemoteHost>" in gc.zdump("/request")
        assert asked == []
        return gc["/request/remoteHost"], gc["/request/remoteHost"], len(asked)

    assert browser.value(view, environ={"REMOTE_ADDR": "127.0.0.1"}) == ("here", "here", 1)


def test_paths_in_any_encoding(browser):
    assert browser.value(lambda gc: gc["/request/path"], path="/%E6%96%87") == "/文"
    raw = {"PATH_INFO": "/\x82\xac"}
    assert "/request/path" in browser.value(lambda gc: gc.zdump("/request"), environ=raw)


def test_a_query_of_raw_bytes_is_read(browser):
    found = browser.value(lambda gc: gc.zdump("/request"), environ={"QUERY_STRING": "a=\xff&b=1"})
    assert "/request/params/b = ['1']" in found


def test_params_are_query_values_then_form_values(browser):
    def view(gc):
        return gc["/request/params/p"], gc["/request/params/p#*"], gc["/request/params/a%2Fb"]

    found = browser.value(view, path="/?p=1&p=文&a/b=", method="POST", data={"p": "3"})
    assert found == ("1", ["1", "文", "3"], "")


def test_listed_uris_read_back(browser):
    def view(gc):
        return {uri: gc[uri] for uri in gc.zlist("/request/params")}

    found = browser.value(view, path=f"/?a%23b=1&100%25=2&=3&{'x' * 3000}=4")
    assert found == {"/request/params/a%23b": "1", "/request/params/100%25": "2"}


def test_headers_and_cookies_in(browser, site):
    def view(gc):
        assert "/request/headers/in/X-Two-Words" in gc.zlist("/request/headers/in")
        assert "/request/headers/in/Content-Type" not in gc
        return gc["/request/headers/in/x-two-WORDS"], gc["/request/cookies/in/b"]

    response = site.visit(view, headers={"X-Two-Words": "a, b", "Cookie": "a=1; b=2"})
    assert response.value == ("a, b", "2")


def bodies():
    boundary, multipart = encode_multipart({"p": "1", "f": FileStorage(io.BytesIO(b"data"), "f")})
    return {
        "form": (FORM, b"p=1", {}),
        "multipart": (f"multipart/form-data; boundary={boundary}", multipart, {"f": b"data"}),
    }


@pytest.mark.parametrize("chunked", [False, True], ids=["sized", "chunked"])
@pytest.mark.parametrize("kind", ["form", "multipart"])
@pytest.mark.parametrize("theirs", ["form", "body"])
@pytest.mark.parametrize("ours_first", [True, False], ids=["before", "after"])
def test_both_we_and_the_framework_see_everything(make_site, kind, chunked, theirs, ours_first):
    site = make_site()
    content_type, body, files = bodies()[kind]
    options = {"method": "POST", "data": body, "content_type": content_type}
    if chunked:
        options["environ"] = {"CONTENT_LENGTH": "", "wsgi.input_terminated": True}
        if make_site.kind == "django":  # Under WSGI, Django itself sees no chunked body.
            body, files = b"", {}
    fields = {"p": "1"} if body else {}

    def ours(gc):
        assert gc.zget("/request/params/p") == fields.get("p")
        assert gc["/request/body"] == gc["/request/input"].read() == body
        assert len(gc.request.files.f) == len(files)

    def own(gc):
        if theirs == "form":
            assert site.own_form(gc) == (fields, files)
        else:
            assert site.own_body(gc) == body

    steps = (ours, own) if ours_first else (own, ours)
    assert site.browser().value(lambda gc: [step(gc) for step in steps], **options) == [None, None]


def test_an_upload_is_read_through_files(browser):
    files = [FileStorage(io.BytesIO(data), "name") for data in (b"x" * 3_000_000, b"y")]
    boundary, body = encode_multipart({"f": files})
    sizes = browser.value(
        lambda gc: [len(file.read()) for file in gc["/request/files/f"]],
        method="POST",
        data=body,
        content_type=f"multipart/form-data; boundary={boundary}",
    )
    assert sizes == [3_000_000, 1]


class Untouchable(io.RawIOBase):
    def read(self, size=-1):
        raise AssertionError("the body was read")


def test_a_post_with_no_body_reads_nothing(browser):
    def view(gc):
        return gc.zget("/request/params/p"), gc["/request/body"], gc.zget("/request/json")

    environ = {"wsgi.input": Untouchable(), "CONTENT_LENGTH": "", "CONTENT_TYPE": FORM}
    assert browser.value(view, method="POST", environ=environ) == (None, b"", None)


def test_dumping_and_listing_read_no_body_and_show_no_credentials(site):
    def view(gc):
        for prefix in (
            "/",
            "/request/params",
            "/request/params/p",
            "/request/files/f",
            "/request/json",
        ):
            gc.zlist_all(prefix)
        return gc.zdump("/")

    dumped = site.visit(
        view,
        path="/?access_token=hunter2",
        method="POST",
        headers={"Authorization": "Bearer hunter2", "Cookie": "any=hunter2"},
        environ={"wsgi.input": Untouchable(), "CONTENT_LENGTH": "9", "CONTENT_TYPE": FORM},
    ).value
    assert "/request/body = <not read>" in dumped
    assert "hunter2" not in dumped


def test_a_large_body_that_only_the_app_reads_is_not_kept(make_site):
    site = make_site(max_body_size=10)

    def view(gc):
        assert site.own_form(gc)[0] == {"p": "1"}
        with pytest.raises(InvalidOperation, match="max_body_size"):
            gc["/request/input"].read()

    content_type, body, _ = bodies()["multipart"]
    assert site.visit(view, method="POST", data=body, content_type=content_type).status_code == 200


def test_json(browser):
    assert browser.value(lambda gc: gc["/request/json#a/0"], method="POST", json={"a": [1]}) == 1
    assert browser.value(lambda gc: gc.zget("/request/json"), method="POST", data="{}") is None


@pytest.mark.parametrize("body", ["{broken", b"\xff", "[" * 100_000], ids=len)
def test_bad_json_is_a_400(browser, body):
    options = {"method": "POST", "data": body, "content_type": "application/json"}
    assert browser(lambda gc: gc["/request/json"], **options).status_code == 400


def test_output_headers_replace_the_views_but_cookies_and_vary_merge(browser):
    def view(gc):
        gc.zputs("/request/headers/out", {"x-one": "ours", "Vary": "Origin", "X-Count": 2})
        gc["/request/cookies/out/c"] = "3; 文"
        gc["/request/cookies/out/d"] = {"value": "4", "max_age": 60, "httponly": True}
        own = [("X-One", "view"), ("Vary", "Accept"), ("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")]
        return Out(headers=own)

    headers = browser(view).headers
    assert (headers.getlist("X-One"), headers["X-Count"]) == (["ours"], "2")
    assert headers.getlist("Vary") == ["Accept, Origin"]
    cookies = headers.getlist("Set-Cookie")
    assert [line.strip()[:2] for line in cookies] == ["a=", "b=", "c=", "d="]
    assert "Max-Age=60; HttpOnly" in cookies[3]
    assert browser.value(lambda gc: gc["/request/cookies/in/c"]).startswith("3; ")


def test_none_expires_a_cookie(browser):
    browser(lambda gc: gc.zput("/request/cookies/out/c", "1"))
    browser(lambda gc: gc.zput("/request/cookies/out/c", None))
    assert browser.client.get_cookie("c") is None


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("headers/out/X-A", "a\r\nX-Injected: 1"),
        ("headers/out/X-A", ["fine", "a\nX-Injected: 1"]),
        ("headers/out/X-A%0D%0AX-Injected", "1"),
        ("headers/out/X-A", "文"),
        ("headers/out/X-A", None),
        ("headers/out/Connection", "close"),
        ("headers/out", {"X-A": "1"}),
        ("cookies/out/a%0Ab", "1"),
        ("cookies/out/a", {"value": "1", "domain": "x\r\nX-Injected: 1"}),
        ("cookies/out/a", {"value": "1", "path": "/; Domain=evil"}),
        ("cookies/out/a", {"value": "1", "maxage": 1}),
        ("cookies/out/a", "x" * 5000),
        ("status", "teapot"),
        ("path", "/elsewhere"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_bad_output_raises_at_the_write(browser, key, value):
    def view(gc):
        with pytest.raises((InvalidOperation, UnsupportedDataType), match="/request/"):
            gc.zputs("/request", {"headers/out/X-Fine": "1", key: value})

    response = browser(view)
    assert response.status_code == 200
    assert not {"X-A", "X-Fine", "X-Injected", "Set-Cookie"} & set(response.headers.keys())


def test_status_overrides_the_views(browser):
    assert browser(lambda gc: gc.zput("/request/status", 418)).status.upper() == "418 I'M A TEAPOT"
    response = browser(lambda gc: gc.zput("/request/status", 204))
    assert (response.status_code, response.data, response.content_type) == (204, b"", None)


def test_status_does_not_hide_a_crash(make_site):
    def view(gc):
        gc["/request/status"] = 201
        raise RuntimeError("crash")

    if make_site.kind == "wsgi":
        with pytest.raises(RuntimeError, match="crash"):
            make_site().visit(view)
    else:
        assert make_site().visit(view).status_code == 500


@pytest.mark.parametrize("uri", ["/request/headers/out/X", "/request/status", "/user/first"])
def test_changes_after_the_headers_have_left_raise(browser, uri):
    def view(gc):
        def stream():
            yield b"first"
            with pytest.raises(InvalidOperation, match="headers have left"):
                gc.zput(uri, 200)
            yield b" second"

        return Out(stream())

    assert browser(view).data == b"first second"
