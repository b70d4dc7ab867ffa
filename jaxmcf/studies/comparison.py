"""Two results, link by link."""

import os
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxmcf.analysis.counts import Fit
from jaxmcf.analysis.solution import Solution
from jaxmcf.analysis.wording import as_columns, as_text
from jaxmcf.formats.result_folder import ArcResults
from jaxmcf.model.checks import Bools, Floats, Ints, Label, Labels
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network, provenance_of, with_provenance
from jaxmcf.model.provenance import Provenance
from jaxmcf.plotting.drawing import draw
from jaxmcf.plotting.scene import CHANGE, Scene, View

NEGLIGIBLE = 1e-6  # of the largest flow; a smaller change is not listed or drawn
Outcome = Solution | str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two results side by side. Arrays have the first one's arcs, and then those that only the second has.

    Attributes:
        ids, tail, head: the labels of each arc and of its ends.
        before, after: its flow in each result; 0 where a result lacks the arc.
        cost_before, cost_after: what a unit pays on it; NaN where a result lacks the arc.
        totals: `{name: (before, after)}`, for `objective`, `vehicle_distance`, `vehicle_time` and
            `toll_revenue`, where both results have them. A class's own are named as in `toll_revenue:car`.
        fit_before, fit_after: how each agrees with its counts, as `Solution.fit` gives it.
    """

    ids: Labels
    tail: Labels
    head: Labels
    before: Floats
    after: Floats
    cost_before: Floats
    cost_after: Floats
    totals: Mapping[str, tuple[float, float]]
    fit_before: Fit | None
    fit_after: Fit | None
    _network: Network
    _is_connector: Bools

    @property
    def difference(self) -> Floats:
        """`after - before`."""
        return self.after - self.before

    def table(self) -> dict[str, Any]:
        """All arrays by their headings in `comparison.csv`. `pandas.DataFrame` takes it."""
        names = "tail", "head", "before", "after", "difference", "cost_before", "cost_after"
        return {"id": self.ids, **{name: getattr(self, name) for name in names}}

    def summary(self, largest: int = 10) -> str:
        """The totals, the fits, and the largest changes, for people to read.

        Args:
            largest: how many arcs to list.
        """
        lines = [
            (
                name.removeprefix("vehicle_"),
                f"{one:,.8g} -> {other:,.8g}" + (f" ({other / one - 1:+.2%})" if one > 0 else ""),
            )
            for name, (one, other) in self.totals.items()
            if one or other
        ]
        lines += [(f"fit {name}", str(fit)) for name, fit in self._fits.items()]
        lines.append(("changed", f"{len(changed := self._changed()):,} of {len(self.ids):,} arcs"))
        rows = [
            {name: column.item(arc) for name, column in self.table().items()}
            for arc in changed[: max(largest, 0)]
        ]
        return "\n\n".join([as_text(lines), *([as_columns(rows)] if rows else [])])

    def plot(self, path: str | os.PathLike[str] | None = None, *, connectors: bool = True) -> Any:
        """Draw the differences, and the fits. It returns what `jaxmcf.plot` does.

        Args:
            path, connectors: as in `jaxmcf.plot`.
        """
        changed, size, larger = self._changed(), np.zeros(len(self.ids)), np.maximum(self.before, self.after)
        size[changed] = np.abs(self.difference[changed])
        figures = zip(changed.tolist(), self.before[changed], self.after[changed], strict=True)
        share = 100 * self.difference / np.where(larger > 0, larger, 1.0)
        scene = Scene(
            "change in flow",
            self._network,
            self.ids,
            self._is_connector,
            connectors,
            {"change": View(size, "size of the change", share, CHANGE)},
            {name: column for name, column in self.table().items() if column.dtype == np.float64},
            "Largest changes",
            "flow before and after",
            [(arc, f"{one:,.5g} to {other:,.5g} ({other - one:+,.5g})") for arc, one, other in figures],
            self._fits,
        )
        return draw(scene, path)

    def __repr__(self) -> str:
        return f"Comparison({len(self._changed())} of {len(self.ids)} arcs changed)"

    @property
    def _fits(self) -> dict[str, Fit]:
        return {name: fit for name, fit in (("before", self.fit_before), ("after", self.fit_after)) if fit}

    def _changed(self) -> Ints:
        size = np.abs(self.difference)
        count = np.count_nonzero(size > NEGLIGIBLE * max(self.before.max(), self.after.max()))
        return np.argsort(-size, kind="stable")[:count]


def compare(before: Outcome, after: Outcome) -> Comparison:
    """Set two results side by side, arc by arc.

    Arcs are matched by their ids. If an id has other ends in the second result, as when a row was removed
    from a table without ids, they are matched by their ends instead, with a warning.

    Args:
        before, after: each a `Solution` with a flow, or a folder that `write_results` or `--out` wrote.

    Returns:
        A `Comparison`, with the arrays, `table()`, `summary()` and `plot()`.

    Example:
        >>> import jaxmcf
        >>> roads, trips = jaxmcf.Network(["a", "a"], ["b", "b"]), jaxmcf.Demand(["a"], ["b"], 3)
        >>> both = (jaxmcf.solve(jaxmcf.Problem(roads, trips, jaxmcf.Linear([cost, 2]))) for cost in (1, 5))
        >>> compare(*both).difference
        array([-3.,  3.])
    """
    one, other = _results(before, "before"), _results(after, "after")
    place, arcs = _places(one.network, other.network), len(one.flow)
    new = np.flatnonzero(place >= arcs)

    def joined(first: Any, second: Any) -> Any:
        return np.concatenate((first, second[new]))

    def spread(first: Floats, second: Floats, lacking: float) -> Floats:
        both = np.full((2, arcs + len(new)), lacking)
        both[0, :arcs], both[1, place] = first, second
        return both

    ids, tail, head = (
        joined(getattr(one.network, name), getattr(other.network, name)) for name in ("ids", "tail", "head")
    )
    flow, cost = spread(one.flow, other.flow, 0.0), spread(one.cost, other.cost, np.nan)
    return Comparison(
        ids,
        tail,
        head,
        flow[0],
        flow[1],
        cost[0],
        cost[1],
        {name: (value, other.totals[name]) for name, value in one.totals.items() if name in other.totals},
        one.fit,
        other.fit,
        _joined_network(one.network, other.network, tail, head, place),
        joined(one.is_connector, other.is_connector),
    )


def inputs_of(comparison: Comparison) -> Network:
    """A network that knows the files of both results, which no output may replace."""
    return comparison._network


def _results(outcome: Outcome, name: str) -> ArcResults:
    if isinstance(outcome, Solution):
        return ArcResults.of_solution(outcome)
    if not isinstance(outcome, str | os.PathLike):
        raise InputError(
            f"{name} is of type {type(outcome).__name__}; give a Solution or a folder of results"
        )
    return ArcResults.of_folder(Path(outcome))


def _places(one: Network, other: Network) -> Ints:
    """For each arc of the other network: its position among the first one's, or after them."""
    keys: list[list[Any]] = [network.ids.tolist() for network in (one, other)]
    ends = [list(zip(network.tail.tolist(), network.head.tolist(), strict=True)) for network in (one, other)]
    known = dict(zip(keys[0], ends[0], strict=True))
    moved = [arc for arc, own in zip(keys[1], ends[1], strict=True) if known.get(arc, own) != own]
    if moved or known.keys().isdisjoint(keys[1]):
        reason = (
            f"arc {moved[0]!r} has other ends in the second result" if moved else "the results share no id"
        )
        warnings.warn(f"{reason}, so arcs are matched by their ends", stacklevel=3)
        keys = [*map(_numbered, ends)]
    position = {key: arc for arc, key in enumerate(keys[0])}
    if position.keys().isdisjoint(keys[1]):
        raise InputError("the two results have no arc in common; are they of the same network?")
    return np.array([position.setdefault(key, len(position)) for key in keys[1]])


def _numbered(ends: list[tuple[Label, Label]]) -> list[Any]:
    """Parallel arcs are told apart by their order."""
    seen, keys = Counter[tuple[Label, Label]](), []
    for own in ends:
        seen[own] += 1
        keys.append((own, seen[own]))
    return keys


def _joined_network(one: Network, other: Network, tail: Labels, head: Labels, place: Ints) -> Network:
    """Return the union of two networks. Its arcs are numbered from 0, since the ids may clash."""
    shapes: dict[Label, Floats] = dict(
        zip(place[other.positions(other.shapes)].tolist(), other.shapes.values(), strict=True)
    )
    shapes |= dict(zip(one.positions(one.shapes).tolist(), one.shapes.values(), strict=True))
    points, is_edge = {**other.coordinates, **one.coordinates}, np.zeros(len(tail), np.bool_)
    is_edge[place], is_edge[: len(one.ids)] = other.undirected, one.undirected
    network = Network(
        tail,
        head,
        ids=np.arange(len(tail)),
        nodes=points,
        coordinates=points,
        undirected=is_edge,
        shapes=shapes,
    )
    return with_provenance(network, Provenance(files=provenance_of(one).files + provenance_of(other).files))
