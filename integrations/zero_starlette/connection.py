"""Takes one request or WebSocket through the lifecycle, with every store call in our threads."""

import asyncio
import threading
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from zero_middleware.adapter import (
    ENVIRON_KEY,
    UNAVAILABLE,
    Headers,
    PreloadingExchange,
    Reply,
    active,
    close_body,
    in_thread,
)

from .extension import Zero
from .sessions import NoSession, StarletteSession
from .source import StarletteSource

T = TypeVar("T")

_STARTS = "http.response.start", "websocket.http.response.start"
#: What may be sent before a response, and leaves it open which response that is.
_PRELIMINARIES = "http.response.debug", "http.response.early_hint", "http.response.push"
_CHUNK = 64 * 1024


class Connection:
    def __init__(
        self, zero: Zero, app: ASGIApp, scope: Scope, receive: Receive, send: Send
    ) -> None:
        self._rules = zero._rules
        self._runtime = runtime = zero._runtime
        self._scope = scope
        self._send = send
        self._source = StarletteSource(scope, receive, runtime.settings.max_body_size)
        self._source.app = app
        self._exchange = PreloadingExchange(runtime, self._source)
        self._exchange.is_excluded = zero._excludes(self._source.path)
        self._session: StarletteSession | None = None
        #: Whether anything has gone to the client, so that it is too late for a 503.
        self._has_answered = False
        #: Why the session was not saved. The application's layers may wrap that in another error.
        self._failure: Exception | None = None
        # A thread cannot be cancelled, so the clean-up may have to wait for a save.
        self._one_at_a_time = threading.Lock()

    async def serve(self) -> None:
        scope, exchange = self._scope, self._exchange
        scope[ENVIRON_KEY] = scope.setdefault("state", {})["gc"] = exchange.gc
        token = active.set(exchange.gc)
        try:
            await self._open_session()
            if self._runtime.events.handlers and (reply := await in_thread(exchange.begin)):
                await self._reply(reply)
            else:
                await self._source.app(scope, self._source.receive, self._forward)
        except Exception as error:
            cause = error if isinstance(error, UNAVAILABLE) else self._failure
            if cause is None or self._has_answered:
                exchange.failed()
                raise
            self._failure = cause
            await self._reply(exchange.unavailable(cause))
        finally:
            try:
                blocks = self._unfinished is not None or bool(exchange.held_locks)
                await self._run(self._end, blocks)
            finally:
                active.reset(token)

    @property
    def _unfinished(self) -> StarletteSession | None:
        session = self._session
        return None if session is None or session.zero.is_closed else session

    async def _open_session(self) -> None:
        if self._exchange.is_excluded:
            self._scope["session"] = NoSession()
            return
        session = self._session = StarletteSession(self._exchange, self._rules)
        is_socket = self._scope["type"] == "websocket"
        if is_socket:  # As in Starlette, it reads the session, and can neither save nor start one.
            self._exchange.visit.headers_left(101)
        await session.zero.preload()
        session.fill()
        if is_socket:
            await self._run(session.finish, session.needs_store())
        self._scope["session"] = self._source.session = session

    async def _run(self, function: Callable[[], T], blocks: bool) -> T:
        """Call ``function`` to its end: in a thread if it ``blocks``, or may fire an event."""
        if not (blocks or self._runtime.events.handlers or self._one_at_a_time.locked()):
            return function()

        def call() -> T:
            with self._one_at_a_time:
                return function()

        return await asyncio.shield(in_thread(call))

    async def _forward(self, message: Message) -> None:
        """The application's ``send``."""
        if message["type"] in _STARTS:
            blocks = self._failure is not None
            if not blocks and (session := self._unfinished) is not None:
                if (theirs := self._scope.get("session", session)) is not session:
                    session.give_way_to(theirs)
                blocks = session.needs_store()
            try:
                message = await self._run(partial(self._start_of_response, message), blocks)
            except UNAVAILABLE as error:
                self._failure = error
                raise
        if message["type"] not in _PRELIMINARIES:
            self._has_answered = True
        await self._send(message)

    def _start_of_response(self, message: Message) -> Message:
        exchange, status = self._exchange, message["status"]
        varies = exchange.has_used_session
        if (session := self._unfinished) is not None and self._failure is None:
            varies = varies or session.is_used()
            session.finish()
        ours = [] if self._session is None else self._session.cookie_headers()
        if (additions := exchange.visit.additions) and status >= 400 > (additions.status or 400):
            exchange.failed()  # Starlette has turned an HTTPException into a response by now.
        if not (varies or ours or additions):
            exchange.visit.headers_left(status)
            return message
        status, headers = exchange.respond(status, _decoded(message.get("headers", ())) + ours)
        return {**message, "status": status, "headers": _encoded(headers)}

    async def _reply(self, reply: Reply) -> None:
        """Answer in place of the application."""
        scope, body = self._scope, reply.body
        prefix = "websocket." if scope["type"] == "websocket" else ""
        try:
            if prefix and "websocket.http.response" not in (scope.get("extensions") or ()):
                await self._forward({"type": "websocket.close", "code": 1013})
                return
            start = {"status": reply.status, "headers": _encoded(reply.headers)}
            await self._forward({"type": f"{prefix}http.response.start", **start})
            part = {"type": f"{prefix}http.response.body"}
            if scope.get("method") == "HEAD":
                body = b""
            elif not isinstance(body, bytes):  # A handler's file or generator may block.
                read: Any = getattr(body, "read", None)
                chunks = iter(partial(read, _CHUNK), b"") if read else iter(body)
                while (chunk := await in_thread(next, chunks, None)) is not None:
                    await self._send({**part, "body": chunk, "more_body": True})
                body = b""
            await self._send({**part, "body": body})
        finally:
            if not isinstance(reply.body, bytes):
                await self._run(partial(close_body, reply.body), blocks=True)

    def _end(self) -> None:
        try:
            if self._session is not None:
                self._session.zero.close()
        finally:
            self._exchange.end()
            self._source.close()


def _decoded(headers: Iterable[tuple[bytes, bytes]]) -> Headers:
    return [(name.decode("latin-1"), value.decode("latin-1")) for name, value in headers]


def _encoded(headers: Headers) -> list[tuple[bytes, bytes]]:
    return [(name.lower().encode("latin-1"), value.encode("latin-1")) for name, value in headers]
