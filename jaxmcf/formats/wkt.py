"""Lines as well-known text (WKT), such as `LINESTRING (0 0, 1 2)`."""

import re

import numpy as np

from jaxmcf.model.checks import LARGEST, Floats

_LINE = re.compile(
    r"(?:SRID=\d+;)?\s*(?:MULTI)?LINESTRING\s*(?:ZM?|M)?\s*(\(.*\))\s*", re.IGNORECASE | re.DOTALL
)


def parsed_line(text: str) -> Floats | None:
    """[points, 2], without heights or measures; None if it is no line. Several parts are joined in order."""
    if (match := _LINE.fullmatch(text)) is None:
        return None
    try:
        points = np.array(
            [point.split()[:2] for point in re.sub("[()]", " ", match[1]).split(",")], np.float64
        )
    except ValueError:
        return None
    return points if len(points) > 1 and points.shape[1] == 2 and np.abs(points).max() <= LARGEST else None


def as_line(points: Floats) -> str:
    """The text of [points, 2], with every digit."""
    return f"LINESTRING ({', '.join(f'{x!r} {y!r}' for x, y in points.tolist())})"
