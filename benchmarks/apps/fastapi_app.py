"""The application in FastAPI, with a login written by hand. Every endpoint is a coroutine."""

import secrets
from urllib.parse import parse_qsl

import redis.asyncio
import starsessions
import uvloop
from fastapi import FastAPI, Request
from fastapi.responses import PlainTextResponse
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starsessions.stores.redis import RedisStore

import zero_starlette

from ..contenders import DICT
from . import views


class DictSessions:
    """The baseline: a cookie and a ``Vary`` header, and nothing encoded or sent anywhere."""

    def __init__(self, app):
        self.app, self.sessions = app, {}

    async def __call__(self, scope, receive, send):
        key = HTTPConnection(scope).cookies.get("session")
        scope["session"] = self.sessions.get(key, {})

        async def send_with_cookie(message):
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.add_vary_header("Cookie")
                if key is None:
                    self.sessions[new := secrets.token_urlsafe()] = scope["session"]
                    headers.append("Set-Cookie", f"session={new}; httponly")
            await send(message)

        await self.app(scope, receive, send_with_cookie)


def build(contender, place, logins, zero_settings):
    app = FastAPI(openapi_url=None, default_response_class=PlainTextResponse)

    @app.get("/page")
    async def page(request: Request):
        session = request.session
        return views.page(session, session.get("user_id"), session.get("messages", ()))

    @app.post("/form")
    async def form(request: Request):
        answer = await page(request)
        views.save_form(request.session, await _fields(request))
        return answer

    @app.post("/login")
    async def login(request: Request):
        fields = await _fields(request)
        request.session["user_id"] = fields["user"]
        views.save_form(request.session, fields)
        return "ok"

    @app.get("/fill")
    async def fill(request: Request):
        views.Mapping(request.session).fill(request.url.query + views.PADDING)
        return "ok"

    @app.get("/five")
    async def five(request: Request):
        return views.read(views.Mapping(request.session), views.KEYS)

    if contender.ours:
        app.add_middleware(zero_starlette.SessionMiddleware, views.SECRET_KEY, **zero_settings)
    elif contender.library == DICT:
        app.add_middleware(DictSessions)
    else:
        store = RedisStore(connection=redis.asyncio.Redis.from_url(place))
        app.add_middleware(starsessions.SessionAutoloadMiddleware)
        app.add_middleware(starsessions.SessionMiddleware, store=store, lifetime=14 * 86400)
    return _as_wsgi(app)


async def _fields(request):
    return dict(parse_qsl((await request.body()).decode()))


def _as_wsgi(app):
    """Runs each request on uvicorn's usual loop. The baseline pays for this too."""
    loop = uvloop.new_event_loop()

    def application(environ, start_response):
        scope = {
            "type": "http",
            "http_version": "1.1",
            "scheme": "http",
            "method": environ["REQUEST_METHOD"],
            "path": environ["PATH_INFO"],
            "query_string": environ["QUERY_STRING"].encode(),
            "headers": [
                (name[5:].lower().replace("_", "-").encode(), value.encode())
                for name, value in environ.items()
                if name.startswith("HTTP_")
            ],
        }
        sent = []

        async def receive():
            return {"type": "http.request", "body": environ["wsgi.input"].read()}

        async def send(message):
            sent.append(message)

        loop.run_until_complete(app(scope, receive, send))
        start, *parts = sent
        start_response(
            str(start["status"]), [(k.decode(), v.decode()) for k, v in start["headers"]]
        )
        return [part["body"] for part in parts]

    return application
