"""The ASGI middleware."""

from collections.abc import Iterable
from typing import Any, Literal

from starlette.datastructures import Secret
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from zero_middleware import ConfigError
from zero_middleware.adapter import in_thread

from .connection import Connection
from .extension import Zero
from .rules import TWO_WEEKS, Options
from .sessions import StarletteSession


class SessionMiddleware:
    """Starlette's ``SessionMiddleware``, with the session in a store and ``request.state.gc``.

    It takes Starlette's arguments, and our settings as further keywords.

    :param exclude: Paths that skip the session, each with all that is below it.
    :param zero: A ``Zero`` that has been given all the other arguments.
    """

    def __init__(
        self,
        app: ASGIApp | None = None,
        /,
        secret_key: str | Secret | None = None,
        session_cookie: str = "session",
        max_age: int | None = TWO_WEEKS,
        path: str = "/",
        same_site: Literal["lax", "strict", "none"] = "lax",
        https_only: bool = False,
        domain: str | None = None,
        partitioned: bool = False,
        *,
        exclude: str | Iterable[str] = (),
        zero: Zero | None = None,
        **settings: Any,
    ) -> None:
        # Beside ``**settings``, mypy accepts ``app`` only by position. Starlette takes either.
        self.app: ASGIApp = settings.pop("app", app)
        options = Options(session_cookie, max_age, path, same_site, https_only, domain, partitioned)
        if zero is None:
            zero = Zero(secret_key, exclude=exclude, **options._asdict(), **settings)
        elif secret_key or exclude or settings or options != Options():
            raise ConfigError("with zero=, give every other argument to Zero(...)")
        self.zero = zero

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        outer = scope.get("session")
        if scope["type"] not in ("http", "websocket"):
            await self.app(scope, receive, self._stopping(send))
        elif isinstance(outer, StarletteSession) and outer.serves(self.zero._rules):
            # An application mounted in one that has the middleware too. One cookie is one session.
            await self.app(scope, receive, send)
        else:
            await Connection(self.zero, self.app, scope, receive, send).serve()

    def _stopping(self, send: Send) -> Send:
        """Fire ``stop`` at shutdown, since a server that ends by a signal skips ``atexit``."""

        async def send_after_stop(message: Message) -> None:
            if message["type"].startswith("lifespan.shutdown."):
                await in_thread(self.zero._runtime.process.stop)
            await send(message)

        return send_after_stop
