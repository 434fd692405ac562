"""A Flask application's own session interface is never replaced in silence."""

from functools import wraps

import flask
import pytest
from cachelib import SimpleCache
from flask.sessions import SecureCookieSession, SecureCookieSessionInterface, SessionInterface
from flask_session.cachelib import CacheLibSessionInterface
from itsdangerous import URLSafeTimedSerializer

from zero_middleware import ConfigError

from ..support.session_apps import DROP_IN, OUR_RULES, STOCK, FlaskApp
from ..support.switching import add, cart


class InADict(SessionInterface):
    def __init__(self):
        self.sessions = {}

    def open_session(self, app, request):
        return SecureCookieSession(self.sessions.get(request.cookies.get("session"), {}))

    def save_session(self, app, session, response):
        self.sessions[key := f"key-{len(self.sessions)}"] = dict(session)
        response.set_cookie("session", key)


class OwnSigner(SecureCookieSessionInterface):
    def get_signing_serializer(self, app):
        return URLSafeTimedSerializer("another secret")


class OwnClass(SecureCookieSessionInterface):
    class session_class(SecureCookieSession):
        pass


class Decorated(SecureCookieSessionInterface):
    @wraps(SecureCookieSessionInterface.save_session)
    def save_session(self, *args):
        return super().save_session(*args)


class OwnReads(CacheLibSessionInterface):
    def __init__(self):
        super().__init__(client=SimpleCache())

    def _retrieve_session_data(self, store_id):
        return super()._retrieve_session_data(store_id)


class OwnDomain(SecureCookieSessionInterface):
    def get_cookie_domain(self, app):
        return "shop.test"


def having(interface):
    return lambda app: setattr(app, "session_interface", interface)


KINDS = {
    InADict: "open_session",
    OwnSigner: "get_signing_serializer",
    OwnClass: "session_class",
    Decorated: "save_session",
    OwnReads: "_retrieve_session_data",
}


@pytest.mark.parametrize("mode", [DROP_IN, OUR_RULES])
@pytest.mark.parametrize(("kind", "name"), KINDS.items())
def test_a_warning_names_what_is_no_longer_used(kind, name, mode, caplog):
    FlaskApp(mode, before=having(kind()), store="memory://")
    (record,) = caplog.records
    assert kind.__name__ in record.message
    assert name in record.message


@pytest.mark.parametrize("kind", KINDS)
def test_its_sessions_are_migrated(kind, jar):
    interface = kind()
    FlaskApp(STOCK, before=having(interface)).value(jar, add("tea"))
    app = FlaskApp(DROP_IN, before=having(interface), store="memory://", previous_sessions=True)
    app.value(jar, add("jam"))
    assert app.value(jar, cart) == ["tea", "jam"]


@pytest.mark.parametrize("kind", KINDS)
def test_one_that_comes_after_our_line_stays_with_a_warning(kind, jar, caplog):
    app = FlaskApp(DROP_IN, store="memory://")
    app.app.session_interface = interface = kind()
    app.value(jar, add("tea"))
    assert FlaskApp(STOCK, before=having(interface)).value(jar, cart) == ["tea"]
    assert f"set up {kind.__name__} first" in caplog.text


@pytest.mark.parametrize("mode", [DROP_IN, OUR_RULES])
def test_its_rules_for_the_cookie_hold_or_are_warned_of(mode, caplog):
    app = FlaskApp(mode, before=having(OwnDomain()), store="memory://")
    holds = app.send(add("tea")).cookies[app.cookie_name]["domain"] == "shop.test"
    assert (holds, "get_cookie_domain" in caplog.text) == (mode == DROP_IN, mode == OUR_RULES)


@pytest.mark.parametrize("mode", [DROP_IN, OUR_RULES])
def test_flasks_and_flask_sessions_own_go_without_a_word(mode, caplog):
    for interface in flask.Flask.session_interface, CacheLibSessionInterface(client=SimpleCache()):
        FlaskApp(mode, before=having(interface), store="memory://")
    assert caplog.records == []


def test_keep_previous_refuses_one_that_it_cannot_write_to():
    options = {"store": "memory://", "previous_sessions": True, "keep_previous": True}
    with pytest.raises(ConfigError, match="not with InADict"):
        FlaskApp(DROP_IN, before=having(InADict()), **options)
