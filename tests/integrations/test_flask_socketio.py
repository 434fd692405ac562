"""Flask-SocketIO, over its long-polling transport, so each handshake takes the real path."""

import json
from types import SimpleNamespace

import flask
import flask_login
import pytest
from cachelib import SimpleCache
from flask_session import Session
from flask_socketio import SocketIO
from werkzeug.test import Client

from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, STOCK, FlaskApp, Person


class Socket:
    def __init__(self, site, jar):
        self._site, self._headers = site, {"Cookie": jar.header}
        self._client = Client(site.app.wsgi, use_cookies=False)
        self._url = "/socket.io/?EIO=4&transport=polling"
        self._url += "&sid=" + json.loads(self._ask("GET")[1:])["sid"]
        self._ask("POST", "40")
        assert self._ask("GET").startswith("40")

    def _ask(self, method, data=None):
        options = {"method": method, "data": data, "headers": self._headers, "buffered": True}
        answer = self._client.open(self._url, **options)
        assert answer.status_code == 200
        return answer.text

    def run(self, handler):
        """What ``handler`` returns in an event."""
        results = []
        self._site.io.on_event("run", lambda: results.append(handler()))
        self._ask("POST", '42["run"]')
        if self._site.errors:
            raise self._site.errors.pop()
        return results[0]


@pytest.fixture(params=["SocketIO first", "Zero first"])
def make(request, clock):
    """With ``STOCK``, the session is Flask-Session's, for which ``manage_session`` is meant."""

    def make(mode, manage_session=False):
        io = SocketIO(manage_session=manage_session, async_mode="threading", async_handlers=False)

        def before(app):
            if mode == STOCK:
                app.config.update(SESSION_TYPE="cachelib", SESSION_CACHELIB=SimpleCache())
                Session(app)
            if request.param == "SocketIO first":
                io.init_app(app)

        site = SimpleNamespace(io=io, errors=[])
        site.app = FlaskApp(mode, before=before, store="memory://", clock=clock)
        if request.param == "Zero first":
            io.init_app(site.app.app)
        io.on_error_default(site.errors.append)
        io.server.eio.start_background_task = lambda *args: None  # No threads to send pings.
        return site.app, lambda jar: Socket(site, jar)

    return make


server_side = pytest.mark.parametrize("mode", [STOCK, DROP_IN, OUR_RULES])
all_of_ours = pytest.mark.parametrize("mode", [DROP_IN, OUR_RULES, ONE_LINE])
either_way = pytest.mark.parametrize("manage_session", [True, False])


def user():
    return flask_login.current_user.get_id()


def cart():
    return flask.session.get("cart")


@server_side
def test_events_and_requests_see_each_others_changes(make, jar, mode):
    app, connect = make(mode)
    app.value(jar, lambda r: r.session.update(cart="tea"))
    socket = connect(jar)
    assert socket.run(cart) == "tea"
    app.value(jar, lambda r: r.session.update(cart="rice"))
    assert socket.run(cart) == "rice"
    socket.run(lambda: flask.session.update(note="hot"))
    assert app.data(jar) == {"cart": "rice", "note": "hot"}


@server_side
def test_a_socket_does_not_outlive_a_logout(make, jar, mode):
    app, connect = make(mode)
    app.value(jar, lambda r: r.login(7))
    socket = connect(jar)
    assert socket.run(user) == "7"
    app.value(jar, lambda r: r.logout())
    assert socket.run(user) is None


@server_side
def test_a_login_in_an_event_keeps_the_browsers_session(make, jar, mode):
    app, connect = make(mode)
    app.value(jar, lambda r: r.session.update(cart="tea"))
    socket = connect(jar)
    socket.run(lambda: flask_login.login_user(Person("7")))
    assert socket.run(user) == app.value(jar, lambda r: r.user()) == "7"
    assert app.data(jar) == {"cart": "tea"}


@server_side
def test_a_logout_in_an_event_logs_the_browser_out(make, jar, mode):
    app, connect = make(mode)
    app.value(jar, lambda r: r.login(7))
    socket = connect(jar)
    socket.run(flask_login.logout_user)
    assert socket.run(user) is None
    assert app.value(jar, lambda r: r.user()) is None


@pytest.mark.parametrize("mode", [DROP_IN, OUR_RULES])
def test_a_session_that_an_event_starts_is_its_sockets_alone(make, jar, mode):
    app, connect = make(mode)
    socket, other = connect(jar), connect(jar)
    socket.run(lambda: flask.session.update(cart="tea"))
    assert (socket.run(cart), other.run(cart), app.data(jar)) == ("tea", None, {})


@pytest.mark.parametrize("mode", [STOCK, DROP_IN, OUR_RULES, ONE_LINE])
def test_a_managed_session_is_a_copy(make, jar, mode):
    app, connect = make(mode, manage_session=True)
    app.value(jar, lambda r: r.session.update(cart=["tea"]))
    socket = connect(jar)
    socket.run(lambda: cart().append("rice"))
    socket.run(lambda: flask_login.login_user(Person("7")))
    assert (socket.run(cart), socket.run(user)) == (["tea", "rice"], "7")
    assert app.data(jar) == {"cart": ["tea"]}
    assert app.value(jar, lambda r: r.user()) is None


@pytest.mark.parametrize("mode", [STOCK, DROP_IN])
def test_a_logout_in_a_managed_session_leaves_the_browser_logged_in(make, jar, mode):
    app, connect = make(mode, manage_session=True)
    app.value(jar, lambda r: r.login(7))
    socket = connect(jar)
    socket.run(flask_login.logout_user)
    assert (socket.run(user), app.value(jar, lambda r: r.user())) == (None, "7")


@all_of_ours
@either_way
def test_each_event_reads_the_user_zone_afresh(make, jar, mode, manage_session):
    def count():
        return flask.request.gc.zget("/user/count")

    app, connect = make(mode, manage_session)
    app.value(jar, lambda r: (r.login(7), r.gc.zput("/user/count", 1)))
    socket = connect(jar)
    assert socket.run(count) == 1
    app.value(jar, lambda r: r.gc.zput("/user/count", 2))
    assert socket.run(count) == 2
    assert app.revoke_all("7") == 1
    assert socket.run(count) is None


@all_of_ours
@either_way
def test_a_login_in_an_event_keeps_the_user_zone(make, jar, mode, manage_session):
    app, connect = make(mode, manage_session)
    app.value(jar, lambda r: r.gc.zput("/user/count", 1))
    connect(jar).run(lambda: flask_login.login_user(Person("7")))
    assert app.value(jar, lambda r: r.gc.zget("/user/count")) == 1
