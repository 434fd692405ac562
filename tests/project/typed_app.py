"""User-style code for strict mypy. An ``ignore`` that is not needed is an error there."""

from typing import assert_type

from django.http import HttpRequest, HttpResponse
from flask import Flask, request

import zero_django
from zero_flask import Zero, conditional, etag
from zero_middleware import GlobalContext, SessionInfo, current_gc, get_gc

app = Flask(__name__)
zero = Zero(app)


@zero.on("secure", when="/request/path =~ /admin(/.*)?")
def guard(gc: GlobalContext) -> None:
    gc.request.status = 403


def version(id: int) -> str | None:
    return None


@app.get("/<int:id>")
@etag(version)
def item(id: int) -> dict[str, int]:
    with get_gc(request).lock("/app/n", timeout=1):
        return {"n": current_gc.update("/app/n", lambda n: int(n) + 1, default=0)}


@app.get("/page")
@etag
def page() -> str:
    return "text"


@conditional(etag=version, require=True)
def other(id: int) -> bytes:
    return b""


@zero_django.etag
async def view(request: HttpRequest) -> HttpResponse:
    gc = get_gc(request)
    async with gc.lock("/user"):
        assert_type(await gc.sessions.alist(), list[SessionInfo])
    return HttpResponse()


def misuse() -> None:
    assert_type(item(1), dict[str, int])
    assert_type(page(), str)
    other("1")  # type: ignore[arg-type]
    current_gc.zget(7)  # type: ignore[arg-type]
    view(1)  # type: ignore[arg-type, unused-coroutine]
