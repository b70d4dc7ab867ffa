"""A problem's movements at junctions, with the penalties that its objective counts."""

import numpy as np

from jaxmcf.model.objectives import COSTLESS
from jaxmcf.model.problem import Problem, derived, named_movements
from jaxmcf.model.turns import Movements, junction_movements


def listed_turns(problem: Problem) -> Movements:
    """The movements that the problem's turns name."""
    return _as_counted(problem, derived(problem, named_movements))


def movements(problem: Problem) -> Movements:
    """The same, with all other movements at those junctions. A solution keeps a flow for each."""
    return _as_counted(problem, derived(problem, _movements))


def _movements(problem: Problem) -> Movements:
    return junction_movements(derived(problem, named_movements), problem.network)


def _as_counted(problem: Problem, found: Movements) -> Movements:
    if problem.objective not in COSTLESS:
        return found
    return found._replace(penalty=np.where(found.penalty < np.inf, 0.0, np.inf))
