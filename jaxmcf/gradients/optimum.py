"""`optimal_value` and `optimal_flow`: their arguments, and the solve on the host with its backward pass."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxmcf import methods
from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.loop import solve
from jaxmcf.formulation.stating import stated
from jaxmcf.gradients import parameters, sensitivity
from jaxmcf.masters.scope import beyond_pairs
from jaxmcf.methods.cycles.method import Cycles
from jaxmcf.methods.table import METHODS
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.gravity import Gravity
from jaxmcf.model.problem import (
    Problem,
    cost_traits,
    has_stages,
    objective_name,
    problem_goal,
    require_problem,
)
from jaxmcf.model.result import Status

Values = dict[str, Floats]

KEPT = 8  # solutions that wait for their backward pass; one that has gone is solved again
MOST_SMOOTHING = 1e30  # keeps the smoothed costs finite


def optimal_value(
    problem: Problem,
    *,
    cost: Any = None,
    capacity: Any = None,
    demand: Any = None,
    smoothing: float = 0.0,
    tol: float = 1e-9,
    time_limit: float | None = None,
    method: str = "auto",
    temperature: float = 0.0,
) -> Any:
    """The optimal objective, as a JAX scalar that works under `jit`, `grad` and `vmap`.

    If the solve does not end as optimal, the value and its gradient are NaN, and a warning says why. Where
    the value has a kink, as at two full arcs in a row, the gradient is a subgradient.

    Args:
        problem: the problem to solve, with the numbers that the next three arguments do not replace.
        cost: the unit costs or free-flow times; or any of the cost's parameters by name, such as
            `{"fixed_cost": tolls}`. A [commodities, arcs] array replaces the own costs of `Commodities`.
        capacity: the hard limits. If the problem has none, the capacities of its travel times or its delay.
        demand: the amount of each entry; or the supplies of `Commodities`, as in `problem.supply_table`.
        smoothing: adds `smoothing * load ** 2 / 2` to each arc's linear cost.
        tol: the relative gap of the solve.
        time_limit: for the solve, in seconds.
        method: `entropic` makes the solve traced JAX code, which runs on the device and has a forward mode
            too. It gives no warning with a NaN, and takes no `time_limit`. Any other is run by `solve` on the
            host.
        temperature: for `entropic`, in the unit of cost. Each pair then splits over its routes in proportion
            to `exp(-cost / temperature)`, and the value has `temperature * entropy` taken off.
    """
    return _traced(
        _Optimum(problem, False, smoothing, tol, time_limit, method, temperature), cost, capacity, demand
    )


def optimal_flow(
    problem: Problem,
    *,
    cost: Any = None,
    capacity: Any = None,
    demand: Any = None,
    smoothing: float = 0.0,
    tol: float = 1e-9,
    time_limit: float | None = None,
    method: str = "auto",
    temperature: float = 0.0,
) -> Any:
    """The optimal load of each arc, as a JAX array that works under `jit`, `grad` and `vmap`.

    If the solve does not end as optimal, the flow and its gradient are NaN, and a warning says why.
    Under linear costs the flow jumps or stays, so its gradient needs some `smoothing`, or a `temperature`.

    Args:
        problem: the problem to solve, with the numbers that the next three arguments do not replace.
        cost: the unit costs or free-flow times; or any of the cost's parameters by name, such as
            `{"fixed_cost": tolls}`. A [commodities, arcs] array replaces the own costs of `Commodities`.
        capacity: the hard limits. If the problem has none, the capacities of its travel times or its delay.
        demand: the amount of each entry; or the supplies of `Commodities`, as in `problem.supply_table`.
        smoothing: adds `smoothing * load ** 2 / 2` to each arc's linear cost.
        tol: the relative gap of the solve.
        time_limit: for the solve, in seconds.
        method: `entropic` makes the solve traced JAX code, which runs on the device and has a forward mode
            too. It gives no warning with a NaN, and takes no `time_limit`. Any other is run by `solve` on the
            host.
        temperature: for `entropic`, in the unit of cost. Each pair then splits over its routes in proportion
            to `exp(-cost / temperature)`, and the value has `temperature * entropy` taken off.
    """
    return _traced(
        _Optimum(problem, True, smoothing, tol, time_limit, method, temperature), cost, capacity, demand
    )


@dataclass(eq=False)
class _Optimum:
    """The solve and its backward pass, as functions on the host.

    Their arrays are float64, whatever JAX's are.
    """

    problem: Problem
    is_flow: bool
    smoothing: float
    tol: float
    time_limit: float | None
    method: str
    temperature: float
    _solved: dict[bytes, Solution] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_problem(self.problem)
        if isinstance(self.problem.demand, Gravity):
            raise InputError("a Gravity has no gradients here; give its trips as a Demand")
        if self.problem.logit is not None and (self.is_traced or self.smoothing):
            raise InputError("a logit is smooth already; leave out the method and the smoothing")
        checks.setting(self.smoothing, "smoothing", most=MOST_SMOOTHING)
        checks.setting(self.tol, "tol", most=1.0)
        checks.setting(self.time_limit or 0.0, "time_limit")
        if self.smoothing and objective_name(self.problem) != "linear":
            raise InputError("smoothing is for the objective linear; leave it out")
        checks.setting(self.temperature, "temperature", most=MOST_SMOOTHING)
        if self.method not in ("auto", *METHODS):
            raise InputError(f"unknown method {self.method!r}; choose from auto, {', '.join(METHODS)}")
        if self.temperature and not self.is_traced:
            raise InputError("a temperature needs method='entropic'")
        if self.time_limit is not None and self.is_traced:
            raise InputError("entropic is traced here, and traced code has no clock; leave out time_limit")

    @property
    def is_traced(self) -> bool:
        return self.method == methods.Entropic.name

    @property
    def _host_method(self) -> str:
        """The flow's gradient works on cycles, which candidate paths have only when they are made a graph."""
        needs_graph = self.is_flow and self.problem.candidate_paths is not None and self.method == "auto"
        needs_graph &= self.problem.logit is None
        return (
            Cycles.name
            if needs_graph and not beyond_pairs(stated(self.problem)) and problem_goal(self.problem).has_cost
            else self.method
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.problem.capacity.shape if self.is_flow else ()

    def require_gradient(self) -> None:
        """Raise an InputError if the result has no gradient that could be given."""
        if has_stages(self.problem):
            raise InputError("max-min, and throughput with priorities, have no gradients here")
        if self.is_flow and not self.is_traced and (features := beyond_pairs(stated(self.problem))):
            raise InputError(f"the flow has no gradient here in a problem with {features}; the value has")
        if (
            self.is_flow
            and cost_traits(self.problem).linear is not None
            and not (self.smoothing or self.temperature or self.problem.logit)
        ):
            remedy = "give a smoothing, such as 0.01 of a typical cost over a typical load"
            remedy += ", or a temperature, such as 0.1 of a typical cost" * self.is_traced
            raise InputError(f"under linear costs the flow's gradient is zero or undefined; {remedy}")

    def forward(self, values: Values) -> Values:
        solution = self._solution(values)
        if solution is None:
            return {"result": np.full(self.shape, np.nan)}
        return {"result": np.asarray(solution.flow if self.is_flow else solution.objective)}

    def backward(self, values: Values) -> Values:
        """The gradient of `weight @ result` for each parameter.

        `values` holds the parameters and the `weight`.
        """
        weight = values.pop("weight")
        if (solution := self._solution(values)) is not None and np.isfinite(weight).all():
            problem = parameters.with_values(self.problem, values)
            try:
                if self.is_flow:
                    return sensitivity.of_flow(problem, solution, values, weight)
                return {
                    name: weight * own
                    for name, own in sensitivity.of_value(problem, solution, values).items()
                }
            except sensitivity.NoGradientError as reason:
                warnings.warn(f"the flow's gradient is NaN, as {reason}", stacklevel=1)
        return {name: np.full(own.shape, np.nan) for name, own in values.items()}

    def _solution(self, values: Values) -> Solution | None:
        """The optimum for these parameters; or None, after a warning that says why there is none."""
        key = b"".join(values[name].tobytes() for name in sorted(values))
        try:
            solution = self._solved.get(key) or solve(
                parameters.smoothed(parameters.with_values(self.problem, values), self.smoothing),
                self._host_method,
                backend="cpu",  # JAX's devices are waiting for this very call
                tol=self.tol,
                time_limit=self.time_limit,
            )
        except InputError as error:
            warnings.warn(f"the optimum is NaN: {error}", stacklevel=1)
            return None
        self._solved = dict([*self._solved.items(), (key, solution)][-KEPT:])
        if solution.status != Status.OPTIMAL:
            warnings.warn(f"the optimum is NaN. {solution.message}", stacklevel=1)
            return None
        return solution


def _traced(optimum: _Optimum, cost: Any, capacity: Any, demand: Any) -> Any:
    """The optimum as a JAX value, with a custom rule for differentiation."""
    import jax
    import jax.numpy as jnp

    _require_plain_function(optimum.problem)
    values, dtype = {}, jnp.result_type(float)
    for name, given in parameters.named(optimum.problem, cost, capacity, demand).items():
        array, shape = jnp.asarray(given, dtype), parameters.shape(optimum.problem, name)
        if array.shape not in ((), shape):
            size = " by ".join(map(str, shape))
            raise InputError(f"{name.replace('_', ' ')} has shape {array.shape}; give one number, or {size}")
        values[name] = jnp.broadcast_to(array, shape)

    if optimum.is_traced:
        from jaxmcf.gradients.traced import Request, traced_optimum

        numbers = map(float, (optimum.smoothing, optimum.tol, optimum.temperature))
        request = Request(optimum.problem, optimum.is_flow, *numbers, tuple(values), dtype)  # type: ignore[call-arg, arg-type]
        return traced_optimum(request, list(values.values()), optimum.require_gradient)

    @jax.custom_vjp
    def result(values: Mapping[str, Any]) -> Any:
        return _on_host(optimum.forward, values, {"result": optimum.shape}, dtype)["result"]

    def backward(values: Mapping[str, Any], weight: Any) -> tuple[Mapping[str, Any]]:
        optimum.require_gradient()
        shapes = {name: own.shape for name, own in values.items()}
        gradient = jax.custom_jvp(lambda given: _on_host(optimum.backward, given, shapes, dtype))
        gradient.defjvp(_refuse_second_derivative)
        return (gradient({**values, "weight": weight}),)

    result.defvjp(lambda values: (result(values), values), backward)
    return result(values)


def _refuse_second_derivative(*_: Any) -> Any:
    raise InputError("an optimum has only first derivatives here; take finite differences of the gradient")


def _require_plain_function(problem: Problem) -> None:
    """A user's cost function is compiled apart from the caller's program, so it cannot hold traced values."""
    import jax

    if (function := getattr(problem.cost, "function", None)) is None or cost_traits(problem).unit_cost:
        return
    commodities = (len(problem.supply_table),) if cost_traits(problem).is_of_flows else ()
    held = jax.make_jaxpr(function)(np.ones((*commodities, len(problem.capacity)))).consts
    if any(isinstance(value, jax.core.Tracer) for value in held):
        raise InputError(
            "the cost's function uses a value that JAX is tracing, and only the arguments cost, capacity and "
            "demand can be traced; use a built-in cost with its parameters, such as BPR"
        )


def _on_host(
    function: Callable[[Values], Values],
    values: Mapping[str, Any],
    shapes: Mapping[str, tuple[int, ...]],
    dtype: Any,
) -> dict[str, Any]:
    """Call a NumPy function from traced code, for results of these shapes.

    Numbers cross as bytes, since a callback runs on another thread, which would not see a scoped float64.
    """
    import jax
    from jax.lax import bitcast_convert_type

    def call(bits: Mapping[str, Any]) -> dict[str, Any]:
        plain = {name: np.array(own).view(dtype)[..., 0].astype(np.float64) for name, own in bits.items()}
        plain = parameters.loosened(plain, dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            return {
                name: np.array(own, dtype)[..., None].view(np.uint8) for name, own in function(plain).items()
            }

    wanted = {
        name: jax.ShapeDtypeStruct((*shape, dtype.itemsize), np.uint8) for name, shape in shapes.items()
    }
    bits = {name: bitcast_convert_type(own, np.uint8) for name, own in values.items()}
    found = jax.pure_callback(call, wanted, bits, vmap_method="sequential")
    return {name: bitcast_convert_type(own, dtype) for name, own in found.items()}
