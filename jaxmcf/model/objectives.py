"""The goals, by what a problem may hold under each and how its value is reported.

How each is solved is in `jaxmcf.goals`, and how it is checked in `jaxmcf.verification`.
"""

from typing import NamedTuple


class GoalTraits(NamedTuple):
    """The properties of a goal that the model, the readers and the reports ask about."""

    name: str
    meaning: str = ""  # of the objective, for a summary
    has_cost: bool = False  # otherwise a cost only closes arcs, and chooses among the optimal flows
    scales_limits: bool = False  # the objective is a factor on all capacities, so a load may exceed one
    counts_vehicles: bool = False  # any demand may go unmet, and a vehicle is worth its weight
    has_utility: bool = False  # each pair has a weight, and sends any amount above 0 up to its own
    is_lexicographic: bool = False  # the least `sent / weight` counts first, then the next, and so on

    @property
    def is_maximised(self) -> bool:
        """Whether demand may be scaled down. Methods then minimise the negative of the objective."""
        return self.counts_vehicles or self.has_utility


LEAST_COST = GoalTraits("cost", has_cost=True)
LEAST_CONGESTION = GoalTraits("congestion", "the fullest arc's load over its capacity", scales_limits=True)
COSTLESS_GOALS = {
    goal.name: goal
    for goal in (
        LEAST_CONGESTION,
        GoalTraits("throughput", "the demand that is routed", counts_vehicles=True),
        GoalTraits("fairness", "the sum of weight times the log of what is sent", has_utility=True),
        GoalTraits("max-min", "the least of sent over weight", counts_vehicles=True, is_lexicographic=True),
    )
}


def goal_traits(objective: str | None) -> GoalTraits:
    """Return the traits of the goal that has this objective. All that are not listed are costs."""
    return COSTLESS_GOALS.get(str(objective), LEAST_COST)
