from django.conf.urls.static import static
from django.urls import path

import shop_common

from . import views

urlpatterns = [
    path("", views.index, name="index"),
    path("cart", views.add_to_cart),
    path("cart/empty", views.empty_cart),
    path("products/<slug>", views.product),
    path("products/<slug>/edit", views.edit),
    path("sign-in", views.sign_in),
    path("sign-out", views.sign_out),
    path("devices", views.devices, name="devices"),
    path("devices/revoke", views.revoke),
    path("devices/revoke-others", views.revoke_others),
    *static("static/", document_root=shop_common.FOLDER / "static"),
]
