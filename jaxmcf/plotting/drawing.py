"""`plot`: from a scene to a file, as a picture or as a page."""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxmcf.analysis.selection import SelectedLink, selection
from jaxmcf.analysis.solution import Solution
from jaxmcf.formats.output import is_written_elsewhere, write_files
from jaxmcf.model.checks import Label
from jaxmcf.model.errors import InputError
from jaxmcf.model.extras import extra
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import require_solution
from jaxmcf.plotting.page import page
from jaxmcf.plotting.picture import picture
from jaxmcf.plotting.scene import Scene, colours_of, solution_scene

KINDS = "png", "svg", "pdf", "html"
DOTS_PER_INCH = 130


def plot(
    problem: Problem,
    solution: Solution,
    path: str | os.PathLike[str] | None = None,
    *,
    connectors: bool = True,
    colour: str | None = None,
    select_link: Iterable[Label] | SelectedLink = (),
) -> Any:
    """Draw the network's loads with its bottlenecks, the fit to any counts, and the gap by iteration.

    Args:
        problem: the problem that was solved. A network with no coordinates gets a schematic layout.
        solution: its solution, of any status.
        path: a .png, .svg or .pdf file for a picture; or an .html file for a map to explore, which needs
            no network connection.
        connectors: whether to draw the arcs at nodes that no route may cross, such as zones' centroids.
        colour: `utilisation`; `geh`, of the counts; `class:NAME`, that class's share of the vehicles; or
            `selection`, which is the default if there is one. A page offers them all.
        select_link: the ids of links, or what `select_link` or `select_zone` has given.

    Returns:
        The Matplotlib figure; or for an .html file, the page's text.
    """
    require_solution(problem, solution)
    selected = selection(solution, select_link)
    scene = solution_scene(problem, solution, connectors, selected)
    colour = checked_colour(problem, colour, selected is not None or solution.flow is None)
    return draw(scene if solution.flow is None else scene.showing(colour), path, solution)


def checked_colour(problem: Problem, colour: str | None, has_selection: bool) -> str:
    """Return the name of the view to draw. It raises what `plot` would."""
    if (colour := colour or colours_of(problem, has_selection)[0]) not in (
        known := colours_of(problem, has_selection)
    ):
        raise InputError(f"colour is {colour!r}; this plot has {', '.join(known)}")
    return colour


def draw(scene: Scene, path: str | os.PathLike[str] | None, solution: Solution | None = None) -> Any:
    """Draw a scene to a file or a figure. A picture has the solution's chart of the gap, if there is one."""
    kind = None if path is None else picture_kind(Path(path))
    drawn: Any = page(scene) if kind == "html" else picture(scene, solution)
    if path is not None and not (solution and is_written_elsewhere(solution.backend)):
        memory = io.BytesIO()
        if kind != "html":
            drawn.savefig(memory, format=kind, dpi=DOTS_PER_INCH)
        write_files(Path(path).parent, {Path(path).name: memory.getvalue() or drawn}, scene.network)
    return drawn


def picture_kind(path: Path) -> str:
    """The file's format, by its name. It raises what `plot` would, so it can be asked before a long solve."""
    if (kind := path.suffix[1:].lower()) not in KINDS:
        raise InputError(f"{path}: a picture's name must end in {', '.join(f'.{kind}' for kind in KINDS)}")
    extra("plotly" if kind == "html" else "matplotlib", "a plot")
    return kind
