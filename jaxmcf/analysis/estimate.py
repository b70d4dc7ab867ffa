"""What an estimation of the demand has changed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxmcf.analysis.counts import Fit
from jaxmcf.analysis.oracle import Oracle
from jaxmcf.analysis.solution import Solution
from jaxmcf.analysis.wording import as_text
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import zone_names
from jaxmcf.model.path_lists import empty_costs
from jaxmcf.model.problem import cost_traits

BANDS = 10  # of trip length, each with about as many of the prior's trips


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A demand that was fitted to counts, beside its prior.

    Attributes:
        solution: the equilibrium of the fitted demand.
        prior_solution: that of the prior.
        held_out_before, held_out_after: the fit to the counts that a first estimation did not see: of the
            prior, and of that estimation. None if none was held out.
    """

    solution: Solution
    prior_solution: Solution
    held_out_before: Fit | None
    held_out_after: Fit | None

    @property
    def demand(self) -> Demand:
        """The fitted demand, with the prior's entries."""
        assert isinstance(self.solution.problem.demand, Demand)
        return self.solution.problem.demand

    @property
    def fits(self) -> dict[str, Fit]:
        """The fits `before` and `after`, and any `held_out_before` and `held_out_after`."""
        found = {"before": self.prior_solution.fit(), "after": self.solution.fit()}
        found |= {name: getattr(self, name) for name in ("held_out_before", "held_out_after")}
        return {name: fit for name, fit in found.items() if fit is not None}

    @property
    def totals(self) -> dict[str, tuple[float, float]]:
        """`{name: (before, after)}`, for all `trips`, and the `mean_length` of those that leave a zone."""
        moving = self._amounts * (self._lengths > 0)
        means = moving @ self._lengths / moving.sum(axis=1).clip(np.finfo(float).tiny)
        return {"trips": (*self._amounts.sum(axis=1).tolist(),), "mean_length": (*means.tolist(),)}

    def trip_ends(self) -> dict[str, Any]:
        """A table with a row for each zone: its productions and attractions, before and after."""
        problem = self.solution.problem
        nodes = np.union1d(problem.origin_index, problem.destination_index)
        table: dict[str, Any] = {"zone": zone_names(problem.network, problem.network.nodes[nodes])}
        for name, end in (("productions", problem.origin_index), ("attractions", problem.destination_index)):
            for when, amount in zip(("before", "after"), self._amounts, strict=True):
                table[f"{name}_{when}"] = np.bincount(np.searchsorted(nodes, end), amount, len(nodes))
        return table

    def trip_lengths(self) -> dict[str, Any]:
        """A table of the trips in bands of length, before and after.

        A length is the shortest distance, or without lengths the least cost in the empty network.
        """
        shares = np.linspace(0, 1, BANDS + 1)[1:-1]
        edges = np.quantile(
            self._lengths, shares, weights=self._amounts[0] + np.finfo(float).tiny, method="inverted_cdf"
        )
        edges = np.unique(np.append(edges, self._lengths.max()))
        before, after = (
            np.bincount(np.searchsorted(edges, self._lengths), own, len(edges)) for own in self._amounts
        )
        return {"up_to": edges, "before": before, "after": after}

    def summary(self) -> str:
        """The fits, and the changes in the totals, the trip ends and the trip lengths, for people to read."""
        lines = [(name.replace("_", " "), str(fit)) for name, fit in self.fits.items()]
        for name, (one, other) in self.totals.items():
            lines.append(
                (name.replace("_", " "), f"{one:,.6g} -> {other:,.6g} ({other / (one or 1.0) - 1:+.1%})")
            )
        ends, lengths = self.trip_ends(), self.trip_lengths()
        for name in ("productions", "attractions"):
            one, change = ends[f"{name}_before"], ends[f"{name}_after"] - ends[f"{name}_before"]
            most, mean = int(np.abs(change).argmax()), np.abs(change).sum() / (one.sum() or 1.0)
            largest = f"most in zone {ends['zone'][most]}: {change[most]:+,.5g}"
            lines.append((name, f"change by {mean:.1%} on average, and {largest}"))
        shares = np.array([lengths[name] / (lengths[name].sum() or 1.0) for name in ("before", "after")])
        coincidence = shares.min(axis=0).sum() / (shares.max(axis=0).sum() or 1.0)
        return as_text([*lines, ("trip lengths", f"coincidence ratio {coincidence:.3f}")])

    def __repr__(self) -> str:
        return f"Estimate({self.demand}, {self.solution.fit()})"

    @cached_property
    def _amounts(self) -> Floats:
        return np.array([entries.amounts(own.problem) for own in (self.prior_solution, self.solution)])

    @cached_property
    def _lengths(self) -> Floats:
        problem = self.solution.problem
        length = empty_costs(problem) if problem.network.length is None else problem.network.length
        found = Oracle(problem, "cpu").route(np.where(cost_traits(problem).is_open, length, np.inf)).distance
        return np.nan_to_num(found, posinf=0.0)
