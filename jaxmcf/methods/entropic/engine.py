"""What runs the iteration: a soft oracle, and a way of calling array code and of branching on its results."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from jaxmcf.linalg.algebra import NUMPY, Algebra, Array, jax_algebra, run
from jaxmcf.oracles.soft import SoftOracle

Value = TypeVar("Value")


def _same(arrays: Value) -> Value:
    return arrays


class Engine(NamedTuple):
    """The iteration itself does no arithmetic: it hands that to `call`, in stages."""

    oracle: SoftOracle
    call: Callable[..., Any]  # (stage, *arguments): the result of `stage(*arguments, algebra=...)`
    while_loop: Callable[..., Any]  # as lax.while_loop, but the test returns a flag that a stage has computed
    cond: Callable[..., Any]  # as lax.cond, for such a flag
    fetch: Callable[[Any], Any] = _same  # copies arrays to the host
    place: Callable[[Any], Any] = _same  # and from it
    # (function, *arguments): compile, side by side, all that `function(engine, *arguments)` may run.
    prepare: Callable[..., None] = lambda *_: None


def on_host(oracle: SoftOracle) -> Engine:
    """NumPy runs the stages."""

    def call(stage: Callable[..., Value], *arguments: Any) -> Value:
        return run(stage, "cpu", *arguments)

    return _steered_by_host(oracle, call, _same)


def on_device(oracle: Any) -> Engine:
    """Return an engine whose stages are compiled programs. The host fetches only their flags."""
    from jaxmcf_kernels.runtime.device import register_dataclasses, to_device, to_host
    from jaxmcf_kernels.runtime.programs import Program, side_by_side

    mesh = oracle.router.settings.mesh

    def call(stage: Callable[..., Value], *arguments: Any) -> Value:
        if mesh is None:
            return Program.of(stage)(*arguments, algebra=jax_algebra())
        return Program.of(_agreeing)(*arguments, stage=stage, mesh=mesh)

    def place(arrays: Value) -> Value:
        register_dataclasses(arrays)
        return to_device(arrays, mesh)

    def prepare(function: Callable[..., Any], *arguments: Any) -> None:
        if mesh is not None:  # how a result is sharded shows only once its program is compiled
            return
        with side_by_side() as rehearse:

            def shapes(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
                return rehearse(Program.of(function), *arguments, **static)

            stand_in = Engine(
                oracle._replace(call=shapes),
                functools.partial(shapes, algebra=jax_algebra()),
                lambda _, body, carry: body(carry),
                lambda _, if_so, otherwise: if_so(),
            )
            function(stand_in, *arguments)

    return _steered_by_host(oracle, call, to_host)._replace(place=place, prepare=prepare)


def traced(oracle: SoftOracle) -> Engine:
    """Return an engine whose stages become part of the caller's own JAX program."""
    from jax import lax

    def call(stage: Callable[..., Value], *arguments: Any) -> Value:
        return stage(*arguments, algebra=jax_algebra())

    return Engine(oracle, call, lax.while_loop, lax.cond)


def _steered_by_host(oracle: SoftOracle, call: Callable[..., Any], fetch: Callable[[Any], Any]) -> Engine:
    def while_loop(goes_on: Callable[[Value], Array], body: Callable[[Value], Value], carry: Value) -> Value:
        return NUMPY.while_loop(lambda carry: fetch(goes_on(carry)), body, carry)

    def cond(holds: Array, if_so: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
        return if_so() if fetch(holds) else otherwise()

    return Engine(oracle, call, while_loop, cond, fetch)


def _agreeing(*arguments: Any, stage: Callable[..., Value], mesh: Any) -> Value:
    """A stage that each device runs for itself. All leave its loops with the first, and take its results."""
    from jax import lax

    from jaxmcf_kernels.runtime.device import from_first_device

    def while_loop(goes_on: Callable[[Any], Array], body: Callable[[Any], Any], carry: Any) -> Any:
        return lax.while_loop(lambda carry: from_first_device(goes_on(carry), mesh), body, carry)

    algebra: Algebra = jax_algebra()._replace(while_loop=while_loop)
    return from_first_device(stage(*arguments, algebra=algebra), mesh)
