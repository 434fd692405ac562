"""Streamed bodies, which run the application's code after the middleware has returned."""

import asyncio
from collections.abc import AsyncIterable, Callable, Iterable, Iterator
from typing import Self

from ..context.current import active
from ..threads import in_thread
from .exchange import Exchange


def _headers_have_left(exchange: Exchange) -> None:
    """If the response has started, a server that asks for its body has sent the headers."""
    if (status := exchange.visit.status) is not None:
        exchange.visit.headers_left(status)


class _Body:
    def __init__(self, exchange: Exchange, close: Callable[[], object] | None) -> None:
        self._exchange = exchange
        self._close = close

    def close(self) -> None:
        """Close the application's body once, from any thread, and end the request."""
        close, self._close = self._close, None
        token = active.set(self._exchange.gc)
        try:
            if close is not None:
                close()
        finally:
            self._exchange.end()
            active.reset(token)


class Stream(_Body):
    """The context is active only during each step, so streams can share a thread."""

    def __init__(
        self, exchange: Exchange, body: Iterable[bytes], close: Callable[[], object] | None
    ) -> None:
        super().__init__(exchange, close)
        self._body = body
        self._chunks: Iterator[bytes] | None = None
        self._sent = False

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> bytes:
        exchange = self._exchange
        _headers_have_left(exchange)
        token = active.set(exchange.gc)
        try:
            chunk = self._next()
            if not self._sent:
                self._sent = True
                exchange.started()
            return chunk
        except BaseException:  # The last step too, since a test client may never call close().
            exchange.end()
            raise
        finally:
            active.reset(token)

    def _next(self) -> bytes:
        if self._chunks is None:
            self._chunks = iter(self._body)
        return next(self._chunks)


class AsyncStream(_Body):
    """``Stream`` for an asynchronous body."""

    def __init__(
        self, exchange: Exchange, body: AsyncIterable[bytes], close: Callable[[], object] | None
    ) -> None:
        super().__init__(exchange, close)
        self._chunks = aiter(body)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        _headers_have_left(self._exchange)
        token = active.set(self._exchange.gc)
        try:
            return await anext(self._chunks)
        except BaseException:
            await asyncio.shield(in_thread(self._exchange.end))
            raise
        finally:
            active.reset(token)
