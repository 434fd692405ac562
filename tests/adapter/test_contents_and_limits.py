"""The session object holds its real contents, and refuses a value that is past a limit."""

import copy
import json

import orjson
import pytest

from zero_middleware import LimitExceeded

from .overlap import put

CONTENTS = {
    "small": {"cart": ["tea"]},
    "a large value": {"cart": ["tea"], "draft": "x" * 20_000},
    "many keys": {"cart": ["tea"], **{f"key {n}": n for n in range(200)}},
}
#: The first two read a dict's entries from C, and call none of its methods.
COPIERS = [
    lambda session: orjson.loads(orjson.dumps(session)),
    lambda session: dict(dict.items(session)),
    lambda session: json.loads(json.dumps(session)),
    lambda session: {**session},
    lambda session: dict(copy.deepcopy(session)),
]


@pytest.mark.parametrize("make_app", ["flask"], indirect=True)
@pytest.mark.parametrize("size", CONTENTS)
def test_an_encoder_sees_what_flasks_session_holds(start, jar, size):
    app, expected = start(), {"n": 0, **CONTENTS[size]}
    app.value(jar, put(**CONTENTS[size]))
    for copier in COPIERS:
        assert app.value(jar, lambda r, copier=copier: copier(r.session)) == expected

    def view(r):
        r.session["lang"] = "en"
        r.session["cart"].append("jam")
        r.session.pop("n", None)
        return [copier(r.session) for copier in COPIERS]

    expected = CONTENTS[size] | {"lang": "en", "cart": ["tea", "jam"]}
    assert app.value(jar, view, method="POST") == [expected] * len(COPIERS)


def test_a_request_that_ignores_the_session_makes_no_store_call(start, jar):
    app = start()
    app.store.calls.clear()
    app.value(jar, lambda r: None)
    assert app.store.calls == []


def nested(levels, width):
    value = []
    for _ in range(levels):
        value = [value] * width
    return value


def containing_itself():
    value = []
    value.append(value)
    return value


TOO_MUCH = {
    "too deep": lambda: nested(60, 1),
    "far too deep": lambda: nested(5000, 1),
    "contains itself": containing_itself,
    "doubles 40 times": lambda: nested(40, 2),
    "too large": lambda: "x" * 70_000,
}


@pytest.mark.parametrize("make_app", ["flask", "django"], indirect=True)
@pytest.mark.parametrize("case", TOO_MUCH)
@pytest.mark.parametrize("in_place", [False, True])
def test_a_value_past_a_limit_is_refused_and_the_old_one_stays(
    start, make_app, jar, case, in_place
):
    def view(r):
        if in_place:
            r.session["v"].append(TOO_MUCH[case]())
            r.session.modified = True
        else:
            r.session["v"] = TOO_MUCH[case]()

    raising = {"flask": "PROPAGATE_EXCEPTIONS", "django": "DEBUG_PROPAGATE_EXCEPTIONS"}
    app = start({raising[make_app.framework]: True}, max_depth=50, max_value_size="64 KiB")
    app.value(jar, put(v=["old"]))
    with pytest.raises(LimitExceeded, match="/user/v"):
        app.send(view, jar, method="POST")
    assert app.value(jar, lambda r: r.session["v"], method="POST") == ["old"]
    assert not app.store.waiters
