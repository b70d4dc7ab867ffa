"""The calls of the oracle. Each adds a cut to the master, unless it proves infeasibility."""

from dataclasses import replace

from jaxmcf.finish.certificate import sparse_certificate
from jaxmcf.masters.job import Job
from jaxmcf.methods.accpm import tuning
from jaxmcf.methods.accpm.smooth import QuadraticModel
from jaxmcf.methods.accpm.state import State
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.protocol import Columns


def query(job: Job, state: State, price: Floats) -> State:
    """Route all demand at these prices, add the cut, and update the best bound and the proximal term."""
    if state.model is None:
        column = job.oracle.columns(job.base_cost, price, aggregated=True)
        bound = job.bound(price, column.cost)
        state = replace(state, proof=state.proof.with_bound(bound, price))
    else:
        state, column, bound = _query_smooth(job, state, state.model, price)
    rise = bound - state.best_bound
    state = replace(state, radius=_next_radius(state, rise), master=state.master.with_cut(job, column, rise))
    return replace(state, best_bound=bound, best_price=price) if rise > 0 else state


def _query_smooth(
    job: Job, state: State, model: QuadraticModel, price: Floats
) -> tuple[State, Columns, float]:
    """Route at the recovered flow's marginal costs plus these prices, and offer the proof that flow.

    Returns:
        The state, the routing and its bound.
    """
    marginal, proof = model.marginal(job), state.proof
    column = job.oracle.columns(marginal, price, aggregated=True)
    bound = job.bound(price, column.cost) + model.intercept(job)
    # The radius was set from the first marginal costs, which later ones outgrow.
    radius = max(state.radius, job.typical_cost(model.load, marginal))
    if not model.guarded_marginal().any():  # only the true marginal costs prove the flow's gap
        routes = state.master.pool.mixed(job, model.weights)[1]
        proof = proof.with_priced_flow(job, model.load, routes, price, column.cost)
    elif model.is_nearly_optimal(job, bound):
        model = model.nearer_poles()
    return replace(state, proof=proof, model=model, radius=radius), column, bound


def _next_radius(state: State, rise: float) -> float:
    """Return a trust region's radius: wider after a good query, narrower after one below the bound."""
    if rise > tuning.GOOD_RISE * state.master.predicted_rise:
        return state.radius * tuning.RADIUS_FACTOR
    if rise < 0:
        return max(state.radius / tuning.RADIUS_FACTOR, state.least_radius)
    return state.radius


def check_best_prices(job: Job, state: State) -> State:
    """Try the best prices as a Farkas certificate. The next check waits for the bound to double again."""
    multiplier = state.best_price + (state.model.guarded_marginal() if state.model else 0.0)
    state = replace(state, check_above=state.best_bound + abs(state.best_bound))
    return query_farkas(job, state, multiplier)


def query_farkas(job: Job, state: State, multiplier: Floats) -> State:
    """Farkas pricing: route with these multipliers of the rows as the only costs.

    That proves infeasibility, or gives a cut with `multiplier @ (load - limit) <= 0`.
    """
    column = job.oracle.columns(job.zero_cost, multiplier, aggregated=True)
    certificate = multiplier if job.is_certificate(multiplier, column.cost) else None
    if certificate is None and state.model and state.model.guarded_marginal().any():
        # Demand that would just reach a pole is infeasible too, and only a cut of the graph proves that.
        certificate = sparse_certificate(job, multiplier)
    if certificate is not None and state.proof.flow is None:
        proof = replace(state.proof, certificate=certificate)
        return replace(state, proof=proof).noting({"infeasible": True})
    return replace(state, master=state.master.with_cut(job, column, 0.0)).noting(
        {"infeasibility check": True}
    )
