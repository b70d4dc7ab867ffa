"""`optimal_value` and `optimal_flow` by `entropic`: the solve is part of the caller's JAX program."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmcf.formulation.costs.lowering import arc_cost
from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.lowering import lower
from jaxmcf.gradients import implicit, parameters
from jaxmcf.gradients.parameters import AMOUNT, HARD_LIMIT
from jaxmcf.linalg.algebra import jax_algebra
from jaxmcf.methods.entropic import traced
from jaxmcf.methods.entropic.dual import Dual, Prices, loop_costs
from jaxmcf.methods.entropic.method import Entropic
from jaxmcf.model import entries
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem
from jaxmcf.oracles.soft_jax import traced_oracle
from jaxmcf_kernels.runtime.float64 import InFloat64, as_bits, from_bits

Values = Mapping[str, Any]

KEPT = 8  # requests whose compiled programs are kept, for calls outside `jit`

_OPTIMUM: Any = jax.tree.structure(traced.Optimum(0, 0, 0, 0, Prices._make(0 for _ in Prices._fields)))


class Request(NamedTuple):
    """The static part of a call: everything but the numbers that may be traced."""

    problem: Problem
    is_flow: bool
    smoothing: float
    tol: float
    temperature: float
    names: tuple[str, ...]  # of the parameters that are replaced
    dtype: Any  # the caller's


def traced_optimum(request: Request, values: Sequence[Any], require_gradient: Callable[[], None]) -> Any:
    """The result for these parameters, with one rule for forward and reverse differentiation.

    `require_gradient` raises an InputError if the result has no gradient that could be given.
    """
    solve, differentiate = _programs(request)

    @jax.custom_jvp
    def result(*values: Any) -> Any:
        return solve(*values)[0]

    @result.defjvp
    def result_and_change(values: Sequence[Any], changes: Sequence[Any]) -> tuple[Any, Any]:
        require_gradient()
        found, *optimum = solve(*values)
        return found, differentiate(*optimum, *values, *changes)[0]

    return result(*values)


@lru_cache(KEPT)
def _programs(request: Request) -> tuple[InFloat64, InFloat64]:
    solver, count = _Solver(request), len(request.names)
    return InFloat64(solver.solve, count), InFloat64(solver.differentiate, _OPTIMUM.num_leaves + count)


class _Solver:
    """A request's structure, which is worked out on the host; and its two traced functions."""

    def __init__(self, request: Request) -> None:
        self.request, self.problem = request, parameters.smoothed(request.problem, request.smoothing)
        self.form = _form(self.problem, has_own_amounts=AMOUNT in request.names)
        self.oracle, self._floor = traced_oracle(self.form), loop_costs(self.form)

    def solve(self, *arrays: Any) -> list[Any]:
        """Return the result at these parameters, followed by the optimum's arrays as bits."""
        request, values = self.request, self._named(arrays)
        optimum = traced.solve(self.oracle, self._dual(values), request.tol, request.temperature)
        optimum = optimum._replace(is_optimal=optimum.is_optimal & self._are_valid(values))
        found = self._shown(optimum, optimum.load if request.is_flow else optimum.value)
        return [found, *map(as_bits, jax.tree.leaves(optimum))]

    def differentiate(self, *arrays: Any) -> list[Any]:
        """Return the result's change, from the optimum's bits, the parameters and their changes."""
        both, count = arrays[_OPTIMUM.num_leaves :], len(self.request.names)
        optimum = jax.tree.unflatten(_OPTIMUM, map(from_bits, arrays[: _OPTIMUM.num_leaves]))
        # Both ends get the NaN of a failure, since a branch between them could drop it in one of the two
        # modes.
        changes = [
            change * jnp.where(optimum.is_optimal, 1, jnp.nan).astype(change.dtype) for change in both[count:]
        ]
        along = self._dual, self._named(both[:count]), self._named(changes)
        if self.request.is_flow:
            return [self._shown(optimum, implicit.load_change(self.oracle, optimum, *along))]
        return [
            self._shown(
                optimum, implicit.value_change(self.oracle, optimum, self.request.temperature > 0, *along)
            )
        ]

    def _named(self, arrays: Sequence[Any]) -> Values:
        values = {name: own.astype(jnp.float64) for name, own in zip(self.request.names, arrays, strict=True)}
        return parameters.of_smoothed(parameters.loosened(values, self.request.dtype), self.request.smoothing)

    def _shown(self, optimum: traced.Optimum, found: Any) -> Any:
        """The rows' loads or the form's value, or a change in one, as the user's; NaN after a failure."""
        sign = -1.0 if self.form.goal.is_maximised and not self.request.is_flow else 1.0
        found = found[: len(self.problem.capacity)] if self.request.is_flow else found
        return (jnp.where(optimum.is_optimal, sign, jnp.nan) * found).astype(self.request.dtype)

    def _dual(self, values: Values) -> Dual:
        """Return the dual of the form with these parameters. The user's arcs are its first rows."""
        problem, form = self.problem, self.form
        cost, rows, demand = form.cost, form.rows, form.demand
        arcs, background = len(problem.capacity), problem.background * (not form.goal.scales_limits)
        if of_cost := {name: own for name, own in values.items() if name not in (HARD_LIMIT, AMOUNT)}:
            own = arc_cost(problem, **of_cost).with_background(background)
            cost = replace(own, linear=jnp.concatenate((own.linear, cost.linear[arcs:])))
        if HARD_LIMIT in values:
            spare = values[HARD_LIMIT] - background
            limit: Any = jnp.concatenate((jnp.where(spare > 0, spare, 0.0), rows.limit[arcs:]))
            rows = replace(rows, limit=limit)
        if AMOUNT in values:
            demand = replace(demand, amount=values[AMOUNT] * entries.equivalents(problem))
        dual = Dual.of(replace(form, cost=cost, rows=rows, demand=demand), jax_algebra())
        if not self.request.temperature:
            return dual
        # The user's own temperature acts on the user's own costs, so the floor has gone by the time it is
        # reached. Without costs it has to stay, or the walks round a loop would have no finite weight.
        own_cost = jnp.where(dual.free_cost > 0, dual.free_cost, 0.0) / self.request.temperature
        floor = jnp.minimum(self._floor, own_cost) if form.goal.has_cost else self._floor
        return replace(dual, least_cost=floor, tie_cost=0 * dual.tie_cost)

    def _are_valid(self, values: Values) -> Any:
        """Traced numbers cannot raise an error, so bad ones make the result NaN."""
        checks = [(own >= 0).all() for own in values.values()]
        if AMOUNT in values:
            checks.append(jnp.isfinite(values[AMOUNT]).all())
        if HARD_LIMIT in values and not self.form.goal.scales_limits:
            checks.append((values[HARD_LIMIT] >= self.problem.background).all())
        if "capacity" in values and self.form.cost.has_poles:
            checks.append(
                ((values["capacity"] > self.problem.background) | (self.problem.background == 0)).all()
            )
        return jnp.all(jnp.array(checks, bool))


def _form(problem: Problem, has_own_amounts: bool) -> StandardForm:
    """Return the form without presolve, and with a route for every pair that could get an amount."""
    if has_own_amounts and isinstance(problem.demand, Demand):
        problem = replace(problem, demand=replace(problem.demand, amount=np.ones(len(problem.origin_index))))
    form = lower(problem).form
    if form.utility is not None or form.ranks is not None:
        raise InputError(f"the objective {form.goal.name} cannot be traced; leave out the method")
    if features := Entropic().refusal(form):
        raise InputError(f"entropic cannot take a problem with {features}; leave out the method")
    if len(form.pairs.moving) == 0:
        raise InputError("no demand has to move, so there is nothing to trace; leave out the method")
    return form
