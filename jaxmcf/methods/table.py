"""Methods by name."""

from collections.abc import Callable
from typing import Any

from jaxmcf.methods.accpm.method import Accpm
from jaxmcf.methods.cycles.method import Cycles
from jaxmcf.methods.protocol import Method
from jaxmcf.model.errors import InputError

METHODS: dict[str, Callable[[], Method[Any]]] = {
    Cycles.name: Cycles,
    Accpm.name: Accpm,
}


def choose_method(method: str | Method[Any]) -> Method[Any]:
    if isinstance(method, Method) and not isinstance(method, type):
        return method
    if method == "auto":
        return Cycles()
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from auto, {', '.join(METHODS)}")
    return METHODS[method]()
