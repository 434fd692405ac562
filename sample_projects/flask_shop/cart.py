"""The cart: ordinary Flask views, which know nothing of where the session is kept."""

from flask import Blueprint, abort, redirect, request, session

from shop_common import PRODUCTS

views = Blueprint("cart", __name__)


@views.post("/cart")
def add():
    item = request.values.get("item")
    if item not in PRODUCTS:
        abort(400)
    cart = session.get("cart", {})
    cart[item] = cart.get(item, 0) + 1
    session["cart"] = cart
    return redirect(f"{request.script_root}/", 303)


@views.post("/cart/empty")
def empty():
    session["cart"] = {}
    return redirect(f"{request.script_root}/", 303)


@views.get("/cart")
def contents():
    return session.get("cart", {}), {"Cache-Control": "no-store"}
