import json
import re
import warnings
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zero_middleware import ConfigError, ZeroMiddleware
from zero_middleware.config.settings import KEYS
from zero_middleware.config.spelling import REGISTRIES
from zero_middleware.types import Command, TypeHandler
from zero_middleware.zones import MemoryZone

TEXT = """\
# The shop
/config/name = "Café #1"   # not part of the name
/config/list = [1,
    # between the lines
    2]
/config/list += [3]
/config/list+=4
/config/map += {"a": 1}
/config/map += {
    "b": "${/config/name} has ${/config/list#0}, $${HOME} and $5"
}
/config/map#c = null
"""
EXPECTED = {
    "name": "Café #1",
    "list": [1, 2, 3, 4],
    "map": {"a": 1, "b": "Café #1 has 1, ${HOME} and $5", "c": None},
}


@pytest.fixture
def load(tmp_path):
    def load(data, *keys, **settings):
        file = tmp_path / "zero.config"
        file.write_bytes(data if isinstance(data, bytes) else data.encode())
        with ZeroMiddleware(None, store="memory://", config_file=file, **settings).context() as gc:
            return {key: gc[f"/config/{key}"] for key in keys}

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", " \t\xa0\n\n  "])
def test_a_file_reads_the_same_however_it_was_saved(load, encoding, ending):
    assert load(TEXT.replace("\n", ending).encode(encoding), *EXPECTED) == EXPECTED


def test_the_environment_stays_text(load, monkeypatch):
    monkeypatch.setenv("GREETING", 'a "quote", a \\ and ${OTHER}')
    assert load('/config/k = ["${GREETING}"]', "k") == {"k": ['a "quote", a \\ and ${OTHER}']}


def test_includes_are_relative_to_the_including_file(load, tmp_path):
    (tmp_path / "more").mkdir()
    (tmp_path / "more" / "a.config").write_text('/config/k += ["a"]\n@include "b.config"')
    (tmp_path / "more" / "b.config").write_text('/config/k += ["b"]')
    text = '@include "more/a.config"\n@include "more/b.config"\n/config/k += ["${/config/root}"]'
    assert load(text, "k") == {"k": ["a", "b", "b", str(tmp_path)]}


def test_an_include_cycle_is_refused(load, tmp_path):
    (tmp_path / "other.config").write_text('\n@include "zero.config"')
    with pytest.raises(ConfigError, match=r"other\.config, line 2: .*cycle.*zero\.config -> "):
        load('@include "other.config"')


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("name = 1", 2, "expected '/config/key = JSON'"),
        ("/app/k = 1", 2, "not a key under /config"),
        ("/config/k/ = 1", 2, "name is empty"),
        ("/config/k = [1,\n2,\n}", 4, "not valid JSON"),
        ("/config/k = [1,\n", 2, "not valid JSON"),
        ("/config/k =\n", 2, "not valid JSON"),
        ("/config/k = 'single'", 2, "not valid JSON"),
        ("/config/k = 1 2", 2, "more follows"),
        ("/config/k = NaN", 2, "not JSON"),
        ("/config/k = " + "[" * 100_000, 2, "nested too deeply"),
        ("/config/k += 1", 2, "+= [value]"),
        ("/config/k = 1\n/config/k += 1", 3, "cannot post"),
        ('/config/k = "${NO_SUCH_VARIABLE}"', 2, "NO_SUCH_VARIABLE"),
        ('/config/k = "${/config/later}"', 2, "/config/later is not set"),
        ('@include "missing.config"', 2, "missing.config"),
        ("@include 7", 2, "double quotes"),
        ('/config/k = "caf\xe9"'.encode("latin-1"), 2, "save the file as UTF-8"),
        ('/config/lockTimeout = "soon"', 2, "expected seconds"),
        ('/config/handlers += {"events": "GET", "handler": "no.such:thing"}', 2, "no.such"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_give_file_line_and_cause(load, text, line, cause):
    data = b"# first\n" + (text if isinstance(text, bytes) else text.encode())
    with pytest.raises(ConfigError, match=rf"zero\.config, line {line}\b.*{re.escape(cause)}"):
        load(data)


class GetHandler:
    def on_get(self, gc):
        gc["/request/output"].write("handled")


class OwnCommands(TypeHandler):
    pass


def test_project_zeros_examples_load_with_python_names(load):
    text = f"""
/config/handlers += [{{
   "events" : "GET",
   "handler" : "{__name__}:GetHandler",
   "conditions" : "/request/path =~ /foo(/.*)?"
}}]
/config/handlers += [{{
   "events" : "resolveHandlers",
   "handler" : "zero_middleware.handlers:FileServer",
   "conditions" : "/event/resolvingEvent =~ (GET|POST|DELETE|PUT)"
}}]
/config/zoneHandlers += {{
   "user" : "zero_middleware.zones:MemoryZone"
}}
/config/handlers += {{
   "events" : "requestEnd",
   "handler" : "zero_middleware.handlers:deactivate",
   "instanceData" : {{ "zoneName" : "user" }}
}}
/config/typeHandlers += {{
   "zero_middleware.types:Command" : "{__name__}:OwnCommands"
}}
"""
    code = {"/config/handlers": [{"events": "log", "handler": print}]}
    config = load(text, "handlers", "zoneHandlers", "typeHandlers", config=code)
    events = [entry["events"] for entry in config["handlers"]]
    assert events == ["GET", "resolveHandlers", "requestEnd", "log"]
    assert config["zoneHandlers"]["user"].endswith(MemoryZone.__name__)
    assert config["zoneHandlers"]["tmp"] is MemoryZone
    assert Command in config["typeHandlers"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('/config/a = "' + '\\"' * 500_000, "not valid JSON"),
        ("\r" * 1_000_000 + "x", "line 1000001"),
        (
            '/config/a = "' + "x" * 500_000 + '"\n/config/b = "' + "${/config/a}" * 10**5 + '"',
            "over",
        ),
        ('@include "a\\u0000b"', "no config_file can be called"),
        ('/config/typeHandlers += {"os:environ": "builtins:object"}', "must map a type"),
        ("/config/maxDepth = " + "9" * 5000, "digits"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_hostile_input_is_refused(load, text, cause):
    """At these sizes, a reader that took quadratic time would not finish."""
    with pytest.raises(ConfigError, match=cause):
        load(text)


def test_includes_cannot_double_without_end(load, tmp_path):
    for number in range(25):
        (tmp_path / f"{number}").write_text(f'@include "{number + 1}"\n' * 2)
    (tmp_path / "25").touch()
    with pytest.raises(ConfigError, match="over 1000 files"):
        load('@include "0"')


def test_a_module_that_fails_to_load_is_a_config_error(load, tmp_path, monkeypatch):
    (tmp_path / "half_written.py").write_text("def guard(")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ConfigError, match=r"line 1.*cannot import 'half_written:guard'"):
        load('/config/handlers += {"events": "secure", "handler": "half_written:guard"}')


WORDS = ["", "k", "events", "handler", "conditions", "app", "json", "builtins:dict", "${/config/k}"]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(WORDS) | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=4,
)
STATEMENT = st.builds(
    "/config/{}{} {} {}".format,
    st.sampled_from(["k", "root", *REGISTRIES, *sorted(set(KEYS.values()) - {"store"})]),
    st.sampled_from(["", "", "#0", "#k"]),
    st.sampled_from(["=", "+="]),
    JSON.map(json.dumps),
)


@settings(max_examples=250)
@given(st.lists(STATEMENT, max_size=3), st.integers(0, 80), st.just(b"") | st.binary(max_size=4))
def test_any_file_loads_or_is_a_config_error(load, statements, position, damage):
    data = "\n".join(statements).encode()
    with suppress(ConfigError), warnings.catch_warnings(action="ignore"):
        assert load(data[:position] + damage + data[position:], "store") == {"store": "memory://"}
