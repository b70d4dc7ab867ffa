"""What a picture or a page shows, apart from how it is drawn."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxmcf.analysis.counts import Fit
from jaxmcf.analysis.selection import SelectedLink
from jaxmcf.analysis.solution import Solution
from jaxmcf.formats.writers import results
from jaxmcf.model.checks import Bools, Floats, Labels
from jaxmcf.model.network import Network, arc_ends, arcs_by_id, is_connector
from jaxmcf.model.problem import Problem, cost_traits, objective_name
from jaxmcf.model.result import required_flow
from jaxmcf.plotting.layout import Layout, layout_of

GREY, NO_VALUE, MARK = "#c8c8c8", "#737373", "#08306b"
WIDTH_FOR_ONE_ARC, THINNING = 90.0, 0.42  # the widest line, in points, thins as this power of the arcs' count
WIDTHS = 1.6, 6.0  # but stays within these
EMPTY_WIDTH, LEAST_WIDTH = 0.125, 0.15  # as shares of it: with no load, and with almost none
LABELLED = 40  # nodes are named if there are at most this many
LEAST_COUNTED = 1e-3  # of the largest load: a counted arc is drawn even if it is empty
KEY_SHARES = 1, 0.2, 0.04  # of the largest size, roughly: the lines in the key of widths


class Scale(NamedTuple):
    """Colours that are evenly spaced from `low` to `high`.

    It is the same for every run, so that two compare.
    """

    label: str
    low: float
    high: float
    colours: tuple[str, ...]


_UP_TO_FULL = "#9ecae1", "#4292c6", "#74c476", "#fec44f", "#ec7014", "#b10026"
UTILISATION = Scale(
    "utilisation, %", 0, 200, (*_UP_TO_FULL, "#980043", "#7a0177", "#49006a", "#2a0045", "#000000")
)
CHANGE = Scale(
    "change, % of the larger flow",
    -100,
    100,
    ("#053061", "#2166ac", "#67a9cf", "#bdbdbd", "#ef8a62", "#b2182b", "#67001f"),
)


GEH = Scale(
    "GEH of the count", 0, 12, ("#1a9850", "#66bd63", "#a6d96a", "#fdae61", "#f46d43", "#d73027", "#67001f")
)
SHARE = Scale("%", 0, 100, ("#c6dbef", "#6baed6", "#2171b5", "#54278f", "#3f007d"))


class View(NamedTuple):
    """One way to draw the arcs."""

    size: Floats  # what the width shows, >= 0
    size_label: str
    shade: Floats  # what the colour shows; NaN for none
    scale: Scale


@dataclass(frozen=True, eq=False)
class Scene:
    """Arrays are over the network's arcs."""

    title: str
    network: Network
    ids: Labels
    is_connector: Bools
    shows_connectors: bool
    views: Mapping[str, View]  # a picture has the first, and a page offers all
    figures: Mapping[str, Floats]  # all that is known of an arc
    list_title: str
    list_note: str  # says what the list's figures are
    listed: list[tuple[int, str]]  # an arc and its figures, the chief one first
    fits: Mapping[str, Fit] = field(default_factory=dict)

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.network)

    @property
    def view(self) -> View:
        return next(iter(self.views.values()))

    def showing(self, name: str) -> "Scene":
        """Return the scene with this view first."""
        return replace(self, views={name: self.views[name], **self.views})

    @property
    def is_shown(self) -> Bools:
        """Connectors are shown anyway where there would be nothing left."""
        return ~self.is_connector | self.shows_connectors | self.is_connector.all()

    @property
    def heading(self) -> str:
        return self.title + " (schematic layout)" * self.layout.is_schematic

    @property
    def node_names(self) -> list[str]:
        """The names of the nodes that are labelled, which is all or none."""
        return [*map(str, self.network.nodes.tolist())] if len(self.network.nodes) <= LABELLED else []

    @property
    def widest(self) -> float:
        """The width of the largest size, in points."""
        return float(np.clip(WIDTH_FOR_ONE_ARC / len(self.ids) ** THINNING, *WIDTHS))

    def width(self, size: Floats) -> Floats:
        """The widths of lines of these sizes, in points."""
        return self.widest * (LEAST_WIDTH + (1 - LEAST_WIDTH) * np.sqrt(size / (self._largest or 1.0)))

    def key_sizes(self) -> list[float]:
        """Round sizes for the key of widths."""
        sizes = [share * self._largest for share in KEY_SHARES if self._largest]
        units = [10.0 ** math.floor(math.log10(size)) for size in sizes]
        return [unit * math.floor(size / unit) for size, unit in zip(sizes, units, strict=True)]

    def name(self, arc: int) -> str:
        """An arc's id and ends."""
        return f"{self.ids[arc]} ({arc_ends(self.network, arc)})"

    @cached_property
    def _largest(self) -> float:
        return float(self.view.size[self.is_shown].max(initial=0.0))


def colours_of(problem: Problem, has_selection: bool) -> list[str]:
    """Return the names of the views that a solution with a flow has, with the usual one first."""
    classes = [f"class:{name}" for name in problem.classes or ()]
    return [*["selection"] * has_selection, "utilisation", *["geh"] * bool(problem.network.counts), *classes]


def _other_views(solution: Solution, usual: View, selected: SelectedLink | None) -> dict[str, View]:
    def share(part: Floats, whole: Floats) -> Floats:
        return np.divide(100 * part, whole, np.full(len(part), np.nan), where=whole > 0)

    problem, views = solution.problem, dict[str, View]()
    if selected is not None:
        scale = SHARE._replace(label="selected, % of the flow")
        views["selection"] = View(
            selected.flow,
            f"selected {usual.size_label}",
            share(selected.flow, required_flow(solution)),
            scale,
        )
    if (fit := solution.fit()) is not None:
        worst, arcs = np.full(len(usual.size), np.nan), arcs_by_id(problem.network)
        for link, geh in zip(fit.ids.tolist(), fit.geh, strict=True):
            worst[arcs[link]] = np.fmax(worst[arcs[link]], geh)
        size = np.where(np.isnan(worst), 0.0, np.maximum(usual.size, LEAST_COUNTED * usual.size.max()))
        views["geh"] = View(size, usual.size_label, worst, GEH)
    vehicles = solution.flow_by_class() if problem.classes else {}
    for name, own in vehicles.items():
        scale = SHARE._replace(label=f"{name}, % of the vehicles")
        views[f"class:{name}"] = View(
            own, f"vehicles of {name}", share(own, np.sum([*vehicles.values()], axis=0)), scale
        )
    return views


def solution_scene(
    problem: Problem, solution: Solution, connectors: bool, selected: SelectedLink | None
) -> Scene:
    """The loads in each of their views. It lists the bottlenecks, or the arcs of a Farkas certificate."""
    network, flow, table = problem.network, solution.flow, results.arcs(problem, solution)
    is_traffic = cost_traits(problem).quantity == "travel time"
    unit = "car equivalents" if problem.classes else "vehicles" if is_traffic else "units of demand"
    if solution.certificate is not None:
        length, title, note = solution.certificate.length, "Too little capacity", f"capacity in {unit}"
        cut = np.argsort(-length)[: np.count_nonzero(length)].tolist()
        listed = [(arc, f"capacity {table['capacity'][arc]:,.6g}") for arc in cut]
    else:
        title, note = "Bottlenecks", f"in {unit}; the price is what one more would gain"
        found = (one for one in ([] if flow is None else solution.bottlenecks()) if one.kind == "arc")
        listed = [
            (
                one.position,
                f"load {one.load:,.5g} of {one.capacity:,.5g}, price {one.price:,.4g}",
            )
            for one in found
        ]
    figures = {
        name: np.array(column, np.float64)
        for name, column in table.items()
        if name not in ("id", "tail", "head", "link_id")
    }
    figures[UTILISATION.label] = 100 * figures.pop("utilisation")
    if not np.isfinite(problem.capacity).any():
        del figures["price"]  # only a hard limit has one
    fit = None if flow is None else solution.fit()
    load = np.zeros(len(network.ids)) if flow is None else flow + problem.background
    usual = View(load, f"load, in {unit}", figures[UTILISATION.label], UTILISATION)
    others = {} if flow is None else _other_views(solution, usual, selected)
    figures |= {own.scale.label: own.shade for name, own in others.items() if name in ("selection", "geh")}
    return Scene(
        f"{objective_name(problem)}: {solution.status}".replace("_", " "),
        network,
        network.ids,
        is_connector(network),
        connectors,
        {"utilisation": usual, **others},
        figures,
        title,
        note,
        listed,
        {} if fit is None else {"flow": fit},
    )
