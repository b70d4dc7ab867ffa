"""The methods by name, and the one that `auto` takes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formulation.form import CommodityDemand, Goal, PairDemand, RowKind, StandardForm
from jaxmcf.formulation.lowering import Lowering
from jaxmcf.formulation.transforms.presolve import Presolve
from jaxmcf.masters.method import Method
from jaxmcf.masters.scope import beyond_pairs, nonlinear_cost
from jaxmcf.methods.accpm.method import Accpm
from jaxmcf.methods.bundle.method import Bundle
from jaxmcf.methods.cancelling import CancelAndTighten, CycleCancelling
from jaxmcf.methods.cycles.method import Cycles
from jaxmcf.methods.dantzig_wolfe import DantzigWolfe
from jaxmcf.methods.entropic.method import Entropic
from jaxmcf.methods.flow_deviation import FlowDeviation
from jaxmcf.methods.highs import Highs
from jaxmcf.methods.network_simplex import NetworkSimplex
from jaxmcf.methods.partitioning.method import PrimalPartitioning
from jaxmcf.methods.path_simplex.method import PathSimplex
from jaxmcf.methods.pdcgm.method import Pdcgm
from jaxmcf.methods.subgradient import Subgradient
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.backend import is_accelerated, resolve_backend

METHODS: dict[str, Callable[[], Method[Any]]] = {
    Cycles.name: Cycles,
    Entropic.name: Entropic,
    PathSimplex.name: PathSimplex,
    Accpm.name: Accpm,
    Bundle.name: Bundle,
    Pdcgm.name: Pdcgm,
    DantzigWolfe.name: DantzigWolfe,
    CycleCancelling.name: CycleCancelling,
    CancelAndTighten.name: CancelAndTighten,
    FlowDeviation.name: FlowDeviation,
    PrimalPartitioning.name: PrimalPartitioning,
    NetworkSimplex.name: NetworkSimplex,
    Subgradient.name: Subgradient,
    Highs.name: Highs,
}
# Origins times arcs. Below it a CPU needs a second or so, which is less than starting a device and compiling.
DEVICE_SIZE = 10**7
FINEST_ENTROPIC_GAP = 1e-7  # at a temperature low enough for less, the soft routing's rounding shows
FEW_COMMODITIES = 12  # up to so many, one LP is faster than any decomposition
MANY_PAIRS = 3000  # with bundles, `entropic` overtakes column generation on a CPU at about so many
SIMPLEX_PAIRS = 3000  # under congestion or throughput, `entropic` overtakes the path LP at about so many
MANY_PATHS = 20_000  # with more candidate paths, a graph of them is too large for the other methods
MANY_ARCS = 1000  # with fewer, any method is quick
WIDE_RANGE = 1e7  # a simplex's tolerances lose numbers that are this much smaller than others
CROSSOVER_IDLE_LIMIT = 3  # before a crossover the bundle only has to find good prices, so it can stay small


class Choice(NamedTuple):
    """How a problem is to be solved."""

    method: Method[Any]
    reason: str  # why `auto` chose the method; empty if it was asked for
    lowering: Lowering  # presolved, if the method allows
    backend: str  # `cpu` or `jax`


def choose(method: str | Method[Any], backend: str, tol: float, lowering: Lowering) -> Choice:
    """Resolve the arguments of `solve`. A method that cannot take the form raises an InputError."""
    presolved = lowering.then(Presolve.lower(lowering.form))

    def lowering_for(method: Method[Any]) -> Lowering:
        return presolved if method.routes_on_paths else lowering

    def refusal(method: Method[Any]) -> str:
        is_unfit = lowering.form.goal == Goal.FAIRNESS and not method.takes_fairness
        return "the objective fairness" if is_unfit else method.refusal(lowering_for(method).form)

    is_large = _size(lowering.form) >= DEVICE_SIZE
    backend = "cpu" if backend == "auto" and not is_large else resolve_backend(backend)
    if isinstance(method, Method):
        chosen, reason = method, ""
    elif method == "auto" and is_large and _suits_entropic(presolved.form, backend, tol):
        chosen, reason = Entropic(), "a large origin-destination problem on an accelerator"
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


def _size(form: StandardForm) -> int:
    """The variables of the arc formulation: origins or commodities, times arcs."""
    return form.commodity_count * len(form.graph.tail)


def _suits_entropic(form: StandardForm, backend: str, tol: float) -> bool:
    return tol >= FINEST_ENTROPIC_GAP and is_accelerated(backend) and not Entropic().refusal(form)


def _by_goal(form: StandardForm) -> tuple[Method[Any], str] | None:
    """For pairs under a goal that has no cost, or with many candidate paths."""
    if not isinstance(form.demand, PairDemand):
        return None
    pairs = len(form.demand.moving)
    if form.goal == Goal.COST:
        has_many = (
            form.lists is not None and len(form.lists.path) > MANY_PATHS and not Entropic().refusal(form)
        )
        return (Entropic(), "many candidate paths") if has_many else None
    if form.goal == Goal.FAIRNESS or pairs > SIMPLEX_PAIRS or PathSimplex().refusal(form):
        return Entropic(), f"{form.goal.value} of {pairs:,} pairs"
    limits = form.rows.limit[(form.rows.limit > 0) & (form.rows.limit < np.inf)]
    if limits.max(initial=0.0) > WIDE_RANGE * limits.min(initial=np.inf):
        return None
    return PathSimplex(), f"{form.goal.value} of {pairs:,} pairs"


def _single_commodity(form: StandardForm) -> tuple[Method[Any], str] | None:
    if (
        len(form.graph.tail) < MANY_ARCS
        or form.has_unmet_demand
        or form.lists is not None
        or NetworkSimplex().refusal(form)
    ):
        return None
    return (NetworkSimplex(), "a single origin or commodity") if _widest_range(form) <= WIDE_RANGE else None


def _by_structure(form: StandardForm) -> tuple[Method[Any], str]:
    features = beyond_pairs(form)
    if not features:
        return Cycles(), "origin-destination demand"
    if isinstance(form.demand, PairDemand) and _is_hard_for_columns(form, form.demand):
        return Entropic(), f"origin-destination demand with {features}"
    if not form.is_linear:
        # A column-generation master knows only the Hessian's diagonal.
        is_separable = form.cost.curve is not None and form.cost.curve.is_separable
        method = Pdcgm() if is_separable else PrimalPartitioning()
        return method, f"{nonlinear_cost(form)}, with {features}"
    if form.has_pairs and form.goal == Goal.CONGESTION:
        return DantzigWolfe(), f"congestion with {features}"
    if form.has_pairs:
        return Pdcgm(), f"origin-destination demand with {features}"
    if _widest_range(form) > WIDE_RANGE:
        return Bundle(), "costs or amounts over many orders of magnitude"
    count = form.commodity_count
    if count > FEW_COMMODITIES:
        bundle = Bundle(idle_limit=CROSSOVER_IDLE_LIMIT, crossover=True)
        return bundle, f"{count} commodities; it ends with a crossover"
    return (
        Highs(),
        f"{count} {'commodity' if count == 1 else 'commodities'}, too few for decomposition to pay",
    )


def _is_hard_for_columns(form: StandardForm, demand: PairDemand) -> bool:
    """Column generation slows with the number of pairs, and may not end at all where demand goes unmet."""
    return (len(demand.moving) >= MANY_PAIRS or form.has_unmet_demand) and not Entropic().refusal(form)


def _widest_range(form: StandardForm) -> float:
    """The largest ratio of two nonzero costs, or of two nonzero amounts or limits."""
    demand: CommodityDemand = form.commodities
    costs = [form.cost.linear[form.rows.is_arc]]
    if demand.by_flow is not None:
        costs.append(demand.by_flow.data[form.rows.kind[demand.by_flow.indices] == RowKind.OWN_COST])
    limits = form.rows.limit[form.rows.is_capacity] if form.goal == Goal.CONGESTION else form.most_load
    amounts = [demand.supply, limits, demand.lower, demand.upper]
    sizes = (np.abs(np.concatenate([part.ravel() for part in parts])) for parts in (costs, amounts))
    finite = (size[(size > 0) & (size < np.inf)] for size in sizes)
    return max(float(size.max() / size.min()) if len(size) else 1.0 for size in finite)
