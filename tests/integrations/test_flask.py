"""What is Flask's own: its contexts, hooks, templates, views and test client."""

import asyncio
import gc as collector
import inspect
import weakref

import flask
import pytest
from flask import Flask, request
from flask.views import MethodView
from werkzeug.middleware.proxy_fix import ProxyFix

from zero_flask import Zero, conditional, etag
from zero_middleware import ConfigError, StoreError, current_gc, get_gc, zget, zput


@pytest.fixture
def app(tmp_path):
    app = Flask(__name__, instance_path=str(tmp_path / "instance"))
    zero = Zero(app, lock_timeout=0)
    yield app
    zero.close()


def test_the_one_line_keeps_its_store_in_the_instance_folder(app, tmp_path):
    with app.extensions["zero"].context() as gc:
        gc.app.k = 1
    assert (tmp_path / "instance" / "zero.sqlite3").exists()
    with pytest.raises(ConfigError, match="already"):
        Zero(app)


def test_settings_come_from_the_config_and_keywords_win(monkeypatch):
    monkeypatch.setenv("ZERO_NAMESPACE", "environment")
    app = Flask(__name__)
    app.config.update(ZERO_NAMESPACE="config", ZERO_LOCK_TIMEOUT=1, ZERO_STORE="memory://")
    with Zero(app, lock_timeout=2).context() as gc:
        assert (gc.config.namespace(), gc.config.lockTimeout()) == ("config", 2)


def test_one_extension_serves_each_app_of_a_factory_apart():
    zero = Zero(store="memory://")
    zero.on("start")(lambda gc: gc.zpost("/app/starts", [1]))
    apps = [Flask(__name__), Flask(__name__)]
    for app in apps:
        zero.init_app(app)
        app.test_client().get("/")
    with pytest.raises(ConfigError, match="several applications"):
        zero.context()
    for app in apps:
        with app.app_context(), zero.context() as gc:
            assert gc.app.starts() == [1]


def test_a_secret_key_set_later_is_honoured_with_its_fallbacks(app):
    app.get("/")(lambda: str(request.gc.update("/user/n", lambda n: n + 1, 0)))
    client = app.test_client()
    app.secret_key = "first"
    assert client.get("/").text == "1"
    app.config.update(SECRET_KEY="second", SECRET_KEY_FALLBACKS=["first"])
    assert client.get("/").text == "2"
    app.config.update(SECRET_KEY_FALLBACKS=None)
    assert client.get("/").text == "1"


def test_hooks_and_error_handlers(app):
    def note(step):
        request.gc.zpost("/user/steps", [step])

    app.before_request(lambda: note("before"))
    app.after_request(lambda response: note("after") or response)
    app.teardown_request(lambda error: note("teardown"))
    app.errorhandler(404)(lambda error: note("error") or (request.gc.user.steps(), 404))
    client = app.test_client()
    client.get("/")
    assert client.get("/").json == ["before", "error", "after", "teardown", "before", "error"]


def test_a_store_error_gets_the_apps_own_503_page_wherever_it_is_raised(app):
    def fail(response=None):
        raise StoreError("down")

    app.get("/")(fail)
    app.get("/late", endpoint="late")(lambda: flask.after_this_request(fail) and "fine")
    app.errorhandler(503)(lambda error: ("back soon", 503))
    assert app.test_client().get("/").text == "back soon"
    assert app.test_client().get("/late").status_code == 503


def test_templates(app):
    template = (
        "{{ request.gc.user.name }} {{ request.gc.user.name() }} {{ request.gc['/user/name'] }}"
        " {% for item in request.gc.user.cart %}{{ item }}{% endfor %}"
        " {{ request.gc.user.cart | length }} {{ request.gc.app.prices['tea'] }}"
        " [{{ request.gc.user.missing }}{% if request.gc.user.missing %}!{% endif %}]"
    )
    with app.test_request_context():
        request.gc.zputs("/user", {"name": "<b>", "cart": ["a", "b"]})
        zput("/app/prices", {"tea": 3})
        assert flask.render_template_string(template) == "&lt;b&gt; " * 3 + "ab 2 3 []"


def test_test_request_context(app):
    with app.test_request_context("/a?p=1", method="POST", data={"p": "2"}):
        assert get_gc() is get_gc(request) is request.gc
        assert zget("/request/params/p#*") == ["1", "2"]
        request.gc.zpost("/app#lock", "/")
    assert not current_gc
    with app.extensions["zero"].context() as gc:
        assert gc.zpost("/app#lock", "/")


def test_the_context_outlives_the_request_in_a_client_block(app):
    app.post("/")(
        lambda: str((zput("/user/k", 1), zput("/request/mine", zget("/request/params/p"))))
    )
    with app.test_client() as client:
        client.post("/", data={"p": "1"})
        assert (request.gc.user.k(), request.form["p"]) == (1, "1")
        assert (request.gc.request.mine(), request.gc.request.params.p()) == ("1", "1")


def test_a_request_is_freed_without_the_cycle_collector(app):
    requests = []

    @app.get("/")
    def view():
        requests.append(weakref.ref(request._get_current_object()))
        requests.append(weakref.ref(request.gc._scope))
        return str((zput("/user/k", 1), zget("/request/path"), zget("/app/k")))

    collector.disable()
    try:
        app.test_client().get("/")
        assert [each() for each in requests] == [None, None]
    finally:
        collector.enable()


def test_stream_with_context(app):
    @app.get("/")
    @flask.stream_with_context
    def stream():
        yield request.gc["/request/params/p"]
        yield zget("/request/params/p")

    assert app.test_client().get("/?p=a").text == "aa"


def test_flasks_own_limits_apply(app):
    app.config["MAX_CONTENT_LENGTH"] = 5
    app.post("/<key>")(lambda key: str(request.gc.zget(f"/request/{key.replace('.', '/')}")))
    for key in "body", "params.p":
        assert app.test_client().post(f"/{key}", data={"p": "too long"}).status_code == 413


def test_secure_sees_the_path_that_flask_routes_on():
    def strip_version(environ, start_response):
        return inner({**environ, "PATH_INFO": environ["PATH_INFO"][3:]}, start_response)

    app = Flask(__name__)
    inner, app.wsgi_app = ProxyFix(app.wsgi_app), strip_version
    zero = Zero(app, store="memory://")
    app.get("/admin")(lambda: "private")

    @zero.on("secure", when="/request/path == /admin")
    def guard(gc):
        gc.zputs("/request", {"status": 403, "output": gc["/request/scheme"]})

    for path in "/v1/admin", "/v1//admin":
        response = app.test_client().get(path, headers={"X-Forwarded-Proto": "https"})
        assert (response.status_code, response.text) == (403, "https")


def test_an_async_view(app):
    async def version(name):
        return name

    @app.route("/<name>", methods=["GET", "PUT"])
    @conditional(etag=version)
    async def view(name):
        gc = request.gc
        await asyncio.gather(*(gc.azput(f"/user/{key}", 1) for key in "abc"))
        async with gc.lock("/user/a"):
            return await gc.azlist("/user", False)

    client = app.test_client()
    assert inspect.iscoroutinefunction(view)
    assert client.put("/x", headers={"If-Match": '"x"'}).json == ["a", "b", "c"]
    assert client.put("/x", headers={"If-Match": '"y"'}).status_code == 412
    assert client.get("/x").headers["ETag"] == '"x"'


def test_the_etag_shorthand_with_async_functions(app):
    @app.get("/bare")
    @etag
    async def bare():
        return "body"

    async def version():
        return "v1"

    app.get("/tagged", endpoint="tagged")(etag(version)(lambda: "body"))
    assert len(app.test_client().get("/bare").headers["ETag"]) == 34
    assert app.test_client().get("/tagged").headers["ETag"] == '"v1"'


def test_class_based_views(app):
    class Item(MethodView):
        def get(self, id):
            return {"id": id}

    class Listed(Item):
        decorators = [etag(lambda id: id)]

    class Method(Item):
        get = etag(lambda self, id: id)(Item.get)

    @conditional(etag=lambda self, id: id)
    class Whole(Item):
        pass

    for view in Listed, Method, Whole:
        app.add_url_rule(f"/{view.__name__}/<id>", view_func=view.as_view(view.__name__))
    for view in Listed, Method, Whole:
        statuses = [
            app.test_client().get(f"/{view.__name__}/{id}", headers={"If-None-Match": '"7"'})
            for id in (7, 8)
        ]
        assert [each.status_code for each in statuses] == [304, 200]
