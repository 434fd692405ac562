"""A tea shop in Flask, on the drop-in."""

from flask import Flask, abort, redirect, render_template, request, session, url_for
from werkzeug.middleware.dispatcher import DispatcherMiddleware

import shop_common as shop
from shop_common import accounts
from zero_flask import Zero, conditional

from . import cart

SECRET_KEY = "not secret: for this sample only"


def on_flasks_own_session():
    """The same cart without ``Zero``, to compare with."""
    app = Flask(__name__)
    app.config.update(SECRET_KEY=SECRET_KEY, SESSION_COOKIE_NAME="flask_own_session")
    app.register_blueprint(cart.views)
    return app


def create_app(**settings):
    app = Flask(
        __name__, template_folder=shop.FOLDER / "templates", static_folder=shop.FOLDER / "static"
    )
    app.config["SECRET_KEY"] = SECRET_KEY
    app.config["ZERO_CONFIG"] = {"/config/framework": "Flask"}
    app.config["ZERO_RECORD_DEVICES"] = True
    Zero(app, session="drop-in", **settings)
    app.register_blueprint(cart.views)
    app.wsgi_app = DispatcherMiddleware(app.wsgi_app, {"/flask-own": on_flasks_own_session()})

    @app.get("/")
    def index():
        storefront = shop.storefront(request.gc, session.get("cart", {}))
        return render_template("index.html", has_race=True, **storefront)

    @app.get("/products/<slug>/edit")
    def edit(slug):
        return render_template("edit.html", product=shop.product(request.gc, slug) or abort(404))

    @app.route("/products/<slug>", methods=["GET", "PUT"])
    @conditional(
        etag=lambda slug: shop.product_tag(request.gc, slug), require=True, cache_control="no-cache"
    )
    def product(slug):
        gc = request.gc
        if slug not in shop.PRODUCTS:
            abort(404)
        if request.method != "PUT":
            return shop.product(gc, slug)
        gc.zput(f"/app/products/{slug}", shop.valid_edit(gc.zget("/request/json")) or abort(400))
        return shop.product(gc, slug), {"ETag": f'"{shop.product_tag(gc, slug)}"'}

    @app.post("/sign-in")
    def sign_in():
        if not accounts.sign_in(session, request.values.get("name", "")):
            return render_template("devices.html", error=accounts.BAD_NAME), 400
        return redirect(url_for("devices"), 303)

    @app.post("/sign-out")
    def sign_out():
        session.clear()
        return redirect(url_for("index"), 303)

    @app.get("/devices")
    def devices():
        page = render_template("devices.html", devices=accounts.devices(request.gc))
        return page, {"Cache-Control": "no-store"}

    @app.post("/devices/revoke")
    def revoke():
        request.gc.sessions.revoke(request.form.get("id", ""))  # Only if it is this user's.
        return redirect(url_for("devices"), 303)

    @app.post("/devices/revoke-others")
    def revoke_others():
        request.gc.sessions.revoke_all(keep_current=True)
        return redirect(url_for("devices"), 303)

    return app
