"""Layers of links, as a GIS or OSMnx saves them: GeoJSON, GeoPackage, shapefile, and OSMnx's edge table.

A link's ends are two of its attributes, such as `u` and `v`. The nodes lie where the links' lines end.
"""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxmcf.formats import notes
from jaxmcf.formats.readers.contents import Contents, Options
from jaxmcf.formats.readers.demand_files import FROM, TO
from jaxmcf.formats.readers.graphs import node_link
from jaxmcf.formats.readers.graphs.attributed import Attributes, Entries, Graph, contents_of
from jaxmcf.formats.readers.graphs.node_link import as_text, objects, parsed_json
from jaxmcf.formats.rows import quoted
from jaxmcf.formats.spreadsheet import Layout, find_header, label, normalised, split_table
from jaxmcf.formats.text import Text
from jaxmcf.formats.wkt import parsed_line
from jaxmcf.model.errors import InputError
from jaxmcf.model.extras import extra

# As `normalised` writes them. A shapefile cuts names off after ten letters.
ENDS = ("u", "tail", *FROM, "fromnode", "anode"), ("v", "head", *TO, "tonode", "bnode")
OTHER_NAMES = {"traveltim": "travel_time", "freeflow": "free_flow_time", "linkid": "id", "edgeid": "id"}
DIRECTED = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
SIGNATURES = b"SQLite format 3\0", b"\0\0\x27\x0a"  # of a GeoPackage and of a shapefile
SUFFIXES, SHAPEFILE_PARTS = (".gpkg", ".shp"), (".dbf", ".shx", ".prj", ".cpg")
LINK_LAYERS = "edges", "links", "link", "arcs"
_NUMBERS = "capacity", "cost", "weight", "travel_time", "free_flow_time", "length", "toll", "background"
EDGE_TABLE = Layout(
    "OSMnx's table of edges",
    dict.fromkeys(("u", "v", "key", *_NUMBERS), ()),
    required=("u", "v", "key"),
    numeric=_NUMBERS,
    allows_other_columns=True,
)


def is_layer_file(path: Path) -> bool:
    """Whether this is a GeoPackage or a shapefile, by its name and its first bytes."""
    if path.suffix.lower() not in SUFFIXES:
        return False
    try:
        with path.open("rb") as file:
            return file.read(max(map(len, SIGNATURES))).startswith(SIGNATURES)
    except OSError:
        return False


def recognises_geojson(text: Text) -> bool:
    """Whether it is a JSON object that names a collection of features."""
    return node_link.recognises(text) and any('"FeatureCollection"' in line for line in text.lines)


def read_geojson(text: Text, options: Options) -> Contents:
    """Read its lines as links. Other features, such as the points of nodes, are passed over."""
    entries, links = Entries(text.path, [], "feature"), []
    features = objects(entries, parsed_json(text).get("features"))
    for number, feature in enumerate(features, 1):
        shape, properties = feature.get("geometry") or {}, feature.get("properties") or {}
        if not (isinstance(shape, dict) and isinstance(properties, dict)):
            raise entries.error(number, "its geometry and its properties must each be an object")
        if shape.get("type") in (None, "LineString", "MultiLineString"):
            links.append((number, as_text(properties) | {"geometry": _as_wkt(shape)}))
    if others := len(features) - len(links):
        notes.unused(text.path, f"not using {others:,} features that are no lines", warns=False)
    return _contents(entries, links, options)


def recognises_table(text: Text) -> bool:
    """Whether it has the columns that index OSMnx's edges."""
    return find_header(text, EDGE_TABLE) is not None


def read_table(text: Text, options: Options) -> Contents:
    """Read a row for each arc, with its shape as WKT."""
    known, others = split_table(text, EDGE_TABLE)
    columns = {**others.columns, **known.columns}
    rows = (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))
    return _contents(text, zip(map(int, known.line), rows, strict=True), options)


def read_layer(text: Text, options: Options) -> Contents:
    """Read a GeoPackage or a shapefile, through GDAL. `text` has only its path."""
    path, purpose = text.path, "reading a GeoPackage or a shapefile"
    pyogrio, shapely = extra("pyogrio", purpose), extra("shapely", purpose)
    for file in (
        path,
        *(path.with_suffix(part) for part in SHAPEFILE_PARTS if path.suffix.lower() == ".shp"),
    ):
        notes.was_read(file)
    try:
        layer = _link_layer(path, dict(pyogrio.list_layers(path.resolve()).tolist()))
        meta, _, shapes, fields = extra("pyogrio.raw", purpose).read(
            path.resolve(), layer=layer, force_2d=True
        )
        lines = shapely.to_wkt(shapely.from_wkb(shapes), rounding_precision=-1)
    except (RuntimeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path}: cannot be read as a layer ({error}); is it whole?") from None
    columns = dict(zip(meta["fields"], (field.tolist() for field in fields), strict=True)) | {
        "geometry": lines
    }
    rows = (
        dict(zip(columns, map(_cell, cells), strict=True)) for cells in zip(*columns.values(), strict=True)
    )
    return _contents(Entries(path, [], "feature"), enumerate(rows, 1), options)


def _link_layer(path: Path, kinds: Mapping[str, str | None]) -> str:
    """The only layer of lines, or the one with a usual name."""
    lines = [name for name, kind in kinds.items() if kind and ("LineString" in kind or kind == "Unknown")]
    chosen = lines if len(lines) == 1 else [name for name in lines if name.lower() in LINK_LAYERS]
    if len(chosen) != 1:
        raise InputError(
            f"{path}: it has {len(lines)} layers of lines; keep one, or call the links' layer 'links'"
        )
    if others := [quoted(name) for name in kinds if name != chosen[0]]:
        notes.unused(path, f"not reading the layers {', '.join(others)}", warns=len(lines) > 1)
    return chosen[0]


def _cell(value: object) -> str:
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else str(value)


def _as_wkt(shape: dict[str, Any]) -> str:
    """Faulty coordinates give faulty text, of which the reader of shapes then warns."""
    try:
        parts = shape["coordinates"] if shape["type"] == "MultiLineString" else [shape["coordinates"]]
        return f"LINESTRING ({', '.join(' '.join(point[:2]) for part in parts for point in part)})"
    except (LookupError, TypeError):
        return "?" if shape else ""


def _contents(text: Text, links: Iterable[tuple[int, Attributes]], options: Options) -> Contents:
    """A link is one arc, unless its `directed` is false."""
    graph, nodes, ways, marked_two_way = (
        Graph(text, text),
        dict[object, tuple[int, str, Attributes]](),
        set(),
        set(),
    )
    for place, given in links:
        link = {OTHER_NAMES.get(normalised(name), name): cell.strip() for name, cell in given.items()}
        name_of = {normalised(name): name for name in link}
        start, end = (_taken(link, name_of, names) for names in ENDS)
        if not (start and end):
            raise text.error(place, "a link needs its two nodes, as 'u' and 'v' or as 'from' and 'to'")
        if (word := _taken(link, name_of, ["directed"]).lower().removesuffix(".0")) not in DIRECTED:
            raise text.error(place, f"directed is {quoted(word)}; it must be true or false")
        line = parsed_line(link.get("geometry", ""))
        for node, point in ((start, 0), (end, -1)):
            position = {} if line is None else dict(zip("xy", map(repr, line[point].tolist()), strict=True))
            if not nodes.get(label(node), (0, "", {}))[2]:
                nodes[label(node)] = place, node, position
        ways |= {(start, end)} if DIRECTED[word] else {(start, end), (end, start)}
        if _is_marked_two_way(link, name_of):
            marked_two_way.add((end, start))
        graph.add_edge(place, (start, end), DIRECTED[word], link)
    for node_entry in nodes.values():
        graph.add_node(*node_entry)
    if (lacking := len(marked_two_way - ways)) and not options.undirected:
        doubt = f"{lacking:,} links are marked two-way but have no way back; each stays one arc"
        notes.assumed(text.path, f"{doubt}, unless its 'directed' is false", warns=True)
    return contents_of(graph, options)


def _taken(link: Attributes, name_of: Mapping[str, str], names: Iterable[str]) -> str:
    """Remove the first of these attributes that the link has, and return its value."""
    return next((link.pop(name_of[name]) for name in names if name_of.get(name) in link), "")


def _is_marked_two_way(link: Attributes, name_of: Mapping[str, str]) -> bool:
    """By OpenStreetMap's `oneway`, or the `direction` of AequilibraE and TransCAD."""
    marks = (link.get(name_of.get(name, ""), "") for name in ("oneway", "direction", "dir"))
    return any(mark.lower() in ("0", "0.0", "false", "no") for mark in marks)
