"""How a solution's flow agrees with traffic counts."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from jaxmcf.analysis.flows import by_class
from jaxmcf.model import checks, entries
from jaxmcf.model.checks import Floats, Ints, Label, Labels
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import arcs_by_id
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Result, problem_of, required_flow
from jaxmcf_kernels.base.arrays import offsets

GROUPINGS = "class", "road_type", "volume", "screenline"
GOOD_GEH = 5.0  # the usual limit for a link, with flows in vehicles an hour


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Modelled flows beside counts. It prints as one line.

    Attributes:
        ids: of the links or arcs that were counted.
        count: the vehicles that were counted on each.
        flow: those that the solution puts there, with the background unless one class was counted.
        user_class, road_type: each count's, or None.
        screenlines: as in `Network`.
    """

    ids: Labels
    count: Floats
    flow: Floats
    user_class: Labels | None = None
    road_type: Labels | None = None
    screenlines: Mapping[Label, tuple[Label, ...]] = field(default_factory=dict)

    @property
    def geh(self) -> Floats:
        """For each count, `sqrt(2 (flow - count)^2 / (flow + count))`. It is meant for hourly flows."""
        total = self.flow + self.count
        return np.abs(self.flow - self.count) * np.sqrt(2 / np.where(total > 0, total, 1.0))

    @property
    def rmse(self) -> float:
        """The root of the mean squared difference."""
        return math.sqrt(np.mean(np.square(self.flow - self.count)))

    @property
    def percent_rmse(self) -> float:
        """The root mean square error, in percent of the mean count. It is NaN if all counts are 0."""
        return 100 * self.rmse / (float(self.count.mean()) or math.nan)

    @property
    def share_geh_below_5(self) -> float:
        """The share of the counts whose GEH is below 5. Guidelines often ask for 0.85."""
        return float(np.mean(self.geh < GOOD_GEH))

    @property
    def r_squared(self) -> float:
        """The square of the correlation of flows and counts. It is NaN if either are all alike."""
        flow, count = self.flow - self.flow.mean(), self.count - self.count.mean()
        return float(flow @ count) ** 2 / (float(flow @ flow * (count @ count)) or math.nan)

    @property
    def slope(self) -> float:
        """That of the least-squares line of flow on count, through the origin."""
        return float(self.flow @ self.count) / (float(self.count @ self.count) or math.nan)

    @property
    def ratio(self) -> float:
        """The sum of the flows over that of the counts."""
        return float(self.flow.sum()) / (float(self.count.sum()) or math.nan)

    def by(self, grouping: str) -> dict[Label, "Fit"]:
        """The fit of each group of counts.

        Args:
            grouping: `class`, `road_type`, `screenline`, or `volume`: bands of the counts at 1, 2 and 5 times
                the powers of ten. A screenline takes a link's classes only if it has no count of all.
        """
        if grouping not in GROUPINGS:
            raise InputError(f"grouping is {grouping!r}; choose from {', '.join(GROUPINGS)}")
        groups: dict[Label, list[int]] = defaultdict(list)
        ids, classes = (
            self.ids.tolist(),
            [None] * len(self.ids) if self.user_class is None else self.user_class,
        )
        if grouping == "screenline":
            whole = {link for link, own in zip(ids, classes, strict=True) if own is None}
            counted = [row for row, link in enumerate(ids) if classes[row] is None or link not in whole]
            groups = {
                name: [row for row in counted if ids[row] in own] for name, own in self.screenlines.items()
            }
        else:
            names = {"class": self.user_class, "road_type": self.road_type, "volume": _bands(self.count)}[
                grouping
            ]
            for row in np.argsort(self.count, kind="stable").tolist() if names is not None else ():
                groups[names.item(row)].append(row)  # type: ignore[union-attr]
        return {
            name: part_of(self, np.sort(rows)) for name, rows in groups.items() if name is not None and rows
        }

    def __repr__(self) -> str:
        rmse = f"RMSE {self.rmse:,.4g} ({self.percent_rmse:.1f}%)"
        return f"{len(self.ids):,} counts: {rmse}, GEH below 5 on {self.share_geh_below_5:.0%}"


def part_of(whole: Fit, rows: Ints) -> Fit:
    """Return the fit of these counts."""
    columns = whole.ids, whole.count, whole.flow, whole.user_class, whole.road_type
    return Fit(*(None if own is None else own[rows] for own in columns))  # type: ignore[arg-type]


def _bands(count: Floats) -> Labels:
    edges = np.outer(10.0 ** np.arange(2, 16), (1, 2, 5)).ravel()
    band = np.searchsorted(edges[:-1], count, "right")
    return np.array([f"{edges[own - 1] if own else 0:.0f} to {edges[own]:.0f}" for own in band], object)


def counting_matrix(problem: Problem) -> tuple[sparse.csr_array, Floats]:
    """Return [counts, classes * arcs], with 1 for the vehicles that each counts; and its background."""
    network, names = problem.network, [*(problem.classes or [None])]
    arcs, cells, background = arcs_by_id(network), [], []
    for key in network.counts:
        link, own = key if isinstance(key, tuple) else (key, None)
        classes = np.arange(len(names)) if own is None else np.array([names.index(own)])
        cells.append((classes[:, None] * len(network.ids) + arcs[link]).ravel())
        background.append(problem.background[arcs[link]].sum() * (own is None))
    first, shape = offsets(np.array([*map(len, cells)])), (len(cells), len(names) * len(network.ids))
    return sparse.csr_array((np.ones(first[-1]), np.concatenate(cells), first), shape), np.array(background)


def fit(result: Result) -> Fit | None:
    """Compare a result's flow with the network's counts. Return None if the network has none."""
    problem = problem_of(result)
    if not (counts := (network := problem.network).counts):
        return None
    (matrix, background), vehicles = (
        counting_matrix(problem),
        np.zeros((len(problem.classes or [None]), len(network.ids))),
    )
    ids, classes = zip(*(key if isinstance(key, tuple) else (key, None) for key in counts), strict=True)
    has_classes = any(own is not None for own in classes)
    if has_classes or np.any(entries.equivalents(problem) != 1):
        vehicles[:] = [*by_class(result).values()]
    else:  # finding the classes' flows can take longer than the solve
        vehicles[0] = required_flow(result)
    kinds = (
        None
        if network.road_type is None
        else network.road_type[matrix.indices[matrix.indptr[:-1]] % len(network.ids)]
    )
    columns = (
        checks.labels(ids, "id", "count"),
        np.array([*counts.values()]),
        matrix @ vehicles.ravel() + background,
    )
    return Fit(*columns, np.array(classes, object) if has_classes else None, kinds, network.screenlines)
