"""Sessions that cross a boundary: of releases, of frameworks, of serializers and of threads."""

import pickle
import re
import sqlite3
from collections import OrderedDict
from contextlib import ExitStack, closing
from fractions import Fraction

import pytest
from asgiref.sync import async_to_sync
from django.contrib.auth.models import User
from django.http import HttpResponse

from zero_middleware.stores import MemoryStore

from ..project.test_compatibility import FORMAT_1
from ..support.session_apps import DROP_IN, ONE_LINE, OUR_RULES, STOCK, DjangoApp, FlaskApp, Jar


class Pickles:
    dumps, loads = staticmethod(pickle.dumps), staticmethod(pickle.loads)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.mark.parametrize("mode", [OUR_RULES, DROP_IN])
def test_a_cookie_of_format_1_opens_and_its_next_id_is_short(mode, tmp_path, clock, stack):
    with closing(sqlite3.connect(tmp_path / "zero.db")) as db:
        db.executescript(FORMAT_1)
    store = f"sqlite:///{tmp_path}/zero.db"
    app = FlaskApp(mode, {"SECRET_KEY": None}, store=store, clock=clock, cookie_name="zsessionid")
    stack.callback(app.runtime.close)
    old = re.search(r"Cookie: (\S+)", FORMAT_1)[1]
    jar = Jar(clock, {"zsessionid": (old, None)})
    assert app.value(jar, lambda r: (r.session["cart"], r.session.sid)) == (["tea"], old)
    app.value(jar, lambda r: r.login(7))
    assert (len(old), len(jar["zsessionid"]), app.data(jar)) == (92, 40, {"cart": ["tea"]})
    assert app.data(Jar(clock, {"zsessionid": (old, None)})) == {}
    assert app.revoke_all(7) == 1


def test_a_session_that_flasks_login_owns_still_opens_in_django(clock, jar, stack):
    shared = {"store": MemoryStore(clock=clock), "clock": clock, "secret_key": "s"}
    flask, django = FlaskApp(ONE_LINE, **shared), DjangoApp(stack, ONE_LINE, **shared)
    flask.value(jar, lambda r: (r.login(7), r.gc.zput("/user/cart", ["tea"])))
    django.value(jar, lambda r: r.gc.zpost("/user/cart", ["cake"]))
    assert flask.value(jar, lambda r: r.gc.user.cart()) == ["tea", "cake"]
    django.value(jar, lambda r: r.login(8))
    assert [app.value(jar, lambda r: r.gc.user.cart()) for app in (flask, django)] == [None, None]


@pytest.mark.parametrize("mode", [STOCK, DROP_IN])
def test_a_serializer_of_the_projects_own_gives_its_own_types(mode, clock, jar, stack):
    config = {"SESSION_SERIALIZER": f"{__name__}.Pickles"}
    app = DjangoApp(stack, mode, config, store=MemoryStore(clock=clock), clock=clock)
    values = {"share": Fraction(1, 3), "pairs": OrderedDict(b=(1,)), "plain": {1: {2}}}
    app.value(jar, lambda r: r.session.update(values))
    assert repr(app.data(jar)) == repr(values)


def test_a_serializer_named_for_user_comes_before_the_frameworks(make_app, jar):
    app = make_app(DROP_IN, {"ZERO_CONFIG": {"/config/zoneSerializers": {"user": "msgpack"}}})
    app.value(jar, lambda r: r.session.update({"k": {1: {2}}}))
    assert app.data(jar) == {"k": {1: {2}}}


@pytest.mark.django_db
@pytest.mark.parametrize("awaits", [False, True])
def test_what_an_async_view_writes_is_its_users(client, settings, clock, awaits):
    async def write(request):
        put = request.gc.azput if awaits else request.gc.zput
        done = put("/user/address", "private")
        return HttpResponse(await done if awaits else done)

    def revoke(request):
        return HttpResponse(request.gc.sessions.revoke_all(user.pk))

    settings.ZERO_CLOCK = clock
    client.force_login(user := User.objects.create_user("first"))
    assert client.get("/", **{"test.view": async_to_sync(write)}).text == "True"
    assert client.get("/", **{"test.view": revoke}).text == "1"
