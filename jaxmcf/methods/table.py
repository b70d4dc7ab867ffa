"""The methods by name, and the one that `auto` takes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxmcf import methods
from jaxmcf.formulation.form import GRAVITY, LOGIT, RANKS, CommodityDemand, PairDemand, RowKind, StandardForm
from jaxmcf.formulation.lowering import Lowering
from jaxmcf.formulation.transforms.presolve import Presolve
from jaxmcf.formulation.transforms.super_sources import SuperSources
from jaxmcf.goals.table import goal_of
from jaxmcf.masters.method import Method
from jaxmcf.masters.scope import beyond_pairs, nonlinear_cost
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.backend import checked_backend, is_accelerated, sees_accelerator

# Each is imported only when it is made.
METHODS: dict[str, Callable[[], Method[Any]]] = {
    "cycles": lambda: methods.Cycles(),
    "entropic": lambda: methods.Entropic(),
    "path-simplex": lambda: methods.PathSimplex(),
    "progressive-filling": lambda: methods.ProgressiveFilling(),
    "logit": lambda: methods.Logit(),
    "evans": lambda: methods.Evans(),
    "accpm": lambda: methods.Accpm(),
    "bundle": lambda: methods.Bundle(),
    "pdcgm": lambda: methods.Pdcgm(),
    "dantzig-wolfe": lambda: methods.DantzigWolfe(),
    "cycle-cancelling": lambda: methods.CycleCancelling(),
    "cancel-and-tighten": lambda: methods.CancelAndTighten(),
    "flow-deviation": lambda: methods.FlowDeviation(),
    "primal-partitioning": lambda: methods.PrimalPartitioning(),
    "network-simplex": lambda: methods.NetworkSimplex(),
    "subgradient": lambda: methods.Subgradient(),
    "highs": lambda: methods.Highs(),
}
SPECIALISTS = {RANKS: "progressive-filling", LOGIT: "logit", GRAVITY: "evans"}
DEVICE_SIZE = 10**7  # origins times arcs; from here on `entropic` suits an accelerator better than `cycles`
# By the name of a goal, under linear costs: the size from which a GPU has been measured to finish sooner
# than the CPU, with its start and an empty cache. That is the column "Cold" of the GPU benchmark. No goal has
# one yet.
GPU_WINS_FROM: dict[str, int] = {}
FINEST_ENTROPIC_GAP = 1e-7  # at a temperature low enough for less, the soft routing's rounding shows
FEW_COMMODITIES = 12  # up to this many, one LP is faster than any decomposition
MANY_PAIRS = 3000  # with bundles, `entropic` overtakes column generation on a CPU at about this many
SIMPLEX_PAIRS = 3000  # under congestion or throughput, `entropic` overtakes the path LP at about this many
MANY_PATHS = 20_000  # with more candidate paths, a graph of them is too large for the other methods
MANY_CELLS = 10**6  # commodities times arcs; from here on, those with only supplies are solved as pairs
MANY_ARCS = 1000  # with fewer, any method is quick
WIDE_RANGE = 1e7  # a simplex's tolerances lose numbers that are this much smaller than others
CROSSOVER_IDLE_LIMIT = 3  # before a crossover the bundle only has to find good prices, so it can stay small


class Choice(NamedTuple):
    """How a problem is to be solved."""

    method: Method[Any]
    reason: str  # why `auto` chose the method; empty if it was asked for
    lowering: Lowering  # presolved, if the method allows
    backend: str  # `cpu` or `jax`


def choose(
    method: str | Method[Any], backend: str, tol: float, lowering: Lowering, in_batch: bool = False
) -> Choice:
    """Resolve the arguments of `solve`. A method that cannot take the form raises an InputError.

    `in_batch` says that the problem is one of many scenarios, which the device is to solve together.
    """
    wants_pairs = method == "auto" and _has_many_cells(lowering.form)
    as_pairs = SuperSources.lower(lowering.form) if wants_pairs else None
    lowering = lowering.then(as_pairs)
    presolved = lowering.then(Presolve.lower(lowering.form))

    special = lowering.form.special_model

    def lowering_for(method: Method[Any]) -> Lowering:
        return presolved if method.routes_on_paths else lowering

    def refusal(method: Method[Any]) -> str:
        if special and special != method.special_model:
            return special
        is_unfit = method.needs_extra_arcs and not goal_of(goal := lowering.form.goal).is_linear
        return f"the objective {goal.name}" if is_unfit else method.refusal(lowering_for(method).form)

    if checked_backend(backend) == "auto":
        is_entropic = method in ("auto", "entropic") or getattr(method, "name", "") == "entropic"
        backend = "jax" if is_entropic and _wins_on_gpu(presolved.form, tol) and sees_accelerator() else "cpu"
    if isinstance(method, Method):
        chosen, reason = method, ""
    elif method == "auto" and special:
        chosen, reason = METHODS[SPECIALISTS[special]](), special
    elif as_pairs is not None:
        chosen, reason = methods.Cycles(), "many commodities that have only supplies of their own"
    elif method == "auto" and in_batch and _suits_entropic(presolved.form, tol):
        chosen, reason = methods.Entropic(), "one of a batch of scenarios on the device"
    elif method == "auto" and backend == "jax" and _fills_an_accelerator(presolved.form, tol):
        chosen, reason = methods.Entropic(), "a large origin-destination problem on an accelerator"
    elif method == "auto":
        chosen, reason = (
            _by_goal(presolved.form) or _single_commodity(lowering.form) or _by_structure(presolved.form)
        )
    elif isinstance(method, str) and method in METHODS:
        chosen, reason = METHODS[method](), ""
    else:
        raise InputError(f"unknown method {method!r}; choose from auto, {', '.join(METHODS)}")
    if features := refusal(chosen):
        able = ", ".join(name for name, other in METHODS.items() if not refusal(other()))
        raise InputError(f"{chosen.name} cannot take a problem with {features}; choose from auto, {able}")
    return Choice(chosen, reason, lowering_for(chosen), backend)


def _takes(form: StandardForm, method: str) -> bool:
    return not METHODS[method]().refusal(form)


def _size(form: StandardForm) -> int:
    """The variables of the arc formulation: origins or commodities, times arcs."""
    return form.commodity_count * len(form.graph.tail)


def _has_many_cells(form: StandardForm) -> bool:
    return not form.has_pairs and form.commodity_count > FEW_COMMODITIES and _size(form) >= MANY_CELLS


def _suits_entropic(form: StandardForm, tol: float) -> bool:
    """A curve on every arc makes every row active, and there `cycles` is far ahead on any device."""
    return (
        tol >= FINEST_ENTROPIC_GAP and form.is_linear and not form.special_model and _takes(form, "entropic")
    )


def _fills_an_accelerator(form: StandardForm, tol: float) -> bool:
    least = min(DEVICE_SIZE, GPU_WINS_FROM.get(form.goal.name, DEVICE_SIZE))
    return _size(form) >= least and _suits_entropic(form, tol) and is_accelerated("jax")


def _wins_on_gpu(form: StandardForm, tol: float) -> bool:
    is_measured = form.goal.name in GPU_WINS_FROM and form.lists is None
    return is_measured and _size(form) >= GPU_WINS_FROM[form.goal.name] and _suits_entropic(form, tol)


def _by_goal(form: StandardForm) -> tuple[Method[Any], str] | None:
    """Choose the method for pairs under a goal that has no cost, or with many candidate paths."""
    if not isinstance(form.demand, PairDemand):
        return None
    pairs = len(form.demand.moving)
    if form.goal.has_cost:
        has_many = form.lists is not None and len(form.lists.path) > MANY_PATHS
        return (methods.Entropic(), "many candidate paths") if has_many and _takes(form, "entropic") else None
    if pairs > SIMPLEX_PAIRS or not _takes(form, "path-simplex"):
        return methods.Entropic(), f"{form.goal.name} of {pairs:,} pairs"
    limits = form.rows.limit[(form.rows.limit > 0) & (form.rows.limit < np.inf)]
    if limits.max(initial=0.0) > WIDE_RANGE * limits.min(initial=np.inf):
        return None
    return methods.PathSimplex(), f"{form.goal.name} of {pairs:,} pairs"


def _single_commodity(form: StandardForm) -> tuple[Method[Any], str] | None:
    is_plain = len(form.graph.tail) >= MANY_ARCS and not form.has_unmet_demand and form.lists is None
    if is_plain and _takes(form, "network-simplex") and _widest_range(form) <= WIDE_RANGE:
        return methods.NetworkSimplex(), "a single origin or commodity"
    return None


def _by_structure(form: StandardForm) -> tuple[Method[Any], str]:
    features = beyond_pairs(form)
    if not features:
        return methods.Cycles(), "origin-destination demand"
    if isinstance(form.demand, PairDemand) and _is_hard_for_columns(form, form.demand):
        return methods.Entropic(), f"origin-destination demand with {features}"
    if not form.is_linear:
        # A column-generation master knows only the Hessian's diagonal.
        is_separable = form.cost.curve is not None and form.cost.curve.is_separable
        method = methods.Pdcgm() if is_separable else methods.PrimalPartitioning()
        return method, f"{nonlinear_cost(form)}, with {features}"
    if form.has_pairs and form.goal.scales_limits:
        return methods.DantzigWolfe(), f"{form.goal.name} with {features}"
    if form.has_pairs:
        return methods.Pdcgm(), f"origin-destination demand with {features}"
    if _widest_range(form) > WIDE_RANGE:
        return methods.Bundle(), "costs or amounts over many orders of magnitude"
    count = form.commodity_count
    if count > FEW_COMMODITIES:
        bundle = methods.Bundle(idle_limit=CROSSOVER_IDLE_LIMIT, crossover=True)
        return bundle, f"{count} commodities; it ends with a crossover"
    return (
        methods.Highs(),
        f"{count} {'commodity' if count == 1 else 'commodities'}, too few for decomposition to pay",
    )


def _is_hard_for_columns(form: StandardForm, demand: PairDemand) -> bool:
    """Column generation slows with the number of pairs, and may not end at all where demand goes unmet."""
    return (len(demand.moving) >= MANY_PAIRS or form.has_unmet_demand) and _takes(form, "entropic")


def _widest_range(form: StandardForm) -> float:
    """The largest ratio of two nonzero costs, or of two nonzero amounts or limits."""
    demand: CommodityDemand = form.commodities
    costs = [form.cost.linear[form.rows.is_arc]]
    if demand.by_flow is not None:
        costs.append(demand.by_flow.data[form.rows.kind[demand.by_flow.indices] == RowKind.OWN_COST])
    limits = form.rows.limit[form.rows.is_capacity] if form.goal.scales_limits else form.most_load
    amounts = [demand.supply, limits, demand.lower, demand.upper]
    sizes = (np.abs(np.concatenate([part.ravel() for part in parts])) for parts in (costs, amounts))
    finite = (size[(size > 0) & (size < np.inf)] for size in sizes)
    return max(float(size.max() / size.min()) if len(size) else 1.0 for size in finite)
