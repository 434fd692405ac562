import importlib
import json
import sys

import pytest
from werkzeug.test import Client

import flask_shop
import guarded_site
from django_shop import settings as shop_settings

from ..support.processes import serving


@pytest.fixture(autouse=True)
def _store(monkeypatch):
    monkeypatch.setenv("ZERO_STORE", "memory://")


@pytest.fixture(params=["flask", "django"])
def shop(request, settings):
    """The shop's framework's own test client."""
    if request.param == "flask":
        return flask_shop.create_app().test_client()
    for name in "ROOT_URLCONF", "MIDDLEWARE", "TEMPLATES", "ZERO_CONFIG":
        setattr(settings, name, getattr(shop_settings, name))
    return request.getfixturevalue("client")


def test_the_cart(shop):
    for item in "assam", "sencha", "assam":
        assert shop.post("/cart", data={"item": item}).status_code in (302, 303)
    assert shop.post("/cart", data={"item": "coffee"}).status_code == 400
    page = shop.get("/").text
    assert "2 \N{MULTIPLICATION SIGN} Assam" in page
    assert "€19" in page
    shop.post("/cart/empty")
    assert "Nothing yet" in shop.get("/").text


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


def test_the_cart_survives_a_restart_of_the_server(tmp_path):
    command = "flask --app flask_shop run --port {port}"
    store = f"sqlite:///{tmp_path}/zero.db"
    with serving(command, ZERO_STORE=store) as server:
        cookie = server.request("/cart?item=rooibos", "POST").cookie
    with serving(command, ZERO_STORE=store) as server:
        assert "1 \N{MULTIPLICATION SIGN} Rooibos" in server.request("/", cookie=cookie).text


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
