"""Work on a graph's structure that several solves can share, such as its elimination order."""

import contextlib
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

Item = TypeVar("Item")

KEPT = 8  # results; the oldest makes way


class Memo:
    """The latest results of `shared` functions. Any thread may use it, and nobody may change a result."""

    def __init__(self) -> None:
        self._results: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Within this context, `shared` functions look here first."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def each(self, items: Iterator[Item]) -> Iterator[Item]:
        """Yield these items, none of which is None. The memo is in use only while each is made."""
        while True:
            with self.in_use():
                item = next(items, None)
            if item is None:
                return
            yield item

    def result(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        key = function, _key(arguments)
        with self._lock:
            found = self._results.pop(key) if key in self._results else function(*arguments)
            self._results = dict([*self._results.items(), (key, found)][-KEPT:])
            return found


_current: ContextVar[Memo | None] = ContextVar("memo", default=None)


def shared(function: Function) -> Function:
    """Decorator for a pure function of numbers, arrays and tuples of those."""

    @functools.wraps(function)
    def looked_up(*arguments: Any) -> Any:
        memo = _current.get()
        return function(*arguments) if memo is None else memo.result(function, arguments)

    return cast(Function, looked_up)


def _key(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return tuple(map(_key, value)) if isinstance(value, tuple) else value
