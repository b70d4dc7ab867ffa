"""A scene as one HTML page, with Plotly inside it. `page.html` and `page.js` are its two fixed parts."""

import json
import math
import re
from importlib import resources
from typing import Any

import numpy as np

from jaxmcf.model.checks import Floats
from jaxmcf.model.extras import extra
from jaxmcf.plotting.scene import EMPTY_WIDTH, GREY, NO_VALUE, Scene

GRID = 10**6  # positions are whole numbers up to this, which keeps the page small
DIGITS = 6  # of each figure
PIXELS_A_POINT = 1.5
LISTED = 50


def page(scene: Scene) -> str:
    """The page's text. Users' labels are only in its JSON, from which the script sets them as text."""
    html, script = (
        resources.files(__package__).joinpath(name).read_text("utf-8") for name in ("page.html", "page.js")
    )
    data = json.dumps(_data(scene), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    parts = {"PLOTLY": extra("plotly.offline", "a plot").get_plotlyjs(), "SCRIPT": script, "DATA": data}
    return re.sub(r"@(PLOTLY|SCRIPT|DATA)@", lambda match: parts[match[1]], html)


def _data(scene: Scene) -> dict[str, Any]:
    layout, network = scene.layout, scene.network
    points = np.concatenate(layout.arcs)
    corner, extent = points.min(axis=0), np.ptp(points, axis=0).max() or 1.0

    def on_grid(positions: Floats) -> list[list[int]]:
        return np.rint((positions - corner) * (GRID / extent)).astype(np.int64).T.tolist()

    return {
        "heading": scene.heading,
        "ids": [*map(str, scene.ids.tolist())],
        "ends": [[*map(str, end.tolist())] for end in (network.tail, network.head)],
        "first": np.cumsum([0, *map(len, layout.arcs)]).tolist(),
        "points": on_grid(points),
        "isShown": scene.is_shown.astype(int).tolist(),
        "isConnector": scene.is_connector.astype(int).tolist(),
        "emptyWidth": PIXELS_A_POINT * EMPTY_WIDTH * scene.widest,
        "views": [_view(name, scene.showing(name)) for name in scene.views],
        "colours": {"empty": GREY, "noValue": NO_VALUE},
        "figures": [[name, _rounded(values)] for name, values in scene.figures.items()],
        "nodes": {"names": scene.node_names, "points": on_grid(layout.nodes[: len(scene.node_names)])},
        "list": {"title": scene.list_title, "note": scene.list_note, "rows": scene.listed[:LISTED]},
        "fits": [
            {"name": name, "text": str(fit), "count": _rounded(fit.count), "flow": _rounded(fit.flow)}
            for name, fit in scene.fits.items()
        ],
    }


def _view(name: str, scene: Scene) -> dict[str, Any]:
    (size, label, shade, scale), key = scene.view, np.array(scene.key_sizes())
    return {
        "view": name,
        "width": np.round(PIXELS_A_POINT * scene.width(size) * (size > 0), 2).tolist(),
        "widthKey": {
            "label": label,
            "sizes": key.tolist(),
            "widths": (PIXELS_A_POINT * scene.width(key)).tolist(),
        },
        "shade": _rounded(shade),
        "scale": scale._asdict(),
    }


def _rounded(values: Floats) -> list[float | None]:
    return [float(f"{value:.{DIGITS}g}") if math.isfinite(value) else None for value in values.tolist()]
