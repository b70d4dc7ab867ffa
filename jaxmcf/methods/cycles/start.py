"""The first flows of `cycles`. They meet all demand, and may overload any arc."""

from functools import partial

import numpy as np

from jaxmcf.linalg.line_search import minimise_along
from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.cycles import tuning
from jaxmcf.methods.cycles.lagrangian import AugmentedLagrangian
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.forest import AcyclicFlows, Forest
from jaxmcf.oracles.mixture import Mixture
from jaxmcf.oracles.protocol import Routing
from jaxmcf.oracles.shortest_paths import PathOracle


def proof_of_empty_flow(job: Job, oracle: PathOracle) -> Proof:
    """The proof for a form in which no demand needs a route."""
    no_routes, zeros = Mixture(job.form, oracle.trees, [], np.zeros(0)), np.zeros(len(job.capacity))
    return Proof.blank(job).offered(job, zeros, no_routes, zeros.copy())


def first_flows(job: Job, forest: Forest, lagrangian: AugmentedLagrangian, routing: Routing) -> AcyclicFlows:
    """All demand on a warm start's routes, or else on shortest-path trees. `routing` is the first one."""
    if job.start_flows is not None:
        return forest.reload(job.start_flows, job.base_cost + lagrangian.multiplier, routing.cost)
    steps = min(tuning.MAX_FRANK_WOLFE_STEPS, forest.size // tuning.TREE_NODES_PER_FRANK_WOLFE_STEP)
    return forest.load(_frank_wolfe_cost(job, lagrangian, routing.flow, steps), routing.cost)


def _frank_wolfe_cost(job: Job, lagrangian: AugmentedLagrangian, load: Floats, steps: int) -> Floats:
    """[rows]: the Lagrangian's marginal costs after some Frank-Wolfe (flow deviation) steps from `load`.

    Those steps need no flows by origin, so they are cheap. Trees at these costs leave far fewer cycles to
    equilibrate than those of the empty network.
    """
    cost, marginal = job.base_cost + lagrangian.multiplier, partial(lagrangian.marginal, job)
    for step in range(steps):
        target = job.oracle.route(cost if step else marginal(load)).flow
        length = minimise_along(marginal, load, target)
        if length == 0 or job.clock.is_up():
            break
        load = load + length * (target - load)
        cost = marginal(load)
    return cost
