"""How each integration behaves towards a WSGI server."""

import threading
import warnings
from wsgiref.validate import validator

import pytest
from werkzeug.middleware.lint import LintMiddleware

from zero_middleware import current_gc, zget

from ..support.sites import Out


@pytest.fixture
def ends(site):
    ends = []
    site.on("requestEnd")(lambda gc: ends.append("ours"))
    return ends


@pytest.mark.parametrize("chunks", [0, 1, 3])
def test_the_apps_close_and_our_clean_up_each_run_once(site, ends, chunks):
    class Body:
        def __iter__(self):
            return iter([b"a", b"b"])

        def close(self):
            ends.append(f"app's, at {zget('/request/path')}")

    body, _ = site.call(lambda gc: Out(Body()))
    steps = iter(body)
    for _ in range(chunks):
        next(steps, None)
    body.close()
    body.close()
    assert sorted(ends) == ["app's, at /", "ours"]


def test_streams_in_turn_on_one_thread_each_see_their_own_context(site, ends):
    closed = []

    def stream():
        try:
            while True:
                yield zget("/request/path").encode()
        finally:
            closed.append(zget("/request/path"))

    one, two = (site.call(lambda gc: Out(stream()), path)[0] for path in ("/one", "/two"))
    for _ in range(2):
        assert (next(iter(one)), next(iter(two))) == (b"/one", b"/two")
        assert not current_gc
    one.close()
    (thread := threading.Thread(target=two.close)).start()
    thread.join()
    assert (closed, ends) == (["/one", "/two"], ["ours", "ours"])
    assert not current_gc


def test_a_stream_can_write_to_a_session_that_exists(browser):
    def view(gc):
        gc.user.steps = []
        return Out(b"%d" % gc.zpost("/user/steps", step) for step in range(2))

    assert browser(view).data == b"11"
    assert browser.value(lambda gc: gc.user.steps()) == [0, 1]


def _everything(gc):
    gc.user.k = gc.zget("/request/params/p")
    gc["/request/headers/out/X-Seen"] = len(gc["/request/body"])
    if status := gc.zget("/request/params/status"):
        gc["/request/status"] = int(status)
    return Out(iter([b"a", b"b"])) if "/request/params/stream" in gc else None


@pytest.mark.parametrize("checker", [validator, LintMiddleware])
@pytest.mark.parametrize(
    "query", ["", "stream=1", "status=204", "status=304&stream=1", "status=403"]
)
def test_clean_under_the_wsgi_checkers(site, checker, query):
    if checker is LintMiddleware:  # It wants the Content-Length that RFC 9110 forbids on a 204.
        warnings.filterwarnings("ignore", "204 responses must have an empty content length")
    site.app = checker(site.app)
    response = site.visit(_everything, path=f"/?{query}", method="POST", data={"p": "1"})
    assert response.headers["X-Seen"] == "3"
    assert bool(response.data) is (response.status_code not in (204, 304))
