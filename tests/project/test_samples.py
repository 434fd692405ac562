import importlib
import json
import re
import sys
from datetime import timedelta

import pytest
from django.test import Client as DjangoClient
from flask.sessions import SecureCookieSessionInterface
from werkzeug.test import Client

import flask_shop
import guarded_site
from django_shop import settings as shop_settings
from shop_common import accounts

from ..support.processes import WebServer, free_port, python, serving, wait_for


@pytest.fixture(autouse=True)
def _store(monkeypatch):
    monkeypatch.setenv("ZERO_STORE", "memory://")


@pytest.fixture(params=["flask", "django"])
def new_client(request, settings):
    """Makes test clients, of the shop's framework's own kind, for one shop."""
    if request.param == "flask":
        return flask_shop.create_app().test_client
    names = "ROOT_URLCONF", "MIDDLEWARE", "TEMPLATES", "SESSION_ENGINE"
    for name in *names, *(each for each in dir(shop_settings) if each.startswith("ZERO_")):
        setattr(settings, name, getattr(shop_settings, name))
    return DjangoClient


@pytest.fixture
def shop(new_client):
    return new_client()


@pytest.fixture
def signed_in(new_client):
    def sign_in(name, browser=""):
        client = new_client()
        answer = client.post("/sign-in", data={"name": name}, headers={"User-Agent": browser})
        assert answer.headers["Location"] == "/devices"
        return client

    return sign_in


def revocable(client):
    return re.findall(r'name="id" value="(\w+)"', client.get("/devices").text)


def is_signed_in(client):
    return "Sign out" in client.get("/").text


def test_the_cart(shop):
    for item in "assam", "sencha", "assam":
        assert shop.post("/cart", data={"item": item}).status_code in (302, 303)
    assert shop.post("/cart", data={"item": "coffee"}).status_code == 400
    page = shop.get("/").text
    assert "2 \N{MULTIPLICATION SIGN} Assam" in page
    assert "€19" in page
    shop.post("/cart/empty")
    assert "Nothing yet" in shop.get("/").text


def test_the_cart_to_compare_with_is_the_same_view_in_flasks_own_cookie():
    app, stock = flask_shop.create_app(), flask_shop.on_flasks_own_session()
    assert app.view_functions["cart.add"] is stock.view_functions["cart.add"]
    client = app.test_client()
    client.post("/flask-own/cart", data={"item": "assam"})
    signer = SecureCookieSessionInterface().get_signing_serializer(stock)
    assert signer.loads(client.get_cookie("flask_own_session").value) == {"cart": {"assam": 1}}
    assert (client.get("/flask-own/cart").json, client.get("/cart").json) == ({"assam": 1}, {})


def test_the_product_editor(shop):
    def put(headers, **product):
        options = {"data": json.dumps(product), "content_type": "application/json"}
        return shop.put("/products/assam", headers=headers, **options)

    tag = shop.get("/products/assam").headers["ETag"]
    assert shop.get("/products/assam", headers={"If-None-Match": tag}).status_code == 304
    assert put({}, name="A", price=1).status_code == 428
    assert put({"If-Match": tag}, name="A", price="free").status_code == 400
    saved = put({"If-Match": tag}, name="<b>", price=9)
    assert put({"If-Match": tag}, name="Stale", price=1).status_code == 412
    assert shop.get("/products/assam").headers["ETag"] == saved.headers["ETag"] != tag
    assert "Edit &lt;b&gt;" in shop.get("/products/assam/edit").text
    assert shop.get("/products/coffee").status_code == 404


def test_signing_in_keeps_the_cart_and_signing_out_ends_it(shop):
    shop.post("/cart", data={"item": "assam"})
    assert "Any name will do" in shop.get("/devices").text
    shop.post("/sign-in", data={"name": " Ann "})
    assert "<bdi>Ann</bdi>" in shop.get("/devices").text
    assert "1 \N{MULTIPLICATION SIGN} Assam" in shop.get("/").text
    assert shop.get("/sign-out").status_code == 405
    assert is_signed_in(shop)
    shop.post("/sign-out")
    assert not is_signed_in(shop)
    assert "Nothing yet" in shop.get("/").text


@pytest.mark.parametrize("form", [{}, {"name": " "}, {"name": "n" * 41}])
def test_a_bad_name_is_refused(shop, form):
    answer = shop.post("/sign-in", data=form)
    assert answer.status_code == 400
    assert accounts.BAD_NAME in answer.text
    assert not is_signed_in(shop)


def test_the_devices_page_lists_this_users_sessions_with_this_one_first(signed_in):
    signed_in("Ann", "Mozilla/5.0 (iPhone; like Mac OS X) Safari/604.1")
    signed_in("Bob", "Mozilla/5.0 (Windows NT 10.0) Chrome/130.0 Safari/537.36 Edg/130.0")
    here = signed_in("Ann", "Mozilla/5.0 (X11; Linux x86_64) Firefox/133.0")
    signed_in("Ann")
    answer = here.get("/devices")
    assert "no-store" in answer.headers["Cache-Control"]
    rows = answer.text.split("<li>")[1:]
    names = [re.search("<h3>(.*)</h3>", row)[1] for row in rows]
    assert names == ["Firefox on Linux", "Unknown browser", "Safari on iPhone"]
    assert ["This device" in row for row in rows] == [True, False, False]
    lifetime = "In 14 days" if isinstance(here, DjangoClient) else "In 31 days"
    assert re.findall("<dd>(.*?)</dd>", rows[2]) == ["127.0.0.1", "A moment ago", lifetime]


def test_names_of_users_and_browsers_stay_text(signed_in):
    page = signed_in("<i>Ann", '"><img src=x>').get("/devices").text
    assert "&lt;i&gt;Ann" in page
    assert "&gt;&lt;img src=x&gt;" in page
    assert not re.search('<i>|<img|title="">', page)


def test_revoking_one_device_and_then_the_others(signed_in):
    here, first = signed_in("Ann"), signed_in("Ann")
    (id,) = revocable(here)
    clients = here, first, signed_in("Ann"), signed_in("Ann"), signed_in("Bob")
    here.post("/devices/revoke", data={"id": id})
    assert list(map(is_signed_in, clients)) == [True, False, True, True, True]
    here.post("/devices/revoke-others")
    assert list(map(is_signed_in, clients)) == [True, False, False, False, True]
    assert "No other devices" in here.get("/devices").text


def test_only_its_user_can_revoke_a_device(signed_in, new_client):
    here, other = signed_in("Ann"), signed_in("Ann")
    (id,) = revocable(here)
    for client in signed_in("Bob"), new_client():
        for form in {"id": id}, {"id": "../x"}, {}:
            assert client.post("/devices/revoke", data=form).headers["Location"] == "/devices"
        assert client.post("/devices/revoke-others").headers["Location"] == "/devices"
    assert is_signed_in(other)


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(-5, "a moment"), (119, "a moment"), (1799, "30 minutes"), (7200, "2 hours"), (6e5, "7 days")],
)
def test_lengths_of_time(seconds, words):
    assert accounts.span(timedelta(seconds=seconds)) == words


def test_the_cart_survives_a_restart_of_the_server(tmp_path):
    command = "flask --app flask_shop run --port {port}"
    store = f"sqlite:///{tmp_path}/zero.db"
    with serving(command, ZERO_STORE=store) as server:
        cookie = server.request("/cart?item=rooibos", "POST").cookie
    with serving(command, ZERO_STORE=store) as server:
        assert "1 \N{MULTIPLICATION SIGN} Rooibos" in server.request("/", cookie=cookie).text


def test_the_samples_without_django_need_only_the_demos_install():
    code = """if True:
        import sys
        sys.modules.update(dict.fromkeys(["django", "flask_login", "psycopg", "redis"]))
        import flask_shop, guarded_site, wsgi_counter
        from werkzeug.test import Client

        shop = Client(flask_shop.create_app())
        assert "This device" in shop.post("/sign-in?name=Ann", follow_redirects=True).text
        assert "Tea Club" in Client(guarded_site.create_app()).get("/index.html").text
        assert "Your visits: 1" in Client(wsgi_counter.app).get("/").text
    """
    with python(code, ZERO_STORE="memory://") as process:
        assert process.wait() == 0


def test_the_wsgi_counter_listens_on_the_given_port():
    port, code = free_port(), "import runpy; runpy.run_module('wsgi_counter', run_name='__main__')"
    with python(code, PORT=port, ZERO_STORE="memory://") as process:
        try:
            assert "Your visits: 1" in wait_for(lambda: WebServer(port, process).request("/")).text
        finally:
            process.kill()


def test_the_wsgi_counter(monkeypatch):
    monkeypatch.delitem(sys.modules, "wsgi_counter", raising=False)
    app = importlib.import_module("wsgi_counter").app
    Client(app).get("/")
    (client := Client(app)).get("/")
    assert client.get("/").text == "Your visits: 2. Everyone's: 3.\n"


def test_the_guarded_site(capsys):
    client = guarded_site.create_app().test_client()
    assert "Tea Club" in client.get("/index.html", buffered=True).text
    refused = client.get("/members/recipe.txt", auth=("me", "wrong"))
    assert refused.headers["WWW-Authenticate"] == 'Basic realm="Tea Club members"'
    assert "Warm" in client.get("/members/recipe.txt", auth=("me", "oolong"), buffered=True).text
    assert capsys.readouterr().out.splitlines() == [
        "GET '/index.html' 200",
        "GET '/members/recipe.txt' 401",
        "GET '/members/recipe.txt' 200",
    ]
