"""Layers of links, as a GIS or OSMnx saves them: GeoJSON, and by GDAL a GeoPackage or a shapefile.

A link's ends are two of its attributes, such as `u` and `v`. The nodes lie where the links' lines end.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxmcf.formats import notes, roles
from jaxmcf.formats.columns import columns_of
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers import links
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.demand_files import read_demand
from jaxmcf.formats.readers.directions import as_drawn
from jaxmcf.formats.readers.graphs import node_link
from jaxmcf.formats.readers.graphs.attributed import demand_names, with_usable_ids
from jaxmcf.formats.registry import LINKS
from jaxmcf.formats.table import find_header, split_table
from jaxmcf.formats.text import Text, begins_with, demand_beside
from jaxmcf.model.extras import extra

SQLITE, SHAPEFILE = b"SQLite format 3\0", b"\0\0\x27\x0a"  # how each begins
SHAPEFILE_PARTS = ".dbf", ".shx", ".prj", ".cpg"
LINK_LAYERS = "edges", "links", "link", "arcs"


def is_layer_file(path: Path) -> bool:
    """Whether this is a GeoPackage or a shapefile, by its name and its first bytes."""
    return path.suffix.lower() in (".gpkg", ".shp") and begins_with(path, SQLITE, SHAPEFILE)


def recognises_geojson(text: Text) -> bool:
    """Whether it is a JSON object that names a collection of features."""
    return node_link.recognises(text) and '"FeatureCollection"' in text.content


def read_geojson(text: Text, options: Options) -> Contents:
    """Read its lines as links. Other features, such as the points of nodes, are passed over."""
    entries, found = Text(text.path, title="feature"), dict[int, dict[str, Any]]()
    features = node_link.objects(entries, node_link.parsed_json(text).get("features"))
    for number, feature in enumerate(features, 1):
        shape, properties = feature.get("geometry") or {}, feature.get("properties") or {}
        if not (isinstance(shape, dict) and isinstance(properties, dict)):
            raise entries.error(number, "its geometry and its properties must each be an object")
        if shape.get("type") in (None, "LineString", "MultiLineString"):
            found[number] = properties | {"geometry": _as_wkt(shape)}
    if others := len(features) - len(found):
        notes.unused(text.path, f"not using {others:,} features that are no lines")
    names = dict.fromkeys(name for link in found.values() for name in link)
    columns = [(name, [link.get(name) for link in found.values()]) for name in names]
    return _contents(replace(entries, columns=columns), options, [*found])


def read_layer(text: Text, options: Options) -> Contents:
    """Read the only layer of lines, or the one with a usual name. `text` has only its path."""
    import shapely

    path, pyogrio = text.path, extra("pyogrio", "reading a GeoPackage or a shapefile")
    is_shapefile = path.suffix.lower() == ".shp"
    for part in (path.suffix, *SHAPEFILE_PARTS * is_shapefile):
        notes.was_read(path.with_suffix(part))
    try:
        layer = _link_layer(text, dict(pyogrio.list_layers(path.resolve()).tolist()))
        encoding = options.encoding if is_shapefile else None
        meta, table = pyogrio.read_arrow(path.resolve(), layer, encoding)
        columns = dict(columns_of(table))
        shapes = shapely.from_wkb(columns.pop(meta["geometry_name"] or "wkb_geometry"))
    except (RuntimeError, UnicodeError, shapely.errors.ShapelyError) as error:
        raise text.error(None, f"cannot be read as a layer ({error}); is it whole?") from None
    columns["geometry"] = shapely.to_wkt(shapes, rounding_precision=-1).tolist()
    return _contents(Text(path, title="feature", columns=[*columns.items()]), options)


def _link_layer(text: Text, kinds: dict[str, str | None]) -> str:
    lines = [name for name, kind in kinds.items() if kind and ("LineString" in kind or kind == "Unknown")]
    chosen = lines if len(lines) == 1 else [name for name in lines if name.lower() in LINK_LAYERS]
    if len(chosen) != 1:
        raise text.error(None, f"it has {len(lines)} layers of lines; keep one, or call one 'links'")
    if others := [repr(name) for name in kinds if name != chosen[0]]:
        notes.unused(text.path, f"not reading the layers {', '.join(others)}")
    return chosen[0]


def _as_wkt(shape: dict[str, Any]) -> str:
    """Numbers are still text here. Faulty coordinates give a faulty shape, which is drawn straight."""
    try:
        parts = shape["coordinates"] if shape["type"] == "MultiLineString" else [shape["coordinates"]]
        return f"LINESTRING ({', '.join(' '.join(point[:2]) for part in parts for point in part)})"
    except (LookupError, TypeError):
        return "?" if shape else ""


def _contents(text: Text, options: Options, numbers: list[int] | None = None) -> Contents:
    if not find_header(text, LINKS):
        remedy = "as 'u' and 'v' or as 'from' and 'to'; --column tail=HEADING and head=HEADING name others"
        raise text.error(1, f"a link needs its two nodes, {remedy}")
    rows = as_drawn(split_table(text, LINKS))
    roles.review(rows := replace(rows, line=np.array(numbers or rows.line)), LINKS)
    source = options.demand or demand_beside(text.path, *demand_names(text.path))
    trips = read_demand(source, options.matrix, links.numbered_nodes(rows, None))
    return links.contents_of(with_usable_ids(rows), None, (trips.demand(), trips.rows), options)
