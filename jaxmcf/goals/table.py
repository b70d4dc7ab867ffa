"""The goals by name."""

from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.transforms.base import Transform
from jaxmcf.formulation.transforms.candidates import CandidatesAsArcs
from jaxmcf.goals.congestion import Congestion
from jaxmcf.goals.cost import Goal
from jaxmcf.goals.fairness import Fairness
from jaxmcf.goals.max_min import MaxMin
from jaxmcf.goals.throughput import Throughput
from jaxmcf.model.objectives import GoalTraits

GOALS = {
    "cost": Goal(),
    "congestion": Congestion(),
    "throughput": Throughput(),
    "fairness": Fairness(),
    "max-min": MaxMin(),
}


def goal_of(traits: GoalTraits) -> Goal:
    """Return the goal that has these traits."""
    return GOALS[traits.name]


def as_arcs(form: StandardForm, backend: str) -> list[Transform]:
    """Return the transforms that state candidate paths and a linear goal as arcs, which some methods need."""
    first = CandidatesAsArcs.lower(form)
    second = goal_of(form.goal).as_arcs(form if first is None else first.inner, backend)
    return [transform for transform in (first, second) if transform is not None]
