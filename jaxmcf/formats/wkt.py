"""Shapes as well-known text (WKT), such as `LINESTRING (0 0, 1 2)`, read and written by Shapely."""

import re
from collections.abc import Sequence

import numpy as np

from jaxmcf.model.checks import LARGEST, Floats

# No collection is let through: GEOS would follow its nesting until the stack overflows.
_FLAT = re.compile(r"(?:SRID=\d+;)?\s*((?:MULTI)?(?:POINT|LINESTRING|POLYGON).*)", re.IGNORECASE | re.DOTALL)


def points_of(shapes: Sequence[str], least: int = 2) -> list[Floats | None]:
    """Return each shape's [points, 2], with its parts joined; None if it is faulty or has too few."""
    if not any(shapes):
        return [None] * len(shapes)
    import shapely

    flat = [match[1] if (match := _FLAT.match(shape)) else None for shape in shapes]
    with np.errstate(all="ignore"):
        parsed = shapely.from_wkt(flat, on_invalid="ignore")
        points, owner = shapely.get_coordinates(parsed, return_index=True)
    parts = np.split(points, np.searchsorted(owner, np.arange(1, len(shapes))))
    return [part if len(part) >= least and np.abs(part).max() <= LARGEST else None for part in parts]


def as_line(points: Floats) -> str:
    """Return the text of [points, 2]."""
    import shapely

    return shapely.to_wkt(shapely.linestrings(points), rounding_precision=-1)


def of_spatialite(blobs: Sequence[object]) -> list[str | None]:
    """Return the text of SpatiaLite's points and lines, which are WKB with a box after its first byte."""
    import shapely

    binary = [
        own[1:2] + own[39:-1] if isinstance(own, bytes) and sum(own[39:43]) < 3 else None for own in blobs
    ]
    return shapely.to_wkt(shapely.from_wkb(binary, on_invalid="ignore"), rounding_precision=-1).tolist()
