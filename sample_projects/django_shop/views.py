from django.core.exceptions import BadRequest
from django.http import Http404, JsonResponse
from django.shortcuts import redirect, render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_http_methods, require_POST

import shop_common as shop
from shop_common import accounts
from zero_django import conditional


def session_for_templates(request):
    """Flask gives its templates ``session``, and the two shops share theirs."""
    return {"session": request.session}


def index(request):
    storefront = shop.storefront(request.gc, request.session.get("cart", {}))
    return render(request, "index.html", storefront)


@require_POST
def add_to_cart(request):
    item = request.POST.get("item")
    if item not in shop.PRODUCTS:
        raise BadRequest("No such product.")
    cart = request.session.get("cart", {})
    cart[item] = cart.get(item, 0) + 1
    request.session["cart"] = cart
    return redirect("index")


@require_POST
def empty_cart(request):
    request.session["cart"] = {}
    return redirect("index")


def edit(request, slug):
    if slug not in shop.PRODUCTS:
        raise Http404
    return render(request, "edit.html", {"product": shop.product(request.gc, slug)})


@require_http_methods(["GET", "HEAD", "PUT"])
@conditional(
    etag=lambda request, slug: shop.product_tag(request.gc, slug),
    require=True,
    cache_control="no-cache",
)
def product(request, slug):
    gc = request.gc
    if slug not in shop.PRODUCTS:
        raise Http404
    if request.method != "PUT":
        return JsonResponse(shop.product(gc, slug))
    if not (fields := shop.valid_edit(gc.zget("/request/json"))):
        raise BadRequest("Expected a name and a price.")
    gc.zput(f"/app/products/{slug}", fields)
    return JsonResponse(shop.product(gc, slug), headers={"ETag": f'"{shop.product_tag(gc, slug)}"'})


@require_POST
def sign_in(request):
    if not accounts.sign_in(request.session, request.POST.get("name", "")):
        return render(request, "devices.html", {"error": accounts.BAD_NAME}, status=400)
    return redirect("devices")


@require_POST
def sign_out(request):
    request.session.flush()
    return redirect("index")


@never_cache
def devices(request):
    return render(request, "devices.html", {"devices": accounts.devices(request.gc)})


@require_POST
def revoke(request):
    request.gc.sessions.revoke(request.POST.get("id", ""))  # Only if it is this user's.
    return redirect("devices")


@require_POST
def revoke_others(request):
    request.gc.sessions.revoke_all(keep_current=True)
    return redirect("devices")
