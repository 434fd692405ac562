"""Flask-Login, flashes and Flask-WTF, on Flask's own session and on ours."""

import dataclasses
from datetime import timedelta

import flask
import flask_login
import pytest
from flask import Flask, request, session
from flask_wtf.csrf import CSRFProtect, generate_csrf
from markupsafe import Markup

from zero_flask import Zero
from zero_middleware.stores import MemoryStore

from ..support.stores import CountingStore


class User(flask_login.UserMixin):
    def __init__(self, id):
        self.id = id


@pytest.fixture(params=[False, True], ids=["their session", "our session"])
def ours(request):
    return request.param


@pytest.fixture
def store(clock):
    return CountingStore(MemoryStore(clock=clock))


@pytest.fixture
def app(ours, store, clock):
    app = Flask(__name__)
    app.config.update(SECRET_KEY="s", TESTING=True)
    Zero(app, session=ours, store=store, clock=clock)
    flask_login.LoginManager(app).user_loader(User)
    app.route("/", methods=["GET", "POST"])(lambda: {"value": request.environ["test.view"]()})
    return app


@pytest.fixture
def client(app):
    return app.test_client()


def run(client, view, **options):
    return client.open("/", environ_overrides={"test.view": view}, **options).json["value"]


def log_in(id, **options):
    return lambda: flask_login.login_user(User(id), **options)


def add():
    return request.gc.zpost("/user/cart", ["tea"])


def state():
    tags = [each.user for each in request.gc.sessions.list()]
    return [flask_login.current_user.get_id(), request.gc.user.cart(), tags]


def test_a_login_renews_the_id_and_a_logout_ends_the_session(app, client):
    run(client, add)
    before = client.get_cookie("zsessionid").value
    run(client, log_in("7"))
    assert run(client, state) == ["7", ["tea"], ["7"]]
    (fixated := app.test_client()).set_cookie("zsessionid", before)
    assert run(fixated, state) == [None, None, []]
    run(client, flask_login.logout_user)
    assert run(client, state) == [None, None, []]


def test_a_login_as_someone_else_ends_the_session(client):
    for view in log_in("7"), add, log_in("8"):
        run(client, view)
    assert run(client, state) == ["8", None, ["8"]]


@pytest.mark.parametrize("ours", [False])
def test_a_session_that_starts_after_the_login_is_still_the_users(client, clock):
    run(client, log_in("7"))
    clock.advance(2000)
    run(client, add)
    assert run(client, state) == ["7", ["tea"], ["7"]]


def test_strong_protection_ends_the_session(app, client):
    app.config["SESSION_PROTECTION"] = "strong"
    for view in log_in("7"), add:
        run(client, view)
    run(client, lambda: flask_login.current_user.get_id(), headers={"User-Agent": "another"})
    assert run(client, state) == [None, None, []]


def test_remember_me_outlives_a_revocation_but_not_a_logout(app, client):
    for view in log_in("7", remember=True), add:
        run(client, view)
    with app.extensions["zero"].context() as gc:
        assert gc.sessions.revoke_all("7") == 1
    assert run(client, state)[:2] == ["7", None]
    run(client, flask_login.logout_user)
    assert client.get_cookie("remember_token") is None
    assert run(client, state) == [None, None, []]


def test_a_remembered_user_first_seen_in_a_stream(app, client):
    app.get("/stream", endpoint="stream")(
        lambda: flask.stream_template_string("{{ user.id }}", user=flask_login.current_user)
    )
    run(client, log_in("7", remember=True))
    for name in "session", "zsessionid":
        client.delete_cookie(name)
    assert client.get("/stream").text == "7"


def test_the_remember_hook_makes_no_session_and_no_store_call(app, client, store):
    assert "Set-Cookie" not in app.test_client().get("/static/missing").headers
    run(client, log_in("7"))
    store.calls.clear()
    assert "Set-Cookie" not in client.get("/static/missing").headers
    assert store.calls == []


class LazyText:
    """As Flask-Babel's."""

    def __html__(self):
        return "translated"


def test_flashes(client):
    run(client, lambda: [flask.flash(each) for each in (Markup("<b>"), "<i>", LazyText())])
    template = "{% for each in get_flashed_messages() %}{{ each }} {% endfor %}"
    shown = [run(client, lambda: flask.render_template_string(template)) for _ in "12"]
    assert shown == ["<b> &lt;i&gt; translated ", ""]


def test_csrf(app, client):
    CSRFProtect(app)
    token = run(client, generate_csrf)
    assert run(client, lambda: "posted", method="POST", data={"csrf_token": token}) == "posted"
    assert app.test_client().post("/", data={"csrf_token": token}).status_code == 400


def test_session_transaction(client):
    point = dataclasses.make_dataclass("Point", ["x"])(1)
    with client.session_transaction() as stored:
        stored.update(_user_id="7", items=[point])
    assert run(client, lambda: flask_login.current_user.get_id()) == "7"
    with client.session_transaction() as stored:
        stored["items"].append(2)
        stored.modified = True
    assert run(client, lambda: session["items"]) == [{"x": 1}, 2]


def test_flasks_own_settings_become_our_defaults(clock):
    app = Flask(__name__)
    app.config.update(
        SESSION_COOKIE_NAME="sid",
        SESSION_COOKIE_SECURE=True,
        PERMANENT_SESSION_LIFETIME=timedelta(days=2),
        ZERO_IDLE_TIMEOUT="1d",
    )
    Zero(app, session=True, store="memory://", clock=clock)

    @app.get("/<int:permanent>")
    def view(permanent):
        session["k"] = 1
        session.permanent = permanent
        return [session.new, request.gc.config.userZone.idleTimeout()]

    client = app.test_client()
    brief, lasting, again = (client.get(f"https://localhost/{each}") for each in "011")
    assert brief.json == [True, 86400]
    assert brief.headers["Set-Cookie"].startswith("sid=")
    assert "; Secure" in brief.headers["Set-Cookie"]
    assert "Max-Age" not in brief.headers["Set-Cookie"]
    assert "Max-Age=172800;" in lasting.headers["Set-Cookie"]
    assert "Set-Cookie" not in again.headers
