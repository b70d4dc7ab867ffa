"""A scene as a Matplotlib figure: the map, a numbered list, and charts of the fit and of the gap."""

from typing import Any

import numpy as np

from jaxmcf.analysis.solution import Solution
from jaxmcf.model.checks import Floats
from jaxmcf.model.extras import extra
from jaxmcf.model.problem import problem_goal
from jaxmcf.plotting.scene import EMPTY_WIDTH, GREY, MARK, NO_VALUE, Scene

INCHES, MAP_TO_SIDE, LIST_TO_CHART = (12, 8), (2.2, 1), 1.4  # the last is beside each chart
SMALL_TEXT, TEXT = 8, 9  # in points
SERIES = "#4292c6", "#ec7014"  # the colours in a chart
COLOUR_BAR = {"location": "bottom", "shrink": 0.5, "aspect": 35, "pad": 0.01}
MARK_ALONG = 0.4  # of an arc; off its middle, so that the marks of two directions do not meet
MARKED, NAME_LETTERS = 8, 48  # at most this many arcs in the list, and letters in a name
MARK_ROOM, MARK_DIRECTIONS = 17.0, 8  # points between two marks' centres; the places tried on each ring
LEAST_GAP = 1e-16  # stands in for 0 on the logarithmic axis
POINTS_AN_INCH = 72


def picture(scene: Scene, solution: Solution | None) -> Any:
    """The figure. It shows how the solution's gap closed, if that took any iterations."""
    figure = extra("matplotlib.figure", "a plot").Figure(figsize=INCHES, layout="constrained")
    has_steps = (
        solution is not None and solution.iterations > 0 and bool(np.isfinite(solution.history[-1].gap))
    )
    charts = ["fit"] * bool(scene.fits) + ["gap"] * has_steps
    panels = [["map", side] for side in ("list", *(charts or ["."]))]
    axes = figure.subplot_mosaic(
        panels,
        width_ratios=MAP_TO_SIDE,
        height_ratios=[LIST_TO_CHART * (len(panels) - 1)] + [1] * (len(panels) - 1),
    )
    _draw_map(axes["map"], scene)
    _draw_list(axes["list"], scene)
    if scene.fits:
        _draw_fits(axes["fit"], scene)
    if solution is not None and has_steps:
        _draw_convergence(axes["gap"], solution)
    figure.get_layout_engine().execute(figure)  # the marks need to know where things are on the page
    _draw_marks(axes["map"], scene)
    return figure


def _draw_map(axes: Any, scene: Scene) -> None:
    """The highest values are drawn last, and so on top."""
    collection, scale = extra("matplotlib.collections", "a plot").LineCollection, scene.view.scale
    lines, shown = scene.layout.arcs, np.flatnonzero(scene.is_shown)
    axes.add_collection(
        collection([lines[arc] for arc in shown], colors=GREY, linewidths=EMPTY_WIDTH * scene.widest)
    )
    if len(used := shown[scene.view.size[shown] > 0]):
        used = used[np.argsort(np.nan_to_num(np.abs(scene.view.shade[used])), kind="stable")]
        colours = extra("matplotlib.colors", "a plot").LinearSegmentedColormap.from_list("", scale.colours)
        drawn = collection(
            [lines[arc] for arc in used], linewidths=scene.width(scene.view.size[used]), capstyle="round"
        )
        drawn.set(array=np.ma.masked_invalid(scene.view.shade[used]), clim=(scale.low, scale.high))
        drawn.set(cmap=colours.with_extremes(bad=NO_VALUE))
        axes.add_collection(drawn)
        axes.figure.colorbar(drawn, ax=axes, **COLOUR_BAR).set_label(scale.label, parse_math=False)
        for size in scene.key_sizes():
            axes.plot([], [], color=NO_VALUE, linewidth=scene.width(np.array(size)), label=f"{size:,g}")
        style = {
            "ncols": len(scene.key_sizes()),
            "frameon": False,
            "fontsize": SMALL_TEXT,
            "title_fontsize": SMALL_TEXT,
        }
        key = axes.legend(title=scene.view.size_label, loc="upper center", bbox_to_anchor=(0.5, 0), **style)
        key.get_title().set_parse_math(False)
    for name, point in zip(scene.node_names, scene.layout.nodes, strict=False):
        box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": GREY}
        axes.text(
            *point, name, ha="center", va="center", size=SMALL_TEXT, bbox=box, parse_math=False, clip_on=True
        )
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_title(scene.heading, parse_math=False)
    axes.set_axis_off()


def _draw_list(axes: Any, scene: Scene) -> None:
    if scene.listed:
        axes.set_title(scene.list_title, loc="left")
        axes.text(0, 1, scene.list_note, size=SMALL_TEXT, color=NO_VALUE, va="top")
    for rank, (arc, figures) in enumerate(scene.listed[:MARKED], 1):
        height, name = 1 - (rank + 0.1) / (MARKED + 1), f"{rank}   {scene.name(arc)}"[:NAME_LETTERS]
        axes.text(0, height, name, size=TEXT, va="bottom", parse_math=False)
        axes.text(0.06, height, figures, size=SMALL_TEXT, va="top", color=NO_VALUE)
    axes.set_axis_off()


def _draw_marks(axes: Any, scene: Scene) -> None:
    """Each number stands on its arc; or if that place is taken, as near as it can, with a line to it."""
    axes.apply_aspect()

    def on_page(points: Floats) -> Floats:
        return axes.transData.transform(points) * POINTS_AN_INCH / axes.figure.dpi

    taken = list(on_page(scene.layout.nodes)) if scene.node_names else []
    angle, ring = (
        np.linspace(0, 2 * np.pi, MARK_DIRECTIONS, endpoint=False),
        np.arange(len(taken) + MARKED + 1),
    )
    offsets = (MARK_ROOM * ring[:, None, None] * np.column_stack((np.cos(angle), np.sin(angle)))).reshape(
        -1, 2
    )
    circle = {"boxstyle": "circle,pad=0.2", "facecolor": MARK, "edgecolor": "white"}
    style = {
        "ha": "center",
        "va": "center",
        "size": SMALL_TEXT,
        "color": "white",
        "weight": "bold",
        "bbox": circle,
    }
    for rank, (arc, _) in enumerate(scene.listed[:MARKED], 1):
        place = scene.layout.along(arc, MARK_ALONG)
        room = np.linalg.norm((on_page(place) + offsets)[:, None] - np.reshape(taken, (-1, 2)), axis=2)
        offset = offsets[np.argmax(np.all(room >= 0.99 * MARK_ROOM, axis=1))]
        taken.append(on_page(place) + offset)
        line = {"arrowstyle": "-", "color": MARK, "shrinkA": 0, "shrinkB": 0} if offset.any() else None
        axes.annotate(
            str(rank), place, offset, textcoords="offset points", arrowprops=line, **style
        ).set_in_layout(False)


def _draw_fits(axes: Any, scene: Scene) -> None:
    for (name, fit), colour in zip(scene.fits.items(), SERIES, strict=False):
        label = f"{name}: RMSE {fit.percent_rmse:.1f}%, GEH < 5 on {fit.share_geh_below_5:.0%}"
        axes.plot(fit.count, fit.flow, ".", color=colour, label=label)
    axes.axline((0, 0), slope=1, color=GREY, linestyle="--", zorder=0)
    axes.set(xlabel="count", ylabel="flow", xlim=(0, None), ylim=(0, None))
    axes.legend(frameon=False, fontsize=SMALL_TEXT, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)


def _draw_convergence(axes: Any, solution: Solution) -> None:
    number, gap, lower, upper = (
        np.array([getattr(step, name) for step in solution.history])
        for name in ("number", "gap", "lower_bound", "upper_bound")
    )
    curves = {"proven gap": gap}
    if np.isfinite(solution.objective) and solution.objective:
        bound = upper if problem_goal(solution.problem).is_maximised else lower
        curves = {"bound to final value": np.abs(bound / solution.objective - 1), **curves}
    for name, values in curves.items():
        shown, colour = np.isfinite(values), MARK if values is gap else SERIES[0]
        axes.plot(number[shown], values[shown].clip(LEAST_GAP), ".-", label=name, color=colour)
    axes.axhline(max(solution.tol, LEAST_GAP), color=GREY, linestyle="--", label="tolerance")
    title = f"{solution.method}, {solution.seconds:.2g} seconds"
    axes.set(yscale="log", xlabel="iteration", xlim=(0, None), title=title)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(frameon=False, fontsize=SMALL_TEXT)
