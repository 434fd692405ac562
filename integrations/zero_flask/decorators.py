"""The conditional decorators for Flask views."""

from functools import wraps
from typing import Any

from flask import Response, current_app, request

from zero_middleware import GlobalContext, get_gc
from zero_middleware.adapter import Arguments, Decorators, Guard, Reply, ViewFunction

from .hooks import to_response


class _FlaskDecorators(Decorators):
    def context(self, args: Arguments) -> GlobalContext:
        return get_gc(request)

    def refuse(self, reply: Reply, args: Arguments) -> Response:
        return to_response(reply)

    def finish(self, guard: Guard, result: Any) -> Response:
        response = current_app.make_response(result)
        body = response.get_data() if guard.hashes_body and response.is_sequence else None
        status, headers = guard.finish(response.status_code, list(response.headers), body)
        response.headers.clear()
        response.headers.extend(headers)
        if status != response.status_code:
            response.status_code = status
            response.set_data(b"")
        return response

    def to_sync(self, function: ViewFunction) -> ViewFunction:
        return current_app.ensure_sync(function)

    def stand_in(self, function: ViewFunction) -> ViewFunction:
        async def wait(coroutine: Any) -> Any:
            return await coroutine

        @wraps(function)
        def run(*args: Any, **kwargs: Any) -> Any:
            result = function(*args, **kwargs)
            return result if callable(result) else self.to_sync(wait)(result)

        return run


_decorators = _FlaskDecorators()
conditional = _decorators.conditional
etag = _decorators.etag
last_modified = _decorators.last_modified
