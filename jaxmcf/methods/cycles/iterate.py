"""Pricing: shortest-path trees at the Lagrangian's gradient give a bound, new cycles and two residuals."""

from dataclasses import dataclass

import numpy as np

from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.cycles import headroom, tuning
from jaxmcf.methods.cycles.lagrangian import AugmentedLagrangian
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.forest import AcyclicFlows
from jaxmcf_kernels.cycles.cycle_set import CycleSet
from jaxmcf_kernels.cycles.search import UNSCREENED, FoundCycles, Screening


@dataclass(frozen=True, eq=False)
class Iterate:
    """Flows that meet all demand, the Lagrangian, and what pricing has found there.

    The flows are optimal when the excess cost and the complementarity residual are 0, and no load is guarded.
    Both are in units of cost.
    """

    flows: AcyclicFlows
    lagrangian: AugmentedLagrangian  # for the next descent
    price: Floats  # [rows]; the Lagrangian's `price_at` these loads
    marginal: Floats  # [rows]; its gradient, the price included
    is_guarded: bool  # whether some load is so near a pole that `marginal` is not the true cost's
    is_unconstrained: bool  # whether the cost is smooth, and no capacity has a price
    routed_cost: float  # of all demand on shortest paths at `marginal`
    excess_cost: float  # `marginal @ load - routed_cost`: what the flows pay above their shortest paths
    complementarity: float  # the residual `price @ abs(load - capacity)`
    next_cycles: list[FoundCycles]  # for the next descent: the stored ones, then the new ones

    @property
    def estimated_gap(self) -> float:
        """The sum of the two residuals. While a load is guarded, the whole routed cost is in doubt too."""
        return self.excess_cost + self.complementarity + self.is_guarded * self.routed_cost

    @property
    def mean_excess_cost(self) -> float:
        """The excess cost of a unit of flow on one arc, which is the scale of the cycles' reduced costs."""
        return float(self.excess_cost / self.flows.load.sum())

    def offered(self, job: Job, proof: Proof) -> Proof:
        """The proof, offered this iterate's bound and flow. Only the true cost proves anything."""
        if self.is_guarded:
            return proof
        flows = self.flows if job.form.headroom is None else headroom.made_feasible(job, self.flows)
        return proof.with_priced_flow(job, flows.load, flows, self.price, self.routed_cost)


def price_cycles(
    job: Job,
    flows: AcyclicFlows,
    lagrangian: AugmentedLagrangian,
    last_routed_cost: float,
    last_cycles: CycleSet | None,
    iteration: int,
) -> Iterate:
    """The iterate at these flows, by one call of the oracle. It stores some of `last_cycles` for reuse."""
    load = flows.load
    price, marginal = lagrangian.price_at(job, load), lagrangian.marginal(job, load)
    paid = total_cost(marginal, load)
    is_unconstrained = not (job.is_linear or price.any())
    screening = _screening(job, flows, iteration) if is_unconstrained else UNSCREENED
    routed_cost, cycles = flows.forest.price_cycles(
        marginal, min(last_routed_cost, paid), flows.flows, screening=screening
    )
    if last_cycles is not None and len(last_cycles):
        cycles.insert(0, _stored(last_cycles, marginal))
    return Iterate(
        flows,
        lagrangian,
        price,
        marginal,
        is_guarded=bool(lagrangian.costs.is_guarded(load).any()),
        is_unconstrained=is_unconstrained,
        routed_cost=routed_cost,
        excess_cost=max(0.0, paid - routed_cost),
        complementarity=total_cost(np.abs(load - job.capacity), price),
        next_cycles=cycles,
    )


def _screening(job: Job, flows: AcyclicFlows, iteration: int) -> Screening:
    """After a cold start a few large flows hold nearly all the excess cost, so the small ones can wait.

    They wait a fixed number of iterations, since the mean flow does not fall as the gap does.
    """
    is_early = job.start_flows is None and iteration < len(tuning.LEAST_FLOWS)
    is_worthwhile = is_early and flows.forest.size >= tuning.SCREENED_TREE_NODES
    return Screening(tuning.LEAST_FLOWS[iteration] if is_worthwhile else 0.0, tuning.LEAST_SCORE)


def _stored(cycles: CycleSet, marginal: Floats) -> FoundCycles:
    """Short cycles of small absolute reduced cost. Their segments nearly tie, so flow may shift again."""
    rank = np.abs(cycles.segments.reduced_costs(marginal)) * cycles.segments.lengths
    share = max(tuning.STORED_SHARE, min(1.0, tuning.MIN_STORED_CYCLES / len(rank)))
    return cycles.keeping(rank <= np.quantile(rank, share))
