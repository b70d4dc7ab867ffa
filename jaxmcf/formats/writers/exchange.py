"""A solution in other tools' formats: TNTP flows, GMNS link performance and GeoJSON."""

import json
import math
import warnings

import numpy as np

from jaxmcf.analysis.solution import Solution
from jaxmcf.formats.output import as_csv
from jaxmcf.formats.readers.gmns.periods import MINUTES_AN_HOUR
from jaxmcf.formats.writers import results
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import LARGEST_DEGREES, Network, arc_lines, link_ids, provenance_of
from jaxmcf.model.problem import Problem, cost_traits


def as_tntp(problem: Problem, solution: Solution) -> str:
    """The text of a TNTP flow file."""
    arcs = results.arcs(problem, solution)
    return as_csv(
        {"From": arcs["tail"], "To": arcs["head"], "Volume": arcs["flow"], "Cost": arcs["cost"]}, "\t"
    )


def as_link_performance(problem: Problem, solution: Solution) -> str:
    """The text of GMNS's `link_performance.csv`.

    It has a row for each direction of a link, and none for an added connector. Its times leave out tolls.
    A speed needs the links' lengths, and takes the times to be minutes.
    """
    arcs, length = results.arcs(problem, solution), problem.network.length
    time = np.array(arcs["cost"], np.float64)
    with np.errstate(all="ignore"):
        time = time - cost_traits(problem).fixed_cost
        speed = MINUTES_AN_HOUR * (np.nan if length is None else length) / time
    ends = {"link_id": link_ids(problem.network), "from_node_id": arcs["tail"], "to_node_id": arcs["head"]}
    table = {**ends, "volume": arcs["flow"], "travel_time": time, "speed": speed, "VOC": arcs["utilisation"]}
    connectors = provenance_of(problem.network).connectors
    is_link = np.array([arc not in connectors for arc in problem.network.ids.tolist()])
    return as_csv({name: column[is_link] for name, column in table.items()})


def as_geojson(problem: Problem, solution: Solution) -> str:
    """GeoJSON with a feature for each arc, whose properties are the columns of `arcs.csv`.

    Its geometry is the arc's shape, or else a straight line; null if an end has no coordinates.
    """
    table, features = results.arcs(problem, solution), []
    columns = (np.asarray(column).tolist() for column in table.values())
    for points, *values in zip(arc_lines(problem.network), *columns, strict=True):
        finite = (
            None if isinstance(value, float) and not math.isfinite(value) else value for value in values
        )
        own = dict(zip(table, finite, strict=True))
        line = None if points is None else {"type": "LineString", "coordinates": points.tolist()}
        features.append({"type": "Feature", "geometry": line, "properties": own})
    return (
        json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False, allow_nan=False)
        + "\n"
    )


def require_coordinates(network: Network) -> None:
    """Raise an InputError if GeoJSON cannot be written for this network; warn if it is not in degrees."""
    points = [*network.coordinates.values(), *(shape[0] for shape in network.shapes.values())]
    if not points:
        raise InputError("GeoJSON needs the nodes' coordinates, and this network has none")
    if np.any(np.abs(points) > LARGEST_DEGREES):
        warnings.warn(
            "the coordinates are not degrees, as GeoJSON expects; tell your GIS their system", stacklevel=2
        )
