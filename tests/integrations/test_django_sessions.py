"""django.contrib.auth on Django's own sessions and on ours, and the SessionBase contract."""

import asyncio
from datetime import timedelta

import pytest
from django.contrib import auth, messages
from django.contrib.auth.models import User
from django.contrib.sessions.backends.base import CreateError, UpdateError
from django.core.management import call_command
from django.http import HttpResponse
from django.test import Client
from django.utils import timezone
from django.utils.safestring import mark_safe
from django.utils.translation import gettext_lazy

from zero_django.project import ENGINE, get_runtime
from zero_django.sessions import SessionStore

pytestmark = pytest.mark.django_db


@pytest.fixture(autouse=True)
def _clock(settings, clock):
    settings.ZERO_CLOCK = clock


@pytest.fixture
def engine(settings):
    settings.SESSION_ENGINE = ENGINE


@pytest.fixture(params=["django.contrib.sessions.backends.db", ENGINE])
def either_engine(request, settings):
    settings.SESSION_ENGINE = request.param


@pytest.fixture
def users():
    return [User.objects.create_user(name) for name in ("first", "second")]


def run(client, view, **options):
    values = []
    wrapped = {"test.view": lambda request: values.append(view(request)) or HttpResponse()}
    client.response = client.get("/", **wrapped, **options)
    return values[0]


def log_in(user):
    return lambda request: auth.login(request, user)


def add(request):
    return request.gc.zpost("/user/cart", ["tea"])


def state(request):
    tags = [int(each.user) for each in request.gc.sessions.list()]
    return request.user.pk, request.gc.user.cart(), tags


@pytest.mark.usefixtures("either_engine")
class TestLogins:
    def test_a_login_renews_the_id_and_a_logout_ends_the_session(self, client, users):
        run(client, add)
        (fixated := Client()).cookies.update({k: v.copy() for k, v in client.cookies.items()})
        run(client, log_in(users[0]))
        assert run(client, state) == (users[0].pk, ["tea"], [users[0].pk])
        assert run(fixated, state) == (None, None, [])
        run(client, auth.logout)
        assert run(client, state) == (None, None, [])

    def test_a_login_as_someone_else_ends_the_session(self, client, users):
        for view in log_in(users[0]), add, log_in(users[1]):
            run(client, view)
        assert run(client, state) == (users[1].pk, None, [users[1].pk])

    def test_force_login_and_the_clients_session(self, client, users):
        client.force_login(users[0])
        run(client, add)
        assert run(client, state) == (users[0].pk, ["tea"], [users[0].pk])
        session = client.session
        session["k"] = 1
        session.save()
        run(client, lambda request: request.session.update({"j": request.session["k"] + 1}))
        assert client.session["j"] == 2
        client.logout()
        assert run(client, state) == (None, None, [])

    def test_a_login_by_an_earlier_middleware(self, client, users, settings):
        remote = "django.contrib.auth.middleware.RemoteUserMiddleware"
        settings.MIDDLEWARE = [*settings.MIDDLEWARE[:2], remote, *settings.MIDDLEWARE[2:]]
        settings.AUTHENTICATION_BACKENDS = ["django.contrib.auth.backends.RemoteUserBackend"]
        run(client, add, REMOTE_USER="first")
        assert run(client, state, REMOTE_USER="first") == (users[0].pk, ["tea"], [users[0].pk])
        assert run(client, state, REMOTE_USER="second") == (users[1].pk, None, [users[1].pk])

    def test_messages_kept_in_the_session(self, client, settings):
        settings.MESSAGE_STORAGE = "django.contrib.messages.storage.session.SessionStorage"
        for text in gettext_lazy("Yes"), mark_safe("<b>"):
            run(client, lambda request, text=text: messages.info(request, text))
        shown = [run(client, lambda r: [m.message for m in messages.get_messages(r)]) for _ in "12"]
        assert shown == [["Yes", "<b>"], []]


@pytest.mark.usefixtures("engine")
class TestEngine:
    def test_the_admin_and_a_revocation(self, client, admin_user, capsys):
        credentials = {"username": "admin", "password": "password", "next": "/site-admin/"}
        assert client.post("/site-admin/login/", credentials, follow=True).redirect_chain
        added = client.post("/site-admin/auth/group/add/", {"name": "staff"}, follow=True)
        assert b"was added successfully" in added.content
        call_command("zero", "revoke", str(admin_user.pk))
        assert "Revoked 1 session." in capsys.readouterr().out
        assert client.get("/site-admin/").status_code == 302

    def test_a_password_change_logs_out_the_other_browser_alone(self, client, users):
        other = Client()
        for each in client, other:
            each.force_login(users[0])

        def change(request):
            request.user.set_password("new")
            request.user.save()
            auth.update_session_auth_hash(request, request.user)

        run(client, change)
        assert (run(client, state)[0], run(other, state)[0]) == (users[0].pk, None)

    def test_djangos_own_settings_become_our_defaults(self, client, settings, clock):
        settings.SESSION_COOKIE_AGE, settings.SESSION_COOKIE_SAMESITE = 7200, "Strict"
        run(client, add)
        cookie = client.cookies["sessionid"]
        assert (list(client.cookies), cookie["max-age"]) == (["sessionid"], "7200")
        assert cookie["samesite"] == "Strict"
        clock.advance(7000)
        assert run(client, state)[1] == ["tea"]

    @pytest.mark.parametrize(
        ("expiry", "max_age", "lives"),
        [
            (60, "3600", False),
            (timedelta(seconds=60), "60", False),
            (0, "", True),
            (9999, "3600", True),
        ],
    )
    def test_set_expiry_can_only_shorten(self, client, clock, expiry, max_age, lives):
        run(client, lambda request: (add(request), request.session.set_expiry(expiry)))
        assert client.cookies["sessionid"]["max-age"] == max_age
        clock.advance(61)
        assert bool(run(client, state)[1]) is lives


@pytest.mark.usefixtures("engine")
class TestSessionBase:
    @pytest.fixture
    def session(self):
        return SessionStore()

    def test_flags(self, session):
        assert (session.accessed, session.modified, session.session_key) == (False, False, None)
        assert (session.get("k"), session.pop("k", 1), session.is_empty()) == (None, 1, True)
        assert (session.accessed, session.modified) == (True, False)
        session["k"] = gettext_lazy("Yes")
        assert (session.modified, session.is_empty(), session.has_key("k")) == (True, False, True)
        assert SessionStore(session.session_key).load() == {"k": "Yes"}

    def test_an_unknown_key_is_not_adopted(self):
        session = SessionStore("someunknownkey")
        assert (session.load(), session.session_key) == ({}, None)
        session.save()
        assert session.exists(session.session_key)
        assert not session.exists("someunknownkey")

    def test_cycle_key_clear_flush_and_delete(self, session):
        session["k"] = 1
        first = session.session_key
        session.cycle_key()
        second = session.session_key
        assert (session.exists(first), SessionStore(second)["k"]) == (False, 1)
        session.clear()
        assert (session.session_key, list(SessionStore(second).keys())) == (second, [])
        session.flush()
        assert (session.session_key, session.exists(second)) == (None, False)
        session.create()
        SessionStore().delete(session.session_key)
        assert not session.exists(session.session_key)

    def test_save_neither_resurrects_nor_overwrites(self, session):
        session["k"] = 1
        with pytest.raises(CreateError):
            SessionStore(session.session_key).save(must_create=True)
        SessionStore(session.session_key).delete()
        session["k"] = 2
        with pytest.raises(UpdateError):
            session.save()
        assert session.load() == {}

    def test_expiry_and_clear_expired(self, session, clock):
        clock.now = timezone.now().timestamp()
        session.set_expiry(at := timezone.now() + timedelta(seconds=30))
        assert session.get_expiry_date() == at
        clock.advance(31)
        call_command("clearsessions")
        assert not session.exists(session.session_key)
        assert get_runtime().store.purge(100) == 0

    def test_the_async_methods(self, session):
        async def use():
            await session.aset("a", 1)
            await session.aupdate({"b": [2]})
            (await session.asetdefault("b", None)).append(3)
            await session.asave()
            await session.acycle_key()
            other = SessionStore(session.session_key)
            assert await other.aload() == dict(await other.aitems()) == {"a": 1, "b": [2, 3]}
            assert (list(await other.akeys()), 1 in await other.avalues()) == (["a", "b"], True)
            assert (await other.apop("a"), await other.ahas_key("a")) == (1, False)
            await other.aset_test_cookie()
            assert await other.atest_cookie_worked()
            await other.adelete_test_cookie()
            await other.aset_expiry(60)
            assert await other.aget_expiry_age() == await other.aget("_session_expiry") == 60
            await other.aflush()
            return await session.aexists(session.session_key)

        assert asyncio.run(use()) is False
