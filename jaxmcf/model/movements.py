"""A problem's movements at junctions, with the penalties that its objective counts."""

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Ints
from jaxmcf.model.network import directions
from jaxmcf.model.problem import Problem, derived, named_movements, problem_goal
from jaxmcf.model.turns import Movements, junction_movements, with_u_turn_bans


def listed_turns(problem: Problem) -> Movements:
    """The movements that the problem's turns name, and the U-turns that they ban."""
    return _as_counted(problem, derived(problem, _ruled))


def movements(problem: Problem) -> Movements:
    """Return the listed movements and all others at their junctions. A solution keeps a flow for each."""
    return _as_counted(problem, derived(problem, _movements))


def _ruled(problem: Problem) -> Movements:
    named = derived(problem, named_movements)
    if problem.turns is None or problem.turns.u_turns:
        return named
    return with_u_turn_bans(named, problem.network)


def _movements(problem: Problem) -> Movements:
    return junction_movements(derived(problem, _ruled), problem.network)


def _as_counted(problem: Problem, found: Movements) -> Movements:
    if problem_goal(problem).has_cost:
        return found
    return found._replace(penalty=np.where(found.penalty < np.inf, 0.0, np.inf))


def spread_over(
    problem: Problem, fewer: Movements, by_source: sparse.csr_array, by_movement: sparse.csr_array
) -> sparse.csr_array:
    """[sources, movements]: from the flows on the movements of `fewer` junctions.

    At each other junction, what arrives on an arc leaves by the others in proportion to their flows.
    """
    (_, tail, head), (incoming, outgoing, _) = directions(problem.network), movements(problem)
    at_node = [incidence(end, len(problem.network.nodes)) for end in (tail, head)]
    through = (by_source @ at_node[0]).maximum(by_source @ at_node[1])
    through.data = 1 / through.data
    is_new = ~np.isin(head[incoming], head[fewer.incoming])
    spread = by_source[:, incoming] * by_source[:, outgoing] * through[:, head[incoming]] * is_new
    return sparse.csr_array(spread + by_movement @ incidence(np.flatnonzero(~is_new), len(incoming)))


def incidence(column: Ints, width: int) -> sparse.csr_array:
    """A matrix with a 1 in each row, in these columns."""
    return sparse.csr_array((np.ones(len(column)), column, np.arange(len(column) + 1)), (len(column), width))
