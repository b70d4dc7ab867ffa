"""The chain of transforms from a problem down to a standard form, and back."""

from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from jaxmcf.formulation.answer import Answer, Bounds
from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.stating import stated
from jaxmcf.formulation.transforms.background import Background
from jaxmcf.formulation.transforms.base import Expansion, Transform
from jaxmcf.formulation.transforms.candidates import Candidates
from jaxmcf.formulation.transforms.classes import Classes
from jaxmcf.formulation.transforms.hops import HopLimit
from jaxmcf.formulation.transforms.junctions import Junctions
from jaxmcf.formulation.transforms.spare_supply import SpareSupply
from jaxmcf.formulation.transforms.super_sources import SuperSources
from jaxmcf.formulation.transforms.undirected import UndirectedEdges
from jaxmcf.formulation.transforms.zones import Zones
from jaxmcf.model import entries, goods
from jaxmcf.model.checks import Floats
from jaxmcf.model.limits import loads_on_limits
from jaxmcf.model.movements import movements
from jaxmcf.model.network import directions, is_no_through
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.problem import Problem
from jaxmcf_kernels.base.arrays import padded


@dataclass(frozen=True, eq=False)
class Lowering:
    """A problem, the form in which it was stated, and the transforms that have been applied to that since."""

    problem: Problem
    stated: StandardForm
    transforms: tuple[Transform, ...] = ()

    @property
    def form(self) -> StandardForm:
        """The innermost form."""
        return self.transforms[-1].inner if self.transforms else self.stated

    @property
    def keeps_arcs(self) -> bool:
        """Whether the innermost form's arcs are just the network's directions."""
        return not any(isinstance(transform, Expansion) for transform in self.transforms)

    @property
    def junctions(self) -> Junctions | None:
        """The transform that holds the turns, if there is one."""
        return next((transform for transform in self.transforms if isinstance(transform, Junctions)), None)

    @property
    def super_sources(self) -> SuperSources | None:
        """The transform that has turned commodities into pairs, if there is one."""
        return next((step for step in self.transforms if isinstance(step, SuperSources)), None)

    def then(self, transform: Transform | None) -> "Lowering":
        """Return the chain with one more transform, which was made from `form`. None changes nothing."""
        return self if transform is None else replace(self, transforms=(*self.transforms, transform))

    def lift(self, answer: Answer, until: Transform | None = None) -> Answer:
        """An answer to `form`, on the stated form's rows and the network's directions.

        With `until`, it goes only as far as that transform's inner form.
        """
        for transform in takewhile(lambda transform: transform is not until, reversed(self.transforms)):
            answer = transform.lift(answer)
        return answer

    def lift_bounds(self, objective: float, lower_bound: float, load: Floats | None) -> Bounds:
        """The problem's bounds, from those on the cost of `form` and the loads of its best flow."""
        # The bound is cut off at the objective only at the end: a transform may find that to be higher.
        bounds = Bounds.of_minimum(objective, lower_bound)._replace(lower_bound=lower_bound)
        if self.form.goal.is_maximised:
            reached, most, utility = 0.0 - objective, 0.0 - min(lower_bound, objective), self.form.utility
            gap = bounds.gap if utility is None else utility.gap(reached, most)
            bounds = Bounds(reached, reached, most, gap)
        for transform in reversed(self.transforms):
            bounds = transform.lift_bounds(bounds, load)
        return bounds._replace(lower_bound=min(bounds.lower_bound, bounds.objective))

    def lower_prices(self, price: Floats) -> Floats:
        """Prices on the stated form's rows, as a start for `form`. A shut row gets none."""
        for transform in self.transforms:
            price = transform.lower_prices(price)
        return np.where(self.form.rows.is_shut, 0.0, price)


def lower_graph(problem: Problem, *, by_origin: bool = False) -> Lowering:
    """The start of `lower`: the one graph on which all classes find their way, with junctions and zones."""
    network, chain = problem.network, Lowering(problem, stated(problem, by_origin=by_origin))
    chain = chain.then(UndirectedEdges.lower(chain.form, directions(network)))
    chain = chain.then(Candidates.lower(chain.form, path_lists(problem)))
    if problem.turns is not None:
        chain = chain.then(Junctions.lower(chain.form, movements(problem)))
    return chain.then(Zones.lower(chain.form, padded(is_no_through(network), chain.form.graph.nodes, False)))


def lower(problem: Problem, *, by_origin: bool = False) -> Lowering:
    """The problem as a standard form. With `by_origin`, a `Demand` becomes one commodity for each origin."""
    chain, background = lower_graph(problem, by_origin=by_origin), problem.background
    if problem.classes is not None:
        costs, equivalents = entries.class_costs(problem), entries.equivalents(problem)
        chain = chain.then(Classes.lower(chain.form, costs, problem.class_index, equivalents))
    if problem.max_hops is not None and problem.candidate_paths is None:
        chain = chain.then(HopLimit.lower(chain.form, entries.hop_limits(problem), len(background)))
    chain = chain.then(Background.lower(chain.form, background, loads_on_limits(problem, background)))
    return chain.then(SpareSupply.lower(chain.form, goods.is_optional(problem)))
