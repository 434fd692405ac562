"""``conditional``, ``etag`` and ``last_modified``, written once for every kind of view."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import wraps
from typing import Any, ParamSpec, Protocol, TypeVar, overload

from ..context import GlobalContext
from ..context.current import get_gc
from ..http.preconditions import Moment
from ..http.replies import Reply
from ..lifecycle.exchange import exchange_of
from ..threads import in_thread
from .guard import Guard, Rules, ViewFunction

P = ParamSpec("P")
R = TypeVar("R", covariant=True)
Tag = TypeVar("Tag", bound=str | int | Awaitable[str | int | None] | None)
View = TypeVar("View", bound=Callable[..., Any])
Arguments = tuple[Any, ...]

_HANDLER_METHODS = ("get", "head", "post", "put", "patch", "delete")


class _DecoratorOrView(Protocol[P, R]):
    """``etag(f)`` where ``f`` returns text: it may give a tag, or be a view."""

    @overload
    def __call__(self, view: View, /) -> View: ...

    @overload
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R: ...


class Decorators(ABC):
    """An integration fills in how its views are called and answered."""

    @abstractmethod
    def refuse(self, reply: Reply, args: Arguments) -> Any:
        """Answer in place of the view."""

    @abstractmethod
    def finish(self, guard: Guard, result: Any) -> Any:
        """Pass the view's answer to a read through ``guard.finish``."""

    def call(self, guard: Guard, view: ViewFunction, args: Arguments, kwargs: Any) -> Any:
        result = view(*args, **kwargs)
        return self.finish(guard, result) if guard.reads else result

    def context(self, args: Arguments) -> GlobalContext:
        return get_gc()

    def is_async(self, function: object) -> bool:
        return inspect.iscoroutinefunction(function)

    def to_sync(self, function: ViewFunction) -> ViewFunction:
        """Make an async function callable from a plain view."""
        raise TypeError("a WSGI application cannot use async functions")

    def to_async(self, function: ViewFunction) -> Callable[..., Awaitable[Any]]:
        """Make a plain function callable from an async view, without blocking the loop."""
        return lambda *args, **kwargs: in_thread(function, *args, **kwargs)

    def stand_in(self, function: ViewFunction) -> ViewFunction:
        """Make a plain function that returns a coroutine acceptable as a view."""
        return function

    def conditional(
        self,
        etag: ViewFunction | None = None,
        last_modified: Callable[..., Moment | Awaitable[Moment | None] | None] | None = None,
        require: bool = False,
        *,
        lock: bool | str | Callable[..., object] = True,
        accept_weak: bool = False,
        cache_control: str | None = None,
        vary: str | Iterable[str] | None = None,
        headers: Mapping[str, str] | ViewFunction | None = None,
    ) -> Callable[[View], View]:
        """Answer a failed precondition with 304 or 412, without running the view.

        Every function gets the view's own arguments. On a write, the check and the view run
        under one lock, so of several requests with the same ``If-Match`` exactly one wins.

        :param etag: Returns the current tag: bare, quoted or weak.
        :param last_modified: Returns a datetime or a timestamp. If the functions all return
            None, the resource does not exist. With no function, the body is hashed.
        :param require: Answer a write that has no precondition with 428.
        :param lock: The resource's name or a function giving it, if not its path. False for none.
        :param accept_weak: Let ``If-Match`` be met by a tag that a compressor has made weak.
        :param cache_control: Sent with the 200 and the 304 alike, as ``vary`` and ``headers`` are.
        :param headers: A mapping, or a function giving one, for ``Expires`` and the like.
        """
        rules = Rules(etag, last_modified, require, lock, cache_control, vary, headers, accept_weak)
        if require and rules.hashes_body:
            raise TypeError("require=True needs an etag or a last_modified function")
        return lambda view: self._decorate(view, rules)

    def last_modified(
        self, function: Callable[..., Moment | Awaitable[Moment | None] | None], /, **options: Any
    ) -> Callable[[View], View]:
        """Short for ``conditional(last_modified=function)``."""
        return self.conditional(last_modified=function, **options)

    @overload
    def etag(self, /, **options: Any) -> Callable[[View], View]: ...

    @overload
    def etag(self, function: Callable[P, Tag], /, **options: Any) -> _DecoratorOrView[P, Tag]: ...

    @overload
    def etag(self, function: View, /) -> View: ...

    def etag(self, function: Any = None, /, **options: Any) -> Any:
        """Short for ``conditional(etag=function)``. Bare ``@etag`` hashes the body of a 200."""
        if function is None or options:
            return self.conditional(etag=function, **options)
        as_decorator = self.conditional(etag=function)
        as_view = self._decorate(function, Rules())
        if inspect.isclass(function):
            return as_view

        # Both uses pass one function, and differ only in the next call: no framework calls a
        # view with a function or a class as its one argument.
        @wraps(function)
        def either(*args: Any, **kwargs: Any) -> Any:
            if len(args) == 1 and not kwargs and callable(args[0]):
                return as_decorator(args[0])
            return as_view(*args, **kwargs)

        return self.stand_in(either) if self.is_async(function) else either

    def _decorate(self, view: Any, rules: Rules) -> Any:
        if inspect.isclass(view):
            names = [name for name in _HANDLER_METHODS if hasattr(view, name)]
            if not names:
                raise TypeError(f"{view.__name__} has no get, put or the like; decorate a method")
            for name in names:
                setattr(view, name, self._decorate(getattr(view, name), rules))
            return view
        # Stacked on one view, a tag and a date must be judged together, not in turn.
        stacked = getattr(view, "_zero_conditional", None)
        if stacked and stacked[0] is view and not (stacked[2].hashes_body or rules.hashes_body):
            view, rules = stacked[1], stacked[2].overlaid(rules)
        wrapper = wraps(view)(
            (self._wrap_async if self.is_async(view) else self._wrap)(view, rules)
        )
        vars(wrapper)["_zero_conditional"] = wrapper, view, rules
        return wrapper

    def _wrap(self, view: ViewFunction, rules: Rules) -> ViewFunction:
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            def ask(rule: Any) -> Any:
                if not callable(rule):
                    return rule
                return (self.to_sync(rule) if self.is_async(rule) else rule)(*args, **kwargs)

            guard = Guard(rules, exchange_of(self.context(args)))
            if guard.locks:
                lock = guard.lock(ask(rules.lock))
                lock.acquire()
                guard.hold(lock)
            extra = ask(rules.headers) if guard.reads else None
            if reply := guard.check(ask(rules.etag), ask(rules.last_modified), extra):
                return self.refuse(reply, args)
            return self.call(guard, view, args, kwargs)

        return wrapper

    def _wrap_async(self, view: ViewFunction, rules: Rules) -> ViewFunction:
        async def wrapper(*args: Any, **kwargs: Any) -> Any:
            async def ask(rule: Any) -> Any:
                if not callable(rule):
                    return rule
                return await (rule if self.is_async(rule) else self.to_async(rule))(*args, **kwargs)

            guard = Guard(rules, exchange_of(self.context(args)))
            if guard.locks:
                lock = guard.lock(await ask(rules.lock))
                await lock.__aenter__()
                guard.hold(lock)
            extra = await ask(rules.headers) if guard.reads else None
            if reply := guard.check(await ask(rules.etag), await ask(rules.last_modified), extra):
                return self.refuse(reply, args)
            result = await view(*args, **kwargs)
            return self.finish(guard, result) if guard.reads else result

        return wrapper
