"""What the command line says to someone who is new to it, and what it never prints."""

import json
from importlib.metadata import version

import pytest
from django.core.management import CommandError, call_command
from django.test import override_settings

from zero_middleware import cli, quote

from ..support.sites import FlaskSite

WITH_PASSWORD = "redis://:hunter2@127.0.0.1:1/0"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("flag", ["-h", "--help"])
def test_help_needs_no_store_and_no_good_settings(zero, tmp_path, flag):
    for command in [], *([name] for name in cli.main.commands):
        assert zero(*command, flag, store=None, env={"ZERO_MAX_DEPTH": "x"}).startswith("Usage:")
    assert list(tmp_path.iterdir()) == []


def test_version_and_help_in_each_form(zero, capsys):
    expected = f"zero-middleware {version('zero-middleware')}\n"
    runner = FlaskSite(store="memory://").app.test_cli_runner()
    assert zero("--version", store=None) == runner.invoke(args="zero --version").output == expected
    assert runner.invoke(args="zero delete -h").output.startswith("Usage:")
    with override_settings(ZERO_MAX_DEPTH="x"):
        call_command("zero", "delete", "-h")
        assert capsys.readouterr().out.startswith("Usage:")
        with pytest.raises(CommandError, match="ZERO_MAX_DEPTH"):
            call_command("zero", "list")


@pytest.mark.parametrize("text", ["-3 hours", "-s", "-h"])
def test_text_may_look_like_an_option(zero, text):
    zero("put", "/app/k", text, "--text")
    assert json.loads(zero("get", "/app/k")) == text


@pytest.mark.parametrize(
    ("args", "status", "fix"),
    [
        (["list", "--store", WITH_PASSWORD], 2, "--store goes before the command"),
        (["put", "/app/k", "1", "-s", WITH_PASSWORD], 2, "--store goes before the command"),
        (["put", "/app/k", f"--store={WITH_PASSWORD}"], 2, "--store goes before the command"),
        (["dump", "-n", "shop"], 2, "--namespace goes before the command"),
        (["--session", "1", "get", "/user/k"], 2, "--session goes after the command"),
        (["get", "/user/k"], 1, "add --session ID"),
        (["put", "/user/k", "1"], 1, "add --session ID"),
        (["delete", "/user/k"], 1, "add --session ID"),
        (["list", "/user"], 1, "add --session ID"),
        (["dump", "/user"], 1, "add --session ID"),
        (["get", "/request/path"], 1, "only during a request"),
        (["-n", "a b", "list"], 1, "namespace"),
        (["-c", "missing.config", "list"], 1, "missing.config"),
    ],
)
def test_one_line_gives_the_fix(zero, args, status, fix):
    (line,) = zero(*args, store="memory://", status=status).splitlines()
    assert fix in line


def test_an_applications_commands_take_no_store():
    runner = FlaskSite(store="memory://").app.test_cli_runner()
    for args in ["--store", WITH_PASSWORD, "list"], ["list", "--store", WITH_PASSWORD]:
        (line,) = runner.invoke(args=["zero", *args]).output.splitlines()
        assert "application's settings" in line
        with pytest.raises(CommandError, match="application's settings"):
            call_command("zero", *args)


def test_a_warning_is_one_line(zero):
    output = zero("list", "/app", store="memory://", env={"ZERO_NAMESPCE": "x"})
    assert output == "Warning: ZERO_NAMESPCE is not a setting; did you mean ZERO_NAMESPACE?\n"


@pytest.mark.parametrize(
    ("args", "status"),
    [
        ([WITH_PASSWORD, "list"], 2),
        (["list", "/app", WITH_PASSWORD], 2),
        (["list", WITH_PASSWORD], 1),
        (["-n", WITH_PASSWORD, "list"], 1),
        (["-c", WITH_PASSWORD, "list"], 1),
        (["import", WITH_PASSWORD], 2),
        (["export", WITH_PASSWORD], 1),
        (["get", "/config/store"], 0),
        (["dump", "/config"], 0),
    ],
)
def test_no_password_is_printed(zero, args, status):
    assert "hunter2" not in zero(*args, store=WITH_PASSWORD, status=status)


def test_no_second_store_is_started_beside_a_flask_applications(zero, tmp_path):
    (tmp_path / "instance").mkdir()
    zero("put", "/app/k", "1", store="sqlite:///instance/zero.sqlite3")
    for args in ["put", "/app/k", "2"], ["get", "/app/k"], ["import", "-"], ["check"]:
        assert "flask zero" in zero(*args, store=None, status=2)
    assert not (tmp_path / "zero.sqlite3").exists()
    zero("put", "/app/k", "2", store="sqlite:///zero.sqlite3")
    assert "flask zero" in zero("get", "/app/k", store=None)


def test_check_and_schema_need_no_file(zero, tmp_path):
    assert "CREATE" in zero("schema", store=None)
    assert list(tmp_path.iterdir()) == []
    assert "0 errors" in zero("check", store=None)


def test_starting_the_default_store_is_announced(zero):
    assert "Starting a new store" in zero("put", "/app/k", "1", store=None)
    assert zero("put", "/app/k", "2", store=None) == ""


def test_control_characters_are_escaped_and_read_back(zero, site):
    text = "é\x1b[2J\x9b2J\x7f\u202e\r"
    site.visit(lambda gc: (gc.zput(f"/app/{quote(text)}", text), gc.login(text)))
    uri = zero("list", "/app").strip()
    assert json.loads(zero("get", uri)) == text
    outputs = [
        *(uri, zero("get", uri), zero("dump", "/app"), zero("sessions")),
        zero("get", f"/app/missing{text}", status=1),
        zero("list", "/app", text, status=2),
        zero(
            *("import", "-"),
            input=json.dumps({"format": "zero-middleware-export", "version": text}),
            status=1,
        ),
    ]
    assert all("é" in each and each.replace("\n", "").isprintable() for each in outputs)
