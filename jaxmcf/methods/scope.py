"""What a problem has that some methods cannot take, in words for an error message."""

from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs import Linear
from jaxmcf.model.problem import Problem


def beyond_pairs(problem: Problem) -> str:
    """Anything but origin-destination demand with capacities on single arcs."""
    features = {
        "Commodities": isinstance(problem.demand, Commodities),
        "the objective congestion": problem._headroom is not None,
        "bundles": problem.bundles is not None,
        "side constraints": problem.side_constraints is not None,
        "negative costs": isinstance(problem.cost, Linear) and problem.cost.unit_cost.min() < 0,
    }
    return " and ".join(feature for feature, is_there in features.items() if is_there)


def cost_beyond(problem: Problem, *kinds: type) -> str:
    return "" if isinstance(problem.cost, kinds) else f"a {type(problem.cost).__name__} cost"
