"""The settings and the iteration of proximal ACCPM (section 6 of the paper)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxmcf.formulation.form import StandardForm
from jaxmcf.masters.active_rows import entering, stays_active
from jaxmcf.masters.columns import ColumnPool
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method
from jaxmcf.masters.progress import Patience
from jaxmcf.masters.proof import Proof
from jaxmcf.masters.scope import beyond_pairs, scaled_limits
from jaxmcf.methods.accpm import tuning
from jaxmcf.methods.accpm.centre import Localisation, Point, analytic_centre
from jaxmcf.methods.accpm.lp import is_lp_due, step_without_centre, with_best_mix
from jaxmcf.methods.accpm.master import Master
from jaxmcf.methods.accpm.queries import check_best_prices, query, query_farkas
from jaxmcf.methods.accpm.smooth import QuadraticModel
from jaxmcf.methods.accpm.state import State
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats


@dataclass(frozen=True)
class Accpm(Method[State]):
    """The proximal analytic centre cutting plane method (Babonneau, du Merle and Vial, 2004).

    Choose it for very many origin-destination pairs when few arcs fill up: under linear costs its master
    grows with the full arcs alone, and it stores no flows by origin. It also takes smooth costs, but no
    bundles, side constraints, `Commodities`, `FlowCost` or `congestion` objective.

    Each iteration routes all demand at the analytic centre of the cuts so far, and the centre's multipliers
    mix the routings into a flow. HiGHS solves an LP over the cuts when that flow is nearly optimal but
    overloaded, now and then while no flow is feasible, and when no centre can be found.

    Args:
        active_set: give a price only to the arcs that the flow overloads, and take it from those that have
            capacity to spare, as in the paper. If False, every arc with a capacity has a price.
        column_elimination: every 20 iterations, drop the cuts whose weight in the flow is below a quarter of
            the median, as in the paper. If False, all cuts stay.
        proximal: add `|price - best price| ** 2 / (2 * radius ** 2)` to the centre's barrier function, as in
            the paper. If False, prices are only kept within 1000 radii above the best.
        radius: the first and least radius of that term, in mean arc costs; from 1e-9 to 1e9. It doubles after
            a good iteration and halves after a bad one. The default did best on planar and grid networks.
    """

    name: ClassVar[str] = "accpm"

    active_set: bool = True
    column_elimination: bool = True
    proximal: bool = True
    radius: float = 0.1

    def __post_init__(self) -> None:
        checks.setting(self.radius, "radius", least=1e-9, most=1e9)
        checks.switches(self, "active_set", "column_elimination", "proximal")

    def refusal(self, form: StandardForm) -> str:
        return beyond_pairs(form) or scaled_limits(form)

    def init(self, job: Job) -> State:
        price = job.first_price
        column = job.oracle.columns(job.base_cost, price, aggregated=True)
        pool, flow = ColumnPool.of(job, column), column.total()
        first = Proof.from_first(job, price, column.cost)
        proof = first if first.certificate is not None else _with_first_flow(job, first, pool, flow)
        radius = self.radius * job.typical_cost(flow)
        active = np.flatnonzero((flow > job.capacity) | (price > 0)) if self.active_set else job.limited
        return State(
            proof,
            master=Master.starting(job, pool, active, price[active] + radius, radius * flow.sum()),
            model=None if job.is_linear else QuadraticModel.starting(job, flow),
            best_bound=first.lower_bound,
            best_price=first.price,
            radius=radius,
            least_radius=radius,
            check_above=tuning.FIRST_CHECK_FACTOR * first.lower_bound,
        )

    def step(self, job: Job, state: State) -> State:
        if state.is_check_due:
            return _counted(check_best_prices(job, state))
        state, centre = _find_centre(job, state, self._localisation_set(job, state))
        if centre is None:
            return _counted(step_without_centre(job, state))
        state, flow = _recover_flow(job, state, centre)
        if is_lp_due(job, state, flow):
            state, multiplier = with_best_mix(job, state)
            if multiplier is not None:
                return _counted(query_farkas(job, state, multiplier))
        if state.proof.gap <= job.tol:
            return _counted(state)
        price = state.master.price()
        if self.active_set:
            state = _update_active_set(job, state, flow)
        if self.column_elimination and state.steps % tuning.ELIMINATION_PERIOD == 0:
            state = _eliminate_columns(state)
        return _counted(query(job, state, price))

    def _localisation_set(self, job: Job, state: State) -> Localisation:
        """The paper's problem (13), over the active prices and the slack s of the objective cut.

        Each routing gives the cut `cost + price @ (load - limit) >= best_bound + s`.
        """
        pool, active = state.master.pool, state.master.active
        best, ones = state.best_price[active], np.ones(len(active))
        proximal_weight, upper = state.radius**-2, np.inf
        if not self.proximal:
            box, last = best + tuning.BOX_RADII * state.radius, state.master.point.x[:-1]
            proximal_weight, upper = 0.0, np.maximum(box, tuning.BOX_MARGIN * last)
        return Localisation(
            slope=np.column_stack((pool.overload(job, active), -np.ones(len(pool)))),
            offset=pool.cost - state.best_bound,
            barrier_weight=np.append(ones, state.steps),  # the objective cut weighs as much as all cuts made
            proximal_weight=np.append(proximal_weight * ones, 0.0),
            proximal_centre=np.append(best, 0.0),
            upper=np.append(upper * ones, np.inf),
        )


def _with_first_flow(job: Job, proof: Proof, pool: ColumnPool, flow: Floats) -> Proof:
    """Offer the proof the first routing, which is the pool's only column and has the loads `flow`."""
    routes = pool.mixed(job, np.ones(1))[1]
    if job.is_linear:
        return proof.with_flow(job, flow, routes)
    return proof.offered(job, flow, routes, job.first_price)


def _find_centre(job: Job, state: State, region: Localisation) -> tuple[State, Point | None]:
    """The analytic centre, warm from the last one, or None; and the state with the master's size noted."""
    master = state.master
    if state.model is None:
        centre, steps = analytic_centre(region, master.point, job.oracle.backend)
    else:
        centre, steps = state.model.centre(job, master, region)
    if centre is None:
        return state, None
    details = {"cuts": len(master.pool), "priced rows": len(master.active), "Newton steps": steps}
    return state.noting({**details, "radius": float(state.radius)}), centre


def _recover_flow(job: Job, state: State, centre: Point) -> tuple[State, Floats]:
    """Move to the centre, and mix the routings by its multipliers (the paper's equation 24).

    Returns:
        The state, and the loads of that mix. It meets all demand, but may overload rows.
    """
    master = replace(state.master, point=centre)
    flow, routes = master.pool.mixed(job, centre.cut_dual)
    if state.model is None:
        return replace(state, master=master, proof=state.proof.with_flow(job, flow, routes)), flow
    return replace(state, master=master, model=state.model.moved(job, master)), flow


def _update_active_set(job: Job, state: State, flow: Floats) -> State:
    """Rows that `flow` overloads enter. Those with spare capacity and a tiny price leave (section 4)."""
    master, active = state.master, state.master.active
    overload = np.where(job.capacity < np.inf, job.overload(flow), -np.inf)
    price = np.maximum(master.price(), state.best_price)
    stays = stays_active(overload[active], price[active] * job.capacity[active])
    return replace(
        state, master=master.with_active_rows(job, stays, entering(overload, active), state.radius)
    )


def _eliminate_columns(state: State) -> State:
    """Drop the cuts that weigh little in the centre's mix, unless a smooth cost's own flow needs them."""
    model, is_kept = state.model, state.master.is_in_use()
    if model:
        is_kept |= model.is_in_use()
    master = state.master.keeping(is_kept)
    return replace(state, master=master, model=model and model.keeping(master, is_kept))


def _counted(state: State) -> State:
    """Count this step. Any rise of the best bound is progress, and a larger master may take longer."""
    steps = tuning.PATIENCE + tuning.PATIENCE_PER_VARIABLE * len(state.master.point.x)
    patience = Patience(estimate_gain=tuning.ROUNDING, gap_gain=0.0, steps=steps, growth=0.0)
    return replace(state, progress=replace(state.progress, patience=patience)).watched(-state.best_bound)
