"""A tea shop in Flask, with its cart in /user."""

from flask import Flask, abort, redirect, render_template, request, url_for

import shop_common as shop
from shop_common import accounts
from zero_flask import Zero, conditional


def create_app(**settings):
    app = Flask(
        __name__, template_folder=shop.FOLDER / "templates", static_folder=shop.FOLDER / "static"
    )
    app.config["ZERO_CONFIG"] = {"/config/framework": "Flask"}
    app.config["ZERO_RECORD_DEVICES"] = True
    Zero(app, **settings)

    @app.get("/")
    def index():
        return render_template("index.html", **shop.storefront(request.gc))

    @app.post("/cart")
    def add_to_cart():
        item = request.gc.zget("/request/params/item")
        if item not in shop.PRODUCTS:
            abort(400)
        request.gc.zpost("/user/cart", [item])  # Atomic, however many tabs are adding.
        return redirect(url_for("index"), 303)

    @app.post("/cart/empty")
    def empty_cart():
        request.gc.zdelete("/user/cart")
        return redirect(url_for("index"), 303)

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
        if not accounts.sign_in(request.gc):
            return render_template("devices.html", error=accounts.BAD_NAME), 400
        return redirect(url_for("devices"), 303)

    @app.post("/sign-out")
    def sign_out():
        request.gc.logout()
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
