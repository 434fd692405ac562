"""Django's logins among password changes, sockets, impersonation and other middleware."""

import sys
from types import ModuleType

import pytest
from asgiref.sync import async_to_sync, sync_to_async
from channels.auth import AuthMiddlewareStack, get_user
from django.conf import settings
from django.contrib import auth
from django.contrib.auth.models import User
from django.contrib.sessions.backends.base import UpdateError
from django.contrib.sessions.middleware import SessionMiddleware
from django.core import checks
from django.core.signals import request_finished, request_started
from django.db import close_old_connections
from django.http import HttpResponse
from django.test import AsyncClient, override_settings
from werkzeug.datastructures import Headers

from ..support.logins import logged_in, meanwhile, only_django, put, who
from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, STOCK, Answer, Backend, Jar

pytestmark = only_django
OURS = pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])

# Password changes


@pytest.fixture
def passwords(monkeypatch):
    """Stands for the users' table: by id, the passwords that have been changed."""

    def get_user(backend, id):
        user = User(pk=id, username=str(id), password=table.get(id, "first"))
        user.save = lambda **options: None
        return user

    async def aget_user(backend, id):
        return get_user(backend, id)

    table = {}
    monkeypatch.setattr(Backend, "get_user", get_user)
    monkeypatch.setattr(Backend, "aget_user", aget_user, raising=False)
    return table


def send_async(view, jar):
    """As ``App.send``, under ASGI. The view is a coroutine function that takes the request."""
    values = []

    async def run(request):
        values.append(await view(request))
        return HttpResponse()

    client = AsyncClient()
    client.cookies.load(jar.live)
    scope = {"path": "/async", "headers": [], "query_string": "", "test.view": run}
    response = async_to_sync(client.request)(**scope)
    for signal in request_started, request_finished:  # The client has connected it again.
        signal.disconnect(close_old_connections)
    lines = [("Set-Cookie", each.OutputString()) for each in response.cookies.values()]
    return Answer(values[0], response.status_code, Headers(lines))


def poller(app, is_async):
    """Sends a request that reads the session, calls ``between``, and then checks the user."""

    def poll(jar, between=lambda: None):
        async def view(request):
            await request.session.aget("basket")
            await sync_to_async(between, thread_sensitive=False)()
            return (await request.auser()).pk

        if is_async:
            return send_async(view, jar)
        return app.send(lambda r: (r.session.get("basket"), between(), r.user())[2], jar)

    return poll


POINTS = ["before", "password saved", "key cycled", "hash updated", "answered"]


def change_password(app, jar, passwords, clock, at):
    """``at`` is called with each of ``POINTS``."""

    def view(r):
        user, cycle_key = r.request.user, r.session.cycle_key
        assert user.pk == 1
        at("before")
        user.password = passwords[1] = "second"
        at("password saved")
        r.session.cycle_key = lambda: (cycle_key(), at("key cycled"))
        auth.update_session_auth_hash(r.request, user)
        at("hash updated")

    answer = app.send(view, jar, method="POST")
    at("answered")
    clock.advance(11)
    return answer


@OURS
@pytest.mark.parametrize("is_async", [False, True], ids=["sync", "async"])
@pytest.mark.parametrize("point", POINTS)
def test_a_poll_at_any_point_of_a_password_change(
    make_app, jar, clock, passwords, mode, is_async, point
):
    def at(reached):
        if reached == point:
            polls.append(meanwhile(poller(app, is_async), jar))

    app, polls = make_app(mode), []
    app.value(logged_in(app, jar), put(basket=[1]))
    elsewhere = logged_in(app, Jar(clock))
    changed = change_password(app, jar, passwords, clock, at)
    assert (changed.status, polls[0].status) == (200, 200)
    for answers in (changed, *polls), (*polls, changed):
        browser = jar.copy()
        for answer in answers:
            browser.receive(answer)
        assert app.value(browser, lambda r: (r.user(), r.session.get("basket"))) == ("1", [1])
    assert (app.value(jar, who), app.value(elsewhere, who)) == (None, None)


@OURS
@pytest.mark.parametrize("is_async", [False, True], ids=["sync", "async"])
@pytest.mark.parametrize("seconds", [0, 1200])
def test_a_poll_that_has_read_the_old_hash(
    make_app, jar, clock, passwords, mode, is_async, seconds
):
    def change():
        jar.receive(meanwhile(change_password, app, jar, passwords, clock, lambda point: None))
        clock.advance(seconds)

    app = make_app(mode)
    answer = jar.receive(poller(app, is_async)(logged_in(app, jar).copy(), change))
    assert answer.status == 200
    assert app.value(jar, who) == "1"


@OURS
@pytest.mark.parametrize("is_async", [False, True], ids=["sync", "async"])
@pytest.mark.parametrize("has_user", [False, True], ids=["user unread", "user read"])
def test_a_logout_that_a_password_change_overtakes_counts(
    make_app, jar, clock, passwords, mode, is_async, has_user
):
    def change():
        jar.receive(meanwhile(change_password, app, jar, passwords, clock, lambda point: None))

    def log_out(r):
        r.user() if has_user else r.session.get("basket")
        change()
        r.logout()

    async def log_out_async(request):
        await (request.auser() if has_user else request.session.aget("basket"))
        await sync_to_async(change, thread_sensitive=False)()
        await auth.alogout(request)

    app = make_app(mode)
    old = logged_in(app, jar).copy()
    send_async(log_out_async, old) if is_async else app.send(log_out, old)
    assert app.value(jar, who) is None


@OURS
@pytest.mark.parametrize("point", POINTS[:4])
def test_a_password_change_does_not_undo_a_revocation(make_app, jar, clock, passwords, mode, point):
    def at(reached):
        if reached == point:
            assert meanwhile(app.revoke_all, 1) == 1

    app = make_app(mode)
    jar.receive(change_password(app, logged_in(app, jar), passwords, clock, at))
    assert app.value(jar, who) is None


# A logout is seen


def store_of(key):
    return sys.modules[settings.SESSION_ENGINE].SessionStore(key)


@pytest.mark.parametrize("mode", [STOCK, OUR_RULES, DROP_IN])
@pytest.mark.parametrize("how", ["save", "asave"])
@pytest.mark.parametrize("end", [lambda r: r.logout(), lambda r: r.login(2)], ids=["out", "other"])
def test_saving_an_ended_session_raises_though_nothing_changed(make_app, jar, mode, how, end):
    app = make_app(mode)
    store = store_of(logged_in(app, jar)["sessionid"])
    save = store.save if how == "save" else async_to_sync(store.asave)
    assert store[auth.SESSION_KEY] == "1"
    save()
    app.value(jar, end)
    with pytest.raises(UpdateError):
        save()


@pytest.mark.parametrize("mode", [STOCK, DROP_IN])
def test_so_does_saving_it_in_a_view(make_app, jar, mode):
    def view(r):
        r.user()
        meanwhile(app.value, jar, lambda r: r.logout())
        try:
            r.session.save()
        except UpdateError:
            return "refused"

    app = make_app(mode)
    assert app.send(view, logged_in(app, jar)).value == "refused"


@pytest.mark.django_db(transaction=True)  # Channels tidies the connections around each call.
@pytest.mark.parametrize("mode", [STOCK, OUR_RULES, DROP_IN])
@pytest.mark.parametrize("end", ["logout", "other user", "password"])
@pytest.mark.parametrize("reload", ["drop the cache", "load"])
def test_a_socket_that_reloads_finds_its_session_gone(
    make_app, jar, clock, passwords, mode, end, reload
):
    async def consumer(scope, receive, send):
        return scope

    def is_open():
        if reload == "load":
            return bool(scope["session"].load()), scope["session"].session_key is not None
        del scope["session"]._session_cache
        return async_to_sync(get_user)(scope).is_authenticated, "basket" in scope["session"]

    app = make_app(mode)
    app.value(logged_in(app, jar), put(basket=[1]))
    scope = {"type": "websocket", "headers": [(b"cookie", jar.header.encode())]}
    scope = async_to_sync(AuthMiddlewareStack(consumer))(scope, None, None)
    logged_in(app, jar)  # The same user's login leaves the socket alone.
    assert is_open() == (True, True)
    if end == "password":
        jar.receive(change_password(app, jar, passwords, clock, lambda point: None))
    else:
        app.value(jar, lambda r: r.logout() if end == "logout" else r.login(2))
    assert is_open() == (False, False)
    assert app.value(jar, who) == {"logout": None, "other user": "2", "password": "1"}[end]


# Acting as a user


@pytest.mark.django_db
@pytest.mark.parametrize("mode", [ONE_LINE, OUR_RULES, DROP_IN])
def test_django_hijack_ends_no_session_of_the_user(make_app, clock, mode):
    from hijack.views import AcquireUserView, ReleaseUserView

    def post(view, jar, **data):
        def call(r):
            r.request._dont_enforce_csrf_checks = True
            return view.as_view()(r.request).status_code

        clock.advance(100)
        assert app.value(jar, call, method="POST", data=data) == 302

    def log_in(user):
        app.value(jar := Jar(clock), lambda r: auth.login(r.request, user))
        return jar

    def name(jar):
        return app.value(jar, lambda r: (r.request.user.username, len(r.gc.sessions.list()) > 0))

    backends = {"AUTHENTICATION_BACKENDS": ["django.contrib.auth.backends.ModelBackend"]}
    app = make_app(mode, backends, max_user_sessions=1)
    zoe, root = User.objects.create_user("zoe"), User.objects.create_superuser("root")
    hers, admins = log_in(zoe), log_in(root)
    post(AcquireUserView, admins, user_pk=zoe.pk)
    assert name(hers) == name(admins) == ("zoe", True)
    clock.advance(100)
    hers, earlier = log_in(zoe), hers
    assert (name(hers), name(admins), name(earlier)[1]) == (("zoe", True), ("zoe", True), False)
    post(ReleaseUserView, admins)
    assert (name(hers), name(admins)) == (("zoe", True), ("root", True))


# Subclasses of SessionMiddleware


class OwnResponse(SessionMiddleware):
    """Sends the cookie after each save, as a copy of Django's method does."""

    def process_response(self, request, response):
        if request.session.is_empty():
            if "sessionid" in request.COOKIES:
                response.delete_cookie("sessionid")
        elif request.session.modified:
            try:
                request.session.save()
            except UpdateError:
                return HttpResponse(status=400)
            response.set_cookie("sessionid", request.session.session_key)
        return response


class AfterDjangos(SessionMiddleware):
    def process_response(self, request, response):
        response = super().process_response(request, response)
        if key := request.session.session_key:
            response.set_cookie("sessionid", key, samesite="Strict")
        return response


class OwnRequest(SessionMiddleware):
    def process_request(self, request):
        key = request.headers.get("X-Key") or request.COOKIES.get("sessionid")
        request.session = self.SessionStore(key)


class OwnBoth(OwnRequest, OwnResponse):
    pass


@pytest.fixture(params=[OwnResponse, AfterDjangos, OwnRequest, OwnBoth])
def with_subclass(request, make_app):
    def make(mode):
        make_app(mode)
        ours = f"{__name__}.{request.param.__name__}"
        listed = [ours if "SessionMiddleware" in each else each for each in settings.MIDDLEWARE]
        return make_app(mode, {"MIDDLEWARE": listed})

    return make


@pytest.mark.parametrize("mode", [STOCK, OUR_RULES, DROP_IN])
def test_a_subclass_logs_in_and_out(with_subclass, jar, mode):
    app = with_subclass(mode)
    app.value(jar, put(basket=[1]), method="POST")
    planted = jar.copy()
    logged_in(app, jar)
    assert app.value(jar, lambda r: (r.user(), r.session["basket"])) == ("1", [1])
    assert app.value(planted, who) is None
    copy = jar.copy()
    app.value(jar, lambda r: r.logout(), method="POST")
    assert (app.value(copy, who), jar.live) == (None, {})


@OURS
@pytest.mark.parametrize("ending", [put(seen=1), who], ids=["writes", "reads"])
@pytest.mark.parametrize("when", ["read before", "read after", "arrived after"])
def test_a_subclass_cannot_send_an_old_key_again(with_subclass, jar, mode, ending, when):
    def slow(r):
        if when == "read before":
            r.session.get("basket")
        if when != "arrived after":
            meanwhile(app.value, jar, lambda r: r.login(1))
        ending(r)

    app = with_subclass(mode)
    app.value(jar, put(basket=[1]))
    old = jar.copy()
    if when == "arrived after":
        logged_in(app, jar)
    assert jar.receive(app.send(slow, old)).status in (200, 400)
    assert app.value(jar, who) == "1"


@pytest.mark.parametrize("with_subclass", [OwnRequest, OwnBoth], indirect=True)
@pytest.mark.parametrize("mode", [STOCK, OUR_RULES, DROP_IN])
def test_a_subclass_may_take_the_key_from_elsewhere(with_subclass, jar, mode):
    app = with_subclass(mode)
    headers = {"X-Key": logged_in(app, jar)["sessionid"]}
    assert app.send(lambda r: (put(a=1)(r), r.user())[1], headers=headers).value == "1"
    assert app.data(jar) == {"a": 1}


# Middleware that needs its own engine


@pytest.mark.parametrize("mode", [ONE_LINE, OUR_RULES, DROP_IN])
@pytest.mark.parametrize("listed", ["theirs", "a subclass", "one that fails to import"])
@pytest.mark.parametrize(
    ("package", "name"),
    [("user_sessions", "django-user-sessions"), ("qsessions", "django-qsessions")],
)
def test_a_check_names_it(make_app, monkeypatch, mode, listed, package, name):
    path = f"{package}.middleware.SessionMiddleware"
    theirs = type("SessionMiddleware", (), {"__module__": f"{package}.middleware"})
    module = ModuleType("stand_in")
    module.SessionMiddleware, module.Mine = theirs, type("Mine", (theirs,), {})
    monkeypatch.setitem(sys.modules, "stand_in", module)
    monkeypatch.setitem(sys.modules, theirs.__module__, None if "fails" in listed else module)
    path = "stand_in.Mine" if listed == "a subclass" else path
    make_app(mode)
    with override_settings(MIDDLEWARE=[path, "zero_django.ZeroMiddleware"]):
        errors = [each.msg for each in checks.run_checks(tags=["zero"]) if each.is_serious()]
    assert [name in each and path in each for each in errors] == [True] * (mode != ONE_LINE)
