"""Each request brings its own view, in the environ or the ASGI scope."""

from django.contrib import admin
from django.urls import path, re_path


def view(request):
    return request.META["test.view"](request)


async def async_view(request):
    return await request.scope["test.view"](request)


urlpatterns = [
    path("site-admin/", admin.site.urls),
    path("async", async_view),
    re_path("", view),
]
