"""The conditional decorators for Django and Django REST framework views."""

from collections.abc import Awaitable, Callable
from typing import Any

from asgiref.sync import async_to_sync, iscoroutinefunction, markcoroutinefunction, sync_to_async
from django.http import HttpRequest, HttpResponseBase

from zero_middleware import GlobalContext, get_gc
from zero_middleware.adapter import (
    Arguments,
    Decorators,
    Guard,
    Reply,
    ViewFunction,
    for_no_body,
    without,
)

from .responses import clear_body, set_headers, set_status, to_response


def _request(args: Arguments) -> HttpRequest:
    """First for a function, second for a method. REST framework wraps it in its own."""
    for argument in args[:2]:
        if isinstance(request := getattr(argument, "_request", argument), HttpRequest):
            return request
    raise TypeError("a conditional view takes the request as its first argument, or after self")


class _DjangoDecorators(Decorators):
    def context(self, args: Arguments) -> GlobalContext:
        return get_gc(_request(args))

    def refuse(self, reply: Reply, args: Arguments) -> HttpResponseBase:
        return to_response(reply, _request(args).method)

    def finish(self, guard: Guard, result: Any) -> Any:
        if not isinstance(result, HttpResponseBase):
            return result  # Django has its own words for this.
        if guard.hashes_body and not getattr(result, "is_rendered", True):
            result.add_post_render_callback(lambda done: self.finish(guard, done))  # type: ignore[attr-defined]
            return result
        body = getattr(result, "content", None) if guard.hashes_body else None
        status, headers = guard.finish(result.status_code, list(result.items()), body)
        if status != result.status_code:
            set_status(result, status)
            clear_body(result)
            headers = (
                for_no_body(304, headers) if status == 304 else without(headers, ["content-length"])
            )
        set_headers(result, headers)
        return result

    def is_async(self, function: object) -> bool:
        return iscoroutinefunction(function)

    def to_sync(self, function: ViewFunction) -> ViewFunction:
        return async_to_sync(function)

    def to_async(self, function: ViewFunction) -> Callable[..., Awaitable[Any]]:
        return sync_to_async(function)

    def stand_in(self, function: ViewFunction) -> ViewFunction:
        return markcoroutinefunction(function)


_decorators = _DjangoDecorators()
conditional = _decorators.conditional
etag = _decorators.etag
last_modified = _decorators.last_modified
