"""A tea shop's API in FastAPI, with its cart in request.session. Try it at /docs."""

from fastapi import FastAPI, HTTPException, Request

from shop_common import PRODUCTS
from zero_starlette import SessionMiddleware
from zero_starlette.fastapi import Context

app = FastAPI(title="Zero Tea")
app.add_middleware(SessionMiddleware, record_devices=True, exclude=["/docs", "/openapi.json"])


@app.get("/cart")
async def cart(request: Request) -> list[str]:
    return request.session.get("cart", [])


@app.post("/cart/{item}")
async def add_to_cart(item: str, request: Request) -> list[str]:
    if item not in PRODUCTS:
        raise HTTPException(404, f"We have {', '.join(PRODUCTS)}.")
    # A session's POSTs take turns, so this loses nothing however many tabs are adding.
    request.session["cart"] = [*request.session.get("cart", []), item]
    return request.session["cart"]


@app.post("/sign-in")
async def sign_in(name: str, request: Request) -> None:
    request.session["user_id"] = name  # A login, so the session gets a new id.


@app.post("/sign-out")
async def sign_out(request: Request) -> None:
    request.session.clear()


@app.get("/devices")
async def devices(gc: Context) -> list[str | None]:
    return [each.user_agent for each in await gc.sessions.alist()]


@app.post("/devices/revoke-others")
async def revoke_others(gc: Context) -> int:
    return await gc.sessions.arevoke_all(keep_current=True)
