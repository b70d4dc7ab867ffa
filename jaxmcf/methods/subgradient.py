"""Projected subgradient ascent on the Lagrangian dual, with steps from an optax optimiser.

A subgradient at some prices is `load - limit`, for the cheapest routing at them. The average of recent
routings is a flow that nearly keeps the limits.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxmcf.finish.certificate import with_certificate
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.form import StandardForm
from jaxmcf.masters.column_round import column_round
from jaxmcf.masters.columns import ColumnPool
from jaxmcf.masters.first_routing import first_routing
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.progress import Patience, Progress
from jaxmcf.masters.scope import nonlinear_cost
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.errors import InputError
from jaxmcf.model.host_jax import jax_on_the_host

WINDOW = 50  # steps whose routings are averaged; each window ends with an LP over the routings
IDLE_LIMIT = 2  # a routing is dropped once it has been idle for more LPs than this
PATIENCE = Patience(steps=40 * WINDOW, growth=0.0)  # only a window's end is likely to narrow the proven gap
MOST_PRICE = 1e60  # in typical arc costs; keeps costs finite under an optimiser that diverges

# The default optimiser: Adam, with steps that shrink whenever the bound stops rising.
LEARNING_RATE = 0.2  # about the most that a first step moves a price, in typical arc costs
MEAN_DECAY, VARIANCE_DECAY = 0.5, 0.99  # Adam's b1 and b2; both forget sooner than optax's 0.9 and 0.999
PLATEAU_STEPS = 25  # after this many steps with no better bound,
PLATEAU_FACTOR = 0.7  # the rate is multiplied by this
PLATEAU_TOLERANCE = 1e-12  # of the objective's size; a smaller rise is no better bound


@dataclass(frozen=True, eq=False)
class State(MethodState):
    """The prices, the recent routings, and the optimiser."""

    pool: ColumnPool  # this window's routings, and those that earlier flows needed
    price: Floats  # [rows]
    flow: Floats  # [rows]; the loads of the cheapest routing at `price`
    typical_price: Floats  # [rows]; > 0, the unit in which the optimiser sees each price
    size: float  # of the objective, roughly; > 0, the unit in which it sees the dual function
    update: Any  # the optimiser's `update`, jitted
    optimiser_state: Any


@dataclass(frozen=True)
class Subgradient(Method[State]):
    """Projected subgradient ascent, for any problem with linear costs.

    Choose it as a baseline, or to try an optimiser on the dual. Its steps are cheap, but it seldom proves a
    gap below 1e-3. A plain average of its routings is seldom feasible, so every 50 steps HiGHS mixes them
    into a flow by an LP.

    Args:
        optimiser: any optax optimiser, such as `optax.sgd(0.1)`. It sees prices in units of the mean arc
            cost, and minimises the negated bound, which it also gets as `value`. The default, None, is Adam
            with a rate of 0.2, which shrinks by 0.7 whenever the bound has not risen for 25 steps.
    """

    name: ClassVar[str] = "subgradient"

    optimiser: Any = None

    def __post_init__(self) -> None:
        parts = (getattr(self.optimiser, name, None) for name in ("init", "update"))
        if self.optimiser is not None and not all(map(callable, parts)):
            raise InputError(f"optimiser is {self.optimiser!r}; give one from optax, such as optax.adam(0.1)")

    def refusal(self, form: StandardForm) -> str:
        return nonlinear_cost(form)

    def init(self, job: Job) -> State:
        import jax
        import optax

        first = first_routing(job, aggregated=True)
        optimiser = optax.with_extra_args_support(
            _default_optimiser() if self.optimiser is None else self.optimiser
        )
        with jax_on_the_host():
            optimiser_state = optimiser.init(
                jax.numpy.asarray(job.first_price / first.typical_price)[job.limited]
            )
        return State(
            first.proof,
            pool=first.pool,
            price=job.first_price,
            flow=first.flow,
            typical_price=first.typical_price,
            size=first.size,
            update=jax.jit(optimiser.update),
            optimiser_state=optimiser_state,
            progress=Progress(PATIENCE),
        )

    def step(self, job: Job, state: State) -> State:
        steps = state.progress.steps + 1
        state = _query(job, _move_prices(job, state))
        state = _offer_average(job, state, count=(steps - 1) % WINDOW + 1)
        if steps % WINDOW == 0 and state.proof.is_open(job):
            state = _end_window(job, state)
        return state.watched(np.inf)  # it has no estimate of its own, so only the proven gap counts


def _default_optimiser() -> Any:
    import optax

    return optax.chain(
        optax.adam(LEARNING_RATE, b1=MEAN_DECAY, b2=VARIANCE_DECAY),
        optax.contrib.reduce_on_plateau(PLATEAU_FACTOR, PLATEAU_STEPS, rtol=0.0, atol=PLATEAU_TOLERANCE),
    )


def _move_prices(job: Job, state: State) -> State:
    """One step of the optimiser on the negated dual function, projected onto `price >= 0`."""

    rows, price = job.limited, np.zeros(len(state.price))
    unit = state.typical_price[rows]
    gradient = (job.limit - state.flow)[rows] * unit / state.size
    negated_bound = job.capacity_value(state.price) - total_cost(job.base_cost + state.price, state.flow)
    with jax_on_the_host():
        change, optimiser_state = state.update(
            gradient, state.optimiser_state, state.price[rows] / unit, value=negated_bound / state.size
        )
    price[rows] = np.clip(state.price[rows] + unit * np.nan_to_num(change), 0.0, MOST_PRICE * unit)
    return replace(state, price=job.form.rows.netted(price), optimiser_state=optimiser_state)


def _query(job: Job, state: State) -> State:
    """Route all demand at the prices, which gives a bound and the next subgradient."""
    column = job.oracle.columns(job.base_cost, state.price, aggregated=True)
    proof = state.proof.with_bound(job.bound(state.price, column.cost), state.price)
    return replace(state, proof=proof, pool=state.pool.with_columns(job, column), flow=column.total())


def _offer_average(job: Job, state: State, count: int) -> State:
    """Offer the proof the average of the last `count` routings."""
    weights = np.where(_age(state.pool) < count, 1.0, 0.0)
    return replace(state, proof=state.pool.offered(job, weights, state.proof))


def _end_window(job: Job, state: State) -> State:
    """Try the prices as a Farkas certificate. Else run a round of the finish, and drop old routings."""
    proof, pool = with_certificate(job, state.proof, state.price), state.pool
    if proof.certificate is None:
        pool, proof, mix = column_round(job, pool, proof, state.price > 0, state.price)
        pool = pool.keeping(pool.idle <= IDLE_LIMIT if mix else _age(pool) < WINDOW)
    return replace(state, proof=proof, pool=pool).noting({"LP": True})


def _age(pool: ColumnPool) -> Ints:
    """[columns]: how many have been added since each one."""
    return np.arange(len(pool))[::-1]
