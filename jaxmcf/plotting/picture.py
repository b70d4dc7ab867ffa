"""A picture of a solution: the network coloured by utilisation, and the gap as it closed."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxmcf.analysis.solution import Solution
from jaxmcf.formats.output import is_written_elsewhere, write_files
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.extras import extra
from jaxmcf.model.network import Network, arc_ends
from jaxmcf.model.problem import MAXIMISED, Problem, objective_name
from jaxmcf.model.result import problem_of, require_solution
from jaxmcf.plotting.layout import node_points

KINDS = "png", "svg", "pdf"
INCHES, DOTS_PER_INCH, NETWORK_TO_SIDE = (12, 7), 130, (2.3, 1)
SMALL_TEXT, TEXT = 8, 9  # in points
COLOURS = "#9ecae1", "#4292c6", "#74c476", "#fec44f", "#ec7014", "#b10026"  # from empty to full
OVERFULL = "#980043", "#7a0177", "#49006a", "#2a0045", "#000000"  # and on to twice that
GREY, NO_CAPACITY, MARK = "#c8c8c8", "#737373", "#08306b"
COLOUR_BAR = {"location": "bottom", "shrink": 0.5, "aspect": 35, "pad": 0.01}
FULL = 1 + 1e-6  # a higher utilisation is no rounding error

WIDTH_FOR_ONE_ARC, THINNING = 90.0, 0.42  # the widest line, in points, thins as this power of the arcs' count
WIDTHS = 1.2, 4.5  # but stays within these
EMPTY_WIDTH, LEAST_WIDTH = 0.125, 0.15  # as shares of it: with no load, and with almost none
ASIDE_OF_ARC, ASIDE_OF_MAP = 0.04, 0.004  # a direction keeps to its side by the lesser of these shares
MARK_ALONG = 0.4  # of an arc; off its middle, so that the marks of two directions do not meet
MARKED, LABELLED, NAME_LETTERS = 8, 40, 38  # at most so many bottlenecks; named nodes; letters in the key
LEAST_GAP = 1e-16  # stands in for 0 on the logarithmic axis


def plot(problem: Problem, solution: Solution, path: str | os.PathLike[str] | None = None) -> Any:
    """Draw the network's loads, with its bottlenecks numbered, and the gap by iteration.

    Args:
        problem: the problem that was solved. A network with no coordinates is laid out from its arcs.
        solution: its solution, of any status.
        path: a .png, .svg or .pdf file to write the picture to.

    Returns:
        The Matplotlib figure.
    """
    require_solution(problem, solution)
    kind = None if path is None else picture_kind(Path(path))
    figure = extra("matplotlib.figure", "a plot").Figure(figsize=INCHES, layout="constrained")
    axes = figure.subplot_mosaic([["network", "gap"], ["network", "limits"]], width_ratios=NETWORK_TO_SIDE)
    _draw_network(axes["network"], axes["limits"], problem, solution)
    _draw_convergence(axes["gap"], solution)
    if path is not None and not is_written_elsewhere(solution.backend):
        figure.savefig(memory := io.BytesIO(), format=kind, dpi=DOTS_PER_INCH)
        write_files(Path(path).parent, {Path(path).name: memory.getvalue()}, problem.network)
    return figure


def picture_kind(path: Path) -> str:
    """The file's format, by its name. It raises what `plot` would, so it can be asked before a long solve."""
    extra("matplotlib", "a plot")
    if path.suffix[1:].lower() not in KINDS:
        raise InputError(f"{path}: a picture's name must end in {', '.join(f'.{kind}' for kind in KINDS)}")
    return path.suffix[1:].lower()


def _draw_network(axes: Any, key: Any, problem: Problem, solution: Solution) -> None:
    network, points = problem.network, node_points(problem.network)
    segments = _segments(network, points)
    widest = float(np.clip(WIDTH_FOR_ONE_ARC / len(segments) ** THINNING, *WIDTHS))
    axes.add_collection(_lines(segments, colors=GREY, linewidths=EMPTY_WIDTH * widest))
    if solution.flow is not None:
        _draw_loads(axes, segments, solution.flow + problem.background, solution.utilisation(), widest)
    for node, point in zip(network.nodes.tolist(), points, strict=True) if len(points) <= LABELLED else ():
        box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": GREY}
        axes.text(*point, str(node), ha="center", va="center", size=SMALL_TEXT, bbox=box, parse_math=False)
    places = (1 - MARK_ALONG) * segments[:, 0] + MARK_ALONG * segments[:, 1]
    _mark_limits(axes, key, problem, solution, places)
    axes.autoscale_view()
    axes.set(aspect="equal", title=f"{objective_name(problem)}: {solution.status}".replace("_", " "))
    axes.set_axis_off()


def _segments(network: Network, points: Floats) -> Floats:
    """[arcs, 2 ends, 2]. Each direction keeps to its own side of the road."""
    start, end = points[network.tail_index], points[network.head_index]
    along = end - start
    length = np.hypot(*along.T)[:, None]
    right = along[:, ::-1] * [1, -1] / np.where(length > 0, length, 1.0)
    aside = right * min(ASIDE_OF_ARC * np.median(length), ASIDE_OF_MAP * np.ptp(points))
    return np.stack((start, end), axis=1) + (aside * ~network.undirected[:, None])[:, None]


def _lines(segments: Floats, **style: Any) -> Any:
    return extra("matplotlib.collections", "a plot").LineCollection(segments, **style)


def _draw_loads(axes: Any, segments: Floats, load: Floats, utilisation: Floats, widest: float) -> None:
    """The fullest arcs are drawn last, and so on top."""
    is_over = bool(np.any(utilisation > FULL))
    order = np.flatnonzero(load > 0)[np.argsort(np.nan_to_num(utilisation[load > 0]), kind="stable")]
    colour_map = extra("matplotlib.colors", "a plot").LinearSegmentedColormap
    colours = colour_map.from_list("", COLOURS + OVERFULL * is_over).with_extremes(bad=NO_CAPACITY)
    width = widest * (LEAST_WIDTH + (1 - LEAST_WIDTH) * np.sqrt(load[order] / (load.max() or 1.0)))
    drawn = _lines(segments[order], linewidths=width, cmap=colours)
    drawn.set(array=np.ma.masked_invalid(100 * utilisation[order]), clim=(0, 100 * (1 + is_over)))
    axes.add_collection(drawn)
    beyond = "max" if np.any(utilisation > 2) else "neither"
    axes.figure.colorbar(
        drawn, ax=axes, extend=beyond, label="utilisation, %; width shows load", **COLOUR_BAR
    )


def _mark_limits(axes: Any, key: Any, problem: Problem, solution: Solution, places: Floats) -> None:
    """Number the dearest bottlenecks, or the arcs of a Farkas certificate, and list them in `key`."""
    if solution.certificate is not None:
        multiplier, title = solution.certificate.length, "Too little capacity"
        limits = [(arc, "") for arc in np.argsort(-multiplier)[: np.count_nonzero(multiplier)].tolist()]
    else:
        found, title = [] if solution.flow is None else solution.bottlenecks(), "Bottlenecks, by price"
        limits = [(one.position, f"{one.price:,.6g}") for one in found if one.kind == "arc"]
    ring = {"boxstyle": "circle,pad=0.2", "facecolor": MARK, "edgecolor": "white"}
    style = {"ha": "center", "va": "center", "size": SMALL_TEXT, "color": "white", "weight": "bold"}
    for rank, (arc, price) in reversed([*enumerate(limits[:MARKED], 1)]):
        axes.text(*places[arc], str(rank), bbox=ring, **style)
        name, height = f"{rank}   {arc_ends(problem.network, arc)}"[:NAME_LETTERS], 1 - rank / (MARKED + 1)
        key.text(0, height, name, size=TEXT, parse_math=False)
        key.text(1, height, price, size=TEXT, ha="right")
    key.set_title(title if limits else "")
    key.set_axis_off()


def _draw_convergence(axes: Any, solution: Solution) -> None:
    number, gap, lower, upper = (
        np.array([getattr(step, name) for step in solution.history])
        for name in ("number", "gap", "lower_bound", "upper_bound")
    )
    curves = {"proven gap": gap}
    if np.isfinite(solution.objective) and solution.objective:
        bound = upper if problem_of(solution).objective in MAXIMISED else lower
        curves = {"bound to final value": np.abs(bound / solution.objective - 1), **curves}
    for name, values in curves.items():
        shown, colour = np.isfinite(values), MARK if values is gap else COLOURS[1]
        axes.plot(number[shown], values[shown].clip(LEAST_GAP), ".-", label=name, color=colour)
    axes.axhline(max(solution.tol, LEAST_GAP), color=GREY, linestyle="--", label="tolerance")
    title = f"{solution.method}, {solution.seconds:.2g} seconds"
    axes.set(yscale="log", xlabel="iteration", xlim=(0, None), title=title)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(frameon=False, fontsize=SMALL_TEXT)
