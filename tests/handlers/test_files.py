"""The file and script servers in each integration."""

import os
import sys
from wsgiref.util import FileWrapper

import pytest

from zero_middleware.handlers import FileServer, ScriptServer

FILES = {
    "first/a.txt": "0123456789",
    "first/sub/文.css": "css",
    "first/.env": "private",
    "first/.git/config": "private",
    "first/hello.py": "private = 1\ndef on_get(gc):\n    gc['/request/output'].write('hello')\n",
    "first/hello.py.bak": "private",
    "first/LOUD.PY": "private",
    "first/admin/report.txt": "private",
    "second/a.txt": "hidden by the first",
    "second/b.txt": "second",
    "first-sibling/x.txt": "private",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "first/out.txt").symlink_to(tmp_path / "first-sibling/x.txt")
    (tmp_path / "first/source.txt").symlink_to(tmp_path / "first/hello.py")
    (tmp_path / "first/env.txt").symlink_to(tmp_path / "first/.env")
    return tmp_path


@pytest.fixture
def site(make_site, folder):
    site = make_site(config={"/config/root": str(folder)})
    site.on("resolveHandlers", data={"folders": ["first", "second"]})(FileServer)
    site.on("secure", when="/request/path =~ /admin/.*")(lambda gc: gc.zput("/request/status", 403))
    return site


def test_the_first_match_wins_and_the_rest_is_the_apps(site):
    paths = "/a.txt", "/b.txt", "/sub/文.css", "/c.txt", "/sub", "/"
    assert [site.visit(path=p).text for p in paths] == ["0123456789", "second", "css", *["ok"] * 3]
    assert site.visit(path="/sub/文.css").content_type == "text/css; charset=utf-8"


def test_validators_head_and_other_methods(site):
    full, head = site.visit(path="/a.txt"), site.visit(path="/a.txt", method="HEAD")
    assert (head.data, head.content_length, head.headers["ETag"]) == (b"", 10, full.headers["ETag"])
    for ask, given in ("If-None-Match", "ETag"), ("If-Modified-Since", "Last-Modified"):
        assert site.visit(path="/a.txt", headers={ask: full.headers[given]}).status_code == 304
    refused = site.visit(path="/a.txt", method="POST")
    assert (refused.status_code, refused.headers["Allow"]) == (405, "GET, HEAD")
    assert not {"Set-Cookie", "Vary"} & set(full.headers.keys())


@pytest.mark.parametrize(
    ("wanted", "status", "text", "content_range"),
    [
        ("bytes=2-4", 206, "234", "bytes 2-4/10"),
        ("bytes=8-99", 206, "89", "bytes 8-9/10"),
        ("bytes=-3", 206, "789", "bytes 7-9/10"),
        ("bytes=-99", 206, "0123456789", "bytes 0-9/10"),
        ("bytes=10-", 416, None, "bytes */10"),
        ("bytes=0-1,4-5", 200, "0123456789", None),
        ("lines=1-2", 200, "0123456789", None),
        ("bytes=" + "9" * 5000 + "-", 200, "0123456789", None),
    ],
    ids=lambda value: str(value)[:15],
)
def test_ranges(site, wanted, status, text, content_range):
    response = site.visit(path="/a.txt", headers={"Range": wanted})
    assert (response.status_code, response.headers.get("Content-Range")) == (status, content_range)
    assert response.text == text or status == 416
    assert response.content_length == len(response.data)


def test_if_range(site):
    headers = site.visit(path="/a.txt").headers
    versions = headers["ETag"], headers["Last-Modified"], f"W/{headers['ETag']}", '"old"'
    ask = [
        site.visit(path="/a.txt", headers={"Range": "bytes=0-0", "If-Range": v}) for v in versions
    ]
    assert [response.status_code for response in ask] == [206, 206, 200, 200]


def test_the_server_can_use_sendfile(site):
    body, _ = site.call(None, "/a.txt", {"wsgi.file_wrapper": FileWrapper})
    assert os.fstat(body.filelike.fileno()).st_size == 10
    body.close()
    assert body.filelike.closed


@pytest.mark.parametrize(
    "path",
    [
        *("/.env", "/.git/config", "/../first-sibling/x.txt", "/sub/../../first-sibling/x.txt"),
        *("/out.txt", "/env.txt", "/source.txt", "/hello.py", "/hello.py.bak", "/LOUD.PY"),
        *("/hello.py/", "/hello.py\0.txt", "/sub\\..\\.env", "/" + "x" * 5000),
        *("/./admin/report.txt", "//admin/report.txt", "/sub/../admin/report.txt"),
    ],
    ids=lambda path: ascii(path[:30]),
)
def test_nothing_private_is_served(site, path):
    response = site.visit(environ={"PATH_INFO": path})
    assert response.status_code < 500
    assert "private" not in response.text


def test_scripts_run_only_where_opted_in_and_reload(site, folder):
    site.on("resolveHandlers")(ScriptServer("first"))
    assert site.visit(path="/hello.py").text == "hello"
    assert site.visit(path="/hello.py", method="PUT").status_code == 405
    script = "def on_get(gc):\r\n    gc['/request/output'].write('héllo')\r\n"
    (folder / "first/hello.py").write_bytes(script.encode("utf-16"))
    assert site.visit(path="/hello.py").text == "héllo"
    (folder / "first/hello.py").write_text("private = (")
    broken = site.visit(path="/hello.py")
    assert (broken.status_code, "private" in broken.text) == (500, False)


def test_an_interpreter_of_ones_own_also_hides_its_source(site):
    def shout(path):
        return lambda gc: gc.zput("/request/output", path.read_text().upper())

    with site.context() as gc:
        gc.config.interpreters[".txt"] = shout
    assert site.visit(path="/b.txt").text == "ok"
    site.on("resolveHandlers")(ScriptServer("second"))
    assert site.visit(path="/b.txt").text == "SECOND"


def test_dependencies_are_searched_after_the_app_and_in_order(make_site, tmp_path):
    for root, names in {".": "a", "one": "ab", "two": "abc"}.items():
        (tmp_path / root / "public").mkdir(parents=True)
        for name in names:
            (tmp_path / root / "public" / name).write_text(root)
    (tmp_path / "two/public/d.py").write_text("on_get = lambda gc: gc.zput('/request/output', 'd')")
    config = {"root": str(tmp_path), "dependencies": ["acme/one", "two"]}
    config |= {"dependencies/acme%2Fone": "one", "dependencies/two": tmp_path / "two"}
    site = make_site(config={f"/config/{key}": value for key, value in config.items()})
    site.on("resolveHandlers")(FileServer)
    site.on("resolveHandlers")(ScriptServer)
    paths = "/a", "/b", "/c", "/d.py", "/e"
    assert [site.visit(path=path).text for path in paths] == [".", "one", "two", "d", "ok"]


@pytest.mark.parametrize(
    ("listed", "cause"), [(["lost"], "dependencies/lost does not name"), ("one", "not a list")]
)
def test_a_dependency_that_cannot_be_searched_is_warned_of(site, listed, cause):
    with site.context() as gc:
        gc.config.dependencies = listed
    with pytest.warns(UserWarning, match=cause):
        assert site.visit(path="/missing").text == "ok"


class TestTemplates:
    PAGE = (
        '{% include "parts/top.jinja" %}é {{ gc.request.params.q }} {{ gc["/request/params/q"] }}'
    )

    @pytest.fixture(autouse=True)
    def _page(self, site, folder):
        (folder / "first/parts").mkdir()
        (folder / "first/parts/top.jinja").write_text("<h1>", "utf-8-sig")
        (folder / "first/page.jinja").write_text(self.PAGE, "utf-16")
        (folder / "first/feed.xml.jinja").write_text("<feed/>")

    def test_they_render_with_escaping_on(self, site):
        site.on("resolveHandlers")(ScriptServer("first"))
        page = site.visit(path="/page.jinja?q=<b>")
        assert (page.text, page.mimetype) == ("<h1>é &lt;b&gt; &lt;b&gt;", "text/html")
        assert site.visit(path="/feed.xml.jinja").mimetype.endswith("/xml")
        assert site.visit(path="/page.jinja", method="DELETE").status_code == 405

    def test_their_source_is_never_served(self, site):
        assert site.visit(path="/page.jinja").text == "ok"

    def test_jinja_is_needed_only_for_them(self, site, monkeypatch, caplog):
        monkeypatch.setitem(sys.modules, "jinja2", None)
        site.on("resolveHandlers")(ScriptServer("first"))
        assert site.visit(path="/hello.py").text == "hello"
        assert site.visit(path="/page.jinja").status_code == 500
        assert "pip install jinja2" in caplog.text
