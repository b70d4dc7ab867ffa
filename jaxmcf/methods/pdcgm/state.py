"""What primal-dual column generation carries from one step to the next."""

from dataclasses import dataclass, replace

import numpy as np

from jaxmcf.linalg.algebra import TINY
from jaxmcf.masters.active_rows import entering, stays_active
from jaxmcf.masters.column_round import PoolState
from jaxmcf.masters.first_routing import first_routing
from jaxmcf.masters.job import Job
from jaxmcf.masters.progress import Progress
from jaxmcf.methods.pdcgm import tuning
from jaxmcf.model.checks import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class PricedRows:
    """Rows of the master that may be overloaded at a penalty, since the first columns overload them."""

    active: Ints  # those that are in the master
    price: Floats  # [rows]; the last master's, and 0 elsewhere
    penalty: Floats  # [rows]; for a unit of overload. It rises for as long as it is paid

    def raised(self, is_paid: Bools, highest: Floats) -> "PricedRows":
        """Return a copy with higher penalties where they are being paid."""
        penalty = np.where(is_paid, tuning.PENALTY_GROWTH * self.penalty, self.penalty)
        return replace(self, penalty=np.minimum(penalty, highest))


@dataclass(frozen=True, eq=False)
class State(PoolState):
    """The restricted master's columns and rows, and the outer gap."""

    limits: PricedRows  # the hard limits
    poles: PricedRows  # the arcs under Kleinrock's delay, whose prices are their marginal delays
    typical_price: Floats  # [rows]; > 0
    size: float  # of the objective, roughly; > 0
    bound: float  # the best lower bound. Under a nonlinear cost the proof keeps its flow's own instead
    gap: float  # the outer gap, from that bound to the master's value, in units of cost

    @classmethod
    def first(cls, job: Job, aggregated: bool) -> "State":
        """Return the first state: one column for each block, and the rows that those overload."""
        pool, proof, flow, typical, size = first_routing(job, aggregated)
        price, queues = job.first_price, np.flatnonzero((job.pole < np.inf) & (job.base_cost < np.inf))
        active = np.intersect1d(np.flatnonzero((flow > job.capacity) | (price > 0)), job.limited)
        limits = PricedRows(active, price, typical + tuning.START_PENALTY * price)
        delay = np.zeros(len(price))
        delay[queues] = tuning.START_DELAY_PRICE * job.base_cost[queues]
        poles = PricedRows(queues, delay, tuning.START_DELAY_PENALTY * delay)
        gap = size / tuning.FIRST_GAP_DIVISOR
        return cls(
            proof,
            pool,
            limits,
            poles,
            typical,
            size,
            proof.lower_bound,
            gap,
            progress=Progress(tuning.PATIENCE),
        )

    def without_idle_columns(self) -> "State":
        """A small pool is kept whole: with no slack, an idle column may be all that holds prices down."""
        rows = len(self.limits.active) + len(self.poles.active)
        if len(self.pool) <= self.pool.blocks + rows + tuning.FEW_COLUMNS or self.is_stuck:
            return self
        return replace(self, pool=self.pool.keeping(self.pool.idle <= tuning.IDLE_LIMIT))

    def with_active_rows(self, job: Job, flow: Floats) -> "State":
        """The rows that this flow overloads join the master, and those with slack and little price leave."""
        excess, active, scale = np.full(len(flow), -np.inf), self.limits.active, job.form.rows.scale
        excess[job.limited] = (flow - job.capacity)[job.limited] / scale[job.limited]
        stays = stays_active(excess[active], self.limits.price[active] * scale[active])
        stays |= self.progress.idle > tuning.FREEZE_ROWS
        active = np.union1d(active[stays], entering(excess, active))
        return replace(self, limits=replace(self.limits, active=active))

    def with_raised_penalties(self, job: Job) -> "State":
        """No fixed penalty is known to be above the optimal price, so each rises while it is paid."""
        limits, poles, highest = self.limits, self.poles, tuning.HIGHEST_PENALTY * self.typical_price
        return replace(
            self,
            limits=limits.raised(job.form.rows.netted(limits.price) > tuning.PAID * limits.penalty, highest),
            poles=poles.raised(poles.price > tuning.DELAY_PAID * poles.penalty, highest),
        )

    def query_price(self, job: Job) -> Floats:
        return job.form.rows.netted(self.limits.price)

    def limit_price(self, job: Job) -> Floats | None:
        """Prices that keep rising with their penalties near a Farkas certificate."""
        is_pressed = self.poles.price > tuning.DELAY_PRESSED * self.poles.penalty
        return self.could_certify(job, self.query_price(job) + self.poles.price * is_pressed)

    def restored_gap(self, job: Job) -> float | None:
        """With no slack, no centre is feasible. Under a smooth cost the LP only gives a first flow."""
        if not job.is_linear and self.proof.flow is not None:
            return None
        gap, size = float(self.gap), max(abs(float(self.bound)), TINY)
        return 0.0 if gap <= tuning.FINISH_GAP * self.size else gap / tuning.FINISH_SHARE / size
