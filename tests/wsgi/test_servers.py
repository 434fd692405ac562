"""Where real servers differ from PEP 3333, or from each other."""

import sys

import pytest

from ..support.processes import serving, wait_for

APP = "tests.wsgi.served:app"


@pytest.mark.parametrize("command", ["gunicorn -b 127.0.0.1:{port} {app}", "waitress"])
def test_a_late_503_replaces_the_200(command):
    with serving(command, APP) as server:
        for path in "/call", "/stream", "/generator", "/flask":
            status, headers, text = server.request(path)
            assert (status, text) == (503, "503 Service Unavailable\n"), path
            assert headers.get_all("Content-Length") == [str(len(text))]
            assert "ETag" not in headers


def test_waitress_runs_the_handlers_of_a_file_in_a_worker(tmp_path):
    (file := tmp_path / "large.txt").write_text("x" * 12_000_000)  # More than a socket buffers.
    with serving("waitress", APP) as server:
        assert len(server.request(f"/file?name={file}").text) == 12_000_000
        wait_for(lambda: server.request("/threads").text.strip() != "[]")
        assert "waitress-" in server.request("/threads").text


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("kind", ["redis", "postgres"])
def test_a_lock_leaves_no_thread_to_wake_while_uwsgi_forks(request, kind):
    url = request.getfixturevalue(f"{kind}_server").url
    with serving("uwsgi", "tests.wsgi.locks_at_import:app", STORE=url) as server:
        assert server.request("/").text == "quiet"
