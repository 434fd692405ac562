"""Each row of Project Zero's two event tables, in each integration."""

import pytest
from werkzeug.exceptions import Forbidden

from zero_middleware import ConfigError, StoreError
from zero_middleware.handlers import deactivate
from zero_middleware.zones import MemoryZone

from ..support.processes import python

EVENTS = ["requestBegin", "secure", "GET", "log", "requestEnd"]


@pytest.fixture
def trace():
    return []


@pytest.fixture
def note(site, trace):
    """Register a handler that notes its label, and then acts."""

    def note(event, label=None, act=lambda gc: None, **options):
        site.on(event, **options)(lambda gc: (trace.append(label or event), act(gc)))

    return note


def raising(error):
    def act(gc):
        gc.zputs("/request", {"output": "a secret", "headers/out/X-Secret": "1", "status": 200})
        raise error

    return act


def status(code):
    return lambda gc: gc.zput("/request/status", code)


class TestProcess:
    def test_start_ready_and_stop_fire_once_for_every_handler(self, site, note, trace):
        for event in "stop", "ready", "start", "start", "ready", "stop":
            note(event)
        assert trace == []
        site.visit()
        site.visit()
        site.runtime.close()
        site.runtime.close()
        assert trace == ["start", "start", "ready", "ready", "stop", "stop"]

    @pytest.mark.parametrize("event", ["start", "ready"])
    def test_a_failure_fires_stop_and_ends_the_app(self, site, note, trace, event):
        note(event, act=lambda gc: 1 / 0)
        note(event, "never")
        note("stop")
        note("log")
        responses = site.visit(), site.visit()
        assert [(each.status_code, each.ran) for each in responses] == [(503, False)] * 2
        assert trace == [event, "stop"]
        with pytest.raises(ConfigError, match="ZeroDivisionError"):
            site.runtime.process.start()

    def test_failures_in_stop_are_ignored(self, site, note, trace):
        note("stop", "first", lambda gc: 1 / 0)
        note("stop", "second")
        site.visit()
        site.runtime.close()
        assert trace == ["first", "second"]


def test_each_forked_process_that_serves_starts_and_stops_once():
    code = """
import os, sys
from werkzeug.test import Client
from zero_middleware import ZeroMiddleware
zero = ZeroMiddleware(lambda environ, start: start("200 OK", []) and [], store="memory://")
name = "parent"
for event in "start", "stop":
    zero.on(event)(lambda gc, event=event: print(name, event, flush=True))
Client(zero).get()
for child, requests in ("idle", 0), ("busy", 2):
    if os.fork() == 0:
        name = child
        [Client(zero).get() for _ in range(requests)]
        sys.exit()
    os.wait()
"""
    lines = python(code).communicate()[0].splitlines()
    assert lines == ["parent start", "busy start", "busy stop", "parent stop"]


def test_the_order_with_the_app_in_the_methods_place(site, note, trace):
    for event in reversed(EVENTS):
        note(event)
    site.visit(lambda gc: trace.append("app"))
    site.visit(lambda gc: trace.append("app"), method="POST")
    assert trace == [*EVENTS, "requestBegin", "secure", "app", "log", "requestEnd"]


@pytest.mark.parametrize("event", ["requestBegin", "log", "requestEnd"])
def test_no_limit_on_handlers(site, note, trace, event):
    for label in "abc":
        note(event, label)
    site.visit()
    assert trace == ["a", "b", "c"]


@pytest.mark.parametrize("event", ["requestBegin", "secure"])
def test_a_status_ends_the_request_early(site, note, trace, event):
    for each in EVENTS:
        note(each, act=status(401) if each == event else lambda gc: None)
    if event == "requestBegin":
        note(event, "never")
    site.on("log")(lambda gc: trace.append(gc["/request/status"]))
    response = site.visit()
    assert (response.status_code, response.text, response.ran) == (401, "401 Unauthorized\n", False)
    assert trace == [*EVENTS[: EVENTS.index(event) + 1], "log", 401, "requestEnd"]


@pytest.mark.parametrize(
    ("event", "error", "code"),
    [
        ("requestBegin", FileNotFoundError("a secret"), 500),
        ("secure", RuntimeError("a secret"), 500),
        ("secure", Forbidden("a secret"), 403),
        ("secure", StoreError("a secret"), 503),
        ("GET", FileNotFoundError("a secret"), 404),
        ("GET", AttributeError("a secret"), 500),
    ],
)
def test_an_exception_skips_to_log_and_leaks_nothing(site, note, trace, caplog, event, error, code):
    site.on("requestBegin")(lambda gc: gc.zput("/request/headers/out/X-Earlier", "1"))
    for each in EVENTS:
        note(each, act=raising(error) if each == event else lambda gc: None)
    response = site.visit()
    assert (response.status_code, response.ran) == (code, False)
    assert ("X-Earlier" in response.headers) is (event != "requestBegin")
    assert "secret" not in f"{response.text}{response.headers}".lower()
    assert trace == [*EVENTS[: EVENTS.index(event) + 1], "log", "requestEnd"]
    assert ("a secret" in caplog.text) is (code >= 500)


@pytest.mark.parametrize("event", ["log", "requestEnd"])
def test_failures_after_the_response_are_ignored(site, note, trace, event):
    site.on("resolveHandlers", when=f"/event/resolvingEvent == {event}")(lambda gc: 1 / 0)
    note(event, "never", when="/request/json == 1")
    note(event, "first", lambda gc: 1 / 0)
    note(event, "second")
    assert site.visit(method="POST", data="{", content_type="application/json").text == "ok"
    assert trace == ["first", "second"]


def test_two_secure_handlers_fail_closed_naming_both(site, caplog):
    @site.on("secure")
    def first_guard(gc):
        pass

    @site.on("secure", when="/request/path == /both")
    def second_guard(gc):
        pass

    assert site.visit().status_code == 200
    response = site.visit(path="/both")
    assert (response.status_code, response.ran) == (500, False)
    assert "first_guard and " in caplog.text
    assert "second_guard all match" in caplog.text


@pytest.mark.parametrize("method", ["GET", "PUT", "POST", "DELETE", "PATCH"])
def test_one_handler_answers_a_method(site, method):
    @site.on(method, when=r"/request/path =~ /items/(?P<id>\d+)")
    def first(gc):
        gc["/request/headers/out/Content-Type"] = "text/csv"
        gc["/request/output"].write(f"é {gc['/event/id']}")
        gc["/request/output"].write(b"!")

    site.on(method, when="/request/path =~ /items/.*")(lambda gc: 1 / 0)
    response = site.visit(path="/items/42", method=method)
    assert (response.status_code, response.text, response.ran) == (200, "é 42!", False)
    assert response.content_type == "text/csv"


def test_a_handler_without_the_method_is_a_405_and_head_follows_get(site):
    @site.on("GET", "PUT", "DELETE")
    class Resource:
        def on_get(self, gc):
            gc["/request/output"] = "body"

        def on_put(self, gc):
            gc["/request/status"] = 204

    refused, head = site.visit(method="DELETE"), site.visit(method="HEAD")
    assert (refused.status_code, refused.headers["Allow"]) == (405, "GET, HEAD, PUT")
    assert (head.status_code, head.content_length, head.ran) == (200, 4, False)
    assert site.visit(method="PUT").status_code == 204


def test_a_client_cannot_fire_a_custom_event(site, note, trace):
    note("TRACE")
    assert (site.visit(method="TRACE").ran, trace) == (True, [])


def test_handlers_share_the_session_and_the_body_with_the_view(site, browser):
    site.on("requestBegin")(lambda gc: gc.zput("/user/p", gc["/request/params/p"]))
    seen = browser.value(
        lambda gc: (gc.user.p(), site.own_form(gc)[0]), method="POST", data={"p": "1"}
    )
    assert seen == ("1", {"p": "1"})


@pytest.mark.parametrize(
    "path",
    ["/admin", "/admin/", "/%61dmin", "/admin%2Fx", "/admin/x%0Ay", "/admin/%82", "/admin?x"],
)
def test_no_spelling_gets_past_secure(site, path):
    site.on("secure", when="/request/path =~ /admin(/.*)?")(status(403))
    assert site.visit(path=path, base_url="http://localhost/mounted").status_code == 403


def test_a_zone_is_deactivated_on_an_event(make_site, trace):
    class Tracked(MemoryZone):
        def deactivate(self):
            trace.append(self.name)

    site = make_site(config={"/config/zoneHandlers": {"cache": Tracked}})
    site.on("requestEnd", data={"zoneName": "cache"})(deactivate)
    site.visit()
    site.visit(lambda gc: gc.zput("/cache/k", 1))
    assert trace == ["cache"]
    assert site.visit(lambda gc: gc.cache.k()).value == 1
