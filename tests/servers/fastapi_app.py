"""A FastAPI app with a counter and an OAuth login, and the provider that it logs in against."""

import asyncio
import os
from base64 import urlsafe_b64encode
from hashlib import sha256
from urllib.parse import parse_qs, urlencode

from authlib.integrations.starlette_client import OAuth, OAuthError
from fastapi import FastAPI, HTTPException, Request, WebSocket
from fastapi.responses import RedirectResponse

from zero_starlette import SessionMiddleware

app = FastAPI()
app.add_middleware(SessionMiddleware, secret_key="s" * 32, exclude="/provider")


@app.get("/session")
async def show(request: Request):
    return request.session


@app.get("/worker")
async def worker():
    return os.getpid()


@app.post("/count/async")
async def count_async(request: Request):
    before = request.session.get("n", 0)
    await asyncio.sleep(0)
    request.session["n"] = before + 1


@app.post("/count/def")
def count(request: Request):
    request.session["n"] = request.session.get("n", 0) + 1


@app.websocket("/socket")
async def talk(socket: WebSocket):
    await socket.accept()
    await socket.send_json(socket.session)
    await socket.close()


# The client


def provider(request):
    base = f"{request.base_url}provider"
    return OAuth().register(
        "local",
        client_id="shop",
        client_secret="secret",
        authorize_url=f"{base}/authorize",
        access_token_url=f"{base}/token",
        client_kwargs={"code_challenge_method": "S256", "trust_env": False},
    )


@app.get("/login")
async def login(request: Request):
    return await provider(request).authorize_redirect(request, request.url_for("callback"))


@app.get("/callback")
async def callback(request: Request):
    try:
        token = await provider(request).authorize_access_token(request)
    except OAuthError as error:
        raise HTTPException(400, error.error) from None
    request.session["user"] = {"sub": token["sub"]}
    return RedirectResponse("/session")


# The provider. Its code is the PKCE challenge, so the client must have kept the verifier.


@app.get("/provider/authorize")
async def authorize(redirect_uri: str, state: str, code_challenge: str):
    return RedirectResponse(f"{redirect_uri}?{urlencode({'state': state, 'code': code_challenge})}")


@app.post("/provider/token")
async def token(request: Request):
    form = parse_qs(await request.body())
    challenge = urlsafe_b64encode(sha256(form[b"code_verifier"][0]).digest()).rstrip(b"=")
    if form[b"code"] != [challenge]:
        raise HTTPException(400)
    return {"access_token": "token", "token_type": "bearer", "sub": "ann"}
