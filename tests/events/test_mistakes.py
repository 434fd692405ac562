"""Slips that would leave a guard unused, and conditions of any text."""

import warnings
from contextlib import suppress
from functools import partial, wraps

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zero_middleware import ConfigError
from zero_middleware.events.conditions import parse_condition


def guard(gc):
    gc.zput("/request/status", 403)


@pytest.mark.parametrize(
    ("slip", "meant"),
    [
        *((slip, "secure") for slip in ("secur", "secrue", "security", "on_secure", "ecure")),
        *((slip, "requestBegin") for slip in ("requestBegins", "requestBgin", "before_request")),
        *(("requestEnded", "requestEnd"), ("logs", "log"), ("resolveHandler", "resolveHandlers")),
        *(("PSOT", "POST"), ("DELET", "DELETE"), ("on_get", "GET")),
    ],
)
def test_a_near_miss_of_an_event(site, slip, meant):
    with pytest.warns(UserWarning, match=f"did you mean '{meant}'") as caught:
        site.on(slip)(guard)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "event", ["login", "blog", "shop", "restart", "deleted", "posted", "requestSent", "stock"]
)
def test_an_event_of_ones_own(gc, event):
    gc.zpost("/config/handlers", {"events": event, "handler": lambda gc: "ran"})
    assert gc.fire(event) == ["ran"]


@pytest.mark.parametrize(
    ("slip", "meant"),
    [
        *(("pth", "path"), ("Path", "path"), ("methd", "method"), ("uri", "url")),
        *(("remote_addr", "remoteAddr"), ("query", "queryString"), ("params#q", "params/<name>")),
        *(("param/q", "params/q"), ("headers/Host", "headers/in/Host")),
        *(("header/in/Host", "headers/in/Host"), ("cookies/id", "cookies/in/id")),
    ],
)
def test_a_near_miss_of_a_request_key(site, slip, meant):
    with pytest.warns(UserWarning, match=f"did you mean /request/{meant}\\?"):
        site.on("secure", when=f"/user/x || !/request/{slip} =~ .*")(guard)


def test_a_method_in_lower_case(site):
    with pytest.warns(UserWarning, match="capitals"):
        site.on("secure", when="/request/method == post")(guard)


@pytest.mark.parametrize("key", ["user", "tenant/id", "role", "params/pth", "json#a"])
def test_a_request_key_of_ones_own(site, key):
    site.on("secure", when=f"!/request/{key}")(guard)
    assert site.visit().status_code == 403


class Forgetful:
    def on_secure(self):
        pass


def yields(gc):
    yield


@pytest.mark.parametrize(
    "handler",
    [lambda: None, lambda request, gc: None, lambda gc, *, role: None, Forgetful, yields],
)
def test_a_handler_that_could_not_run_is_refused(site, handler):
    with pytest.raises(ConfigError, match=r"take the context|yields"):
        site.on("secure")(handler)


def test_a_decorator_may_supply_the_other_arguments(site):
    def answer(gc, status):
        gc.zput("/request/status", status)

    site.on("secure", when="/request/path == /a")(wraps(answer)(lambda gc: answer(gc, 401)))
    site.on("secure", when="/request/path == /b")(partial(answer, status=402))
    assert [site.visit(path=path).status_code for path in ("/a", "/b")] == [401, 402]


@pytest.mark.parametrize(
    "pattern",
    ["a{99999999999}", "(" * 2000 + ")" * 2000, "[" * 300_000, "(?a)(?u)x", "'" + "\\'" * 300_000],
    ids=lambda text: text[:10],
)
def test_a_pattern_past_what_python_compiles(pattern):
    """At these sizes, a parser that took quadratic time would not finish."""
    with pytest.raises(ConfigError, match="the condition") as caught:
        parse_condition(f"/app/a =~ {pattern}", ["app"])
    assert len(str(caught.value)) < 1000


def test_a_condition_may_be_long(gc):
    gc.app.n = 4999
    condition = parse_condition(" || ".join(f"/app/n == {n}" for n in range(5000)), ["app"])
    assert condition(gc) == {}


PIECES = [
    *("/app/a", "/request/path", "/request/", "/", "#", "%", "==", "=~", "&&", "||", "!", " "),
    *("(", ")", "[", "]", "{", "}", "\\", "'", '"', "(?P<a>", "(?", "*", "9" * 12, "\0", "\n", "é"),
]


@settings(max_examples=400)
@given(st.sampled_from(["", "/app/a =~ ", "/app/a == "]), st.lists(st.sampled_from(PIECES)))
def test_any_condition_parses_or_is_a_config_error(start, pieces):
    with suppress(ConfigError), warnings.catch_warnings(action="ignore"):
        assert callable(parse_condition(start + "".join(pieces), ["app", "request"]))
