"""A tea shop in Flask, with its cart in /user."""

from flask import Flask, abort, redirect, render_template, request, url_for

import shop_common as shop
from zero_flask import Zero, conditional


def create_app(**settings):
    app = Flask(
        __name__, template_folder=shop.FOLDER / "templates", static_folder=shop.FOLDER / "static"
    )
    app.config["ZERO_CONFIG"] = {"/config/framework": "Flask"}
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

    return app
