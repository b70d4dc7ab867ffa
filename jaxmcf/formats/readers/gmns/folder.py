"""A GMNS network's tables, in a folder or in AequilibraE's database, and the marks of their tool."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes, roles
from jaxmcf.formats.labels import require_among, unique_labels
from jaxmcf.formats.readers.directions import ENDS
from jaxmcf.formats.registry import BEARING_FILES, Layout, layout_of
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.table import find_header, read_table, split_table
from jaxmcf.formats.text import Text, beside, is_ignored, load, table_beside
from jaxmcf.formats.typed import sqlite_tables
from jaxmcf.formats.wkt import of_spatialite, points_of
from jaxmcf.model.checks import Label
from jaxmcf.model.errors import InputError

DATABASE = "project_database.sqlite"
_TABLE_NAME = re.compile(r"(.+?)\.(csv|xlsx|parquet|omx|ya?ml)(\.gz)?", re.IGNORECASE)
_RESULT_NAME = re.compile(r"\w+_performance|route_assignment", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Folder:
    """The two tables that every GMNS network has, and any `use_definition`."""

    links: Rows
    nodes: Rows
    layout: Layout  # of the links
    defined_uses: Rows | None

    @classmethod
    def of(cls, text: Text, layout: Layout) -> "Folder":
        """Read the folder that has these links; or, if `text` has only a path, AequilibraE's database."""
        if text.content or text.grid or text.columns:
            links, uses = split_table(text, layout), table(text.path, "use_definition")
            if (nodes := table(text.path, "node", "GMNS nodes")) is None:
                raise text.error(None, "node.csv is missing beside it; GMNS needs that table")
        else:
            layout, (links, nodes, uses) = layout_of("AequilibraE's links"), _project(text.path)
        for rows in (own for own in (links, nodes) if len(own) == 0):
            raise rows.text.error(len(rows.text.lines), "no rows follow the header; is the file cut short?")
        require_among(links, ENDS, unique_labels(nodes, "node"), f"a node_id of {nodes.text.path.name}")
        return cls(links, nodes, layout, uses)

    @cached_property
    def node_ids(self) -> list[Label]:
        """The ids of the nodes, in the order of the file."""
        return unique_labels(self.nodes, "node")

    @property
    def path(self) -> Path:
        """The file of the links."""
        return self.links.text.path

    def shapes(self) -> list[str]:
        """Return each link's WKT: its own, or else that of its `geometry_id` in geometry.csv."""
        own, keys = map(self.links.cells, ("geometry", "geometry_id"))
        listed = table(self.path, "geometry") if any(keys) else None
        of_id = (
            {}
            if listed is None
            else dict(zip(listed.cells("geometry_id"), listed.cells("geometry"), strict=True))
        )
        return [shape or of_id.get(key, "") for shape, key in zip(own, keys, strict=True)]

    def heading(self, *keys: str) -> str | None:
        """Return the first of the links' other columns whose normalised heading is one of `keys`."""
        by_key = {roles.normalised(heading): heading for heading in self.links.others}
        return next((by_key[key] for key in keys if key in by_key), None)

    @property
    def is_from_aequilibrae(self) -> bool:
        return self.nodes.has("centroid") and not self.nodes.has("zone_id")

    @property
    def is_gmns_plus(self) -> bool:
        """Whether the links have the columns of GMNS Plus, which TAPLite reads too."""
        return any(map(self.links.has, ("vdf_length_mi", "vdf_free_speed_mph", "vdf_plf")))

    def review(self, used_headings: Collection[str], has_period: bool) -> None:
        """Ask about the other columns and the unread files that bear on the answer, and note the rest."""
        roles.review(self.links, self.layout, used_headings, settled="period" * has_period)
        takes_turns = notes.current().options.takes_own_turns
        for path in sorted(self.path.parent.iterdir()):
            match, is_read = _TABLE_NAME.fullmatch(path.name), path.resolve() in notes.current().files
            if not match or is_read or _RESULT_NAME.fullmatch(match[1]) or is_ignored(path):
                continue
            held = [what for name, what in BEARING_FILES.items() if re.fullmatch(name, match[1].lower())]
            if held and (takes_turns or "turn" not in held[0]) and _has_rows(path):
                notes.ask(path, f"its {held[0]} are not applied", path.name)
            else:
                notes.unused(path, "not reading this file")


def table(neighbour: Path, name: str, layout: str = "") -> Rows | None:
    """Read the table with this name, such as `config`, if it lies beside `neighbour`."""
    path = table_beside(neighbour, name)
    return (
        None
        if path is None
        else read_table(load(path), layout_of(layout or f"GMNS {name}"), may_be_empty=True)
    )


def main_file(folder: Path) -> Path:
    """Return a folder's table of links, or else its AequilibraE database."""
    found = table_beside(folder / "_", "link") or beside(folder / "_", DATABASE)  # beside any name in it
    if found is None:
        raise InputError(f"{folder}: this is a folder with no link.csv, and so not GMNS; name a file in it")
    return found


def recognises(text: Text) -> bool:
    """Whether this is a table of GMNS links. The project's own table of arcs may call its ends alike."""
    if (header := find_header(text, layout_of("GMNS links"))) is None:
        return False
    headings = set(map(roles.normalised, header.headings))
    has_nodes = bool(table_beside(text.path, "node"))
    is_link_file = text.path.name.lower().startswith("link.")
    if has_nodes and "linkid" in headings:
        return True
    if not headings.isdisjoint(("cost", "weight")):
        return False
    times = "vdffftt", "vdffftt1", "freespeed", "vdffreespeedmph", *["traveltime"] * is_link_file
    return (has_nodes and is_link_file) or not headings.isdisjoint(times)


def _project(path: Path) -> tuple[Rows, Rows, Rows | None]:
    """Return the links, the nodes and any modes of AequilibraE's database."""
    layouts = {"links": "AequilibraE's links", "nodes": "GMNS nodes", "modes": "GMNS use_definition"}
    notes.was_read(path)
    if not {"links", "nodes"} <= (tables := sqlite_tables(path, *layouts)).keys():
        raise InputError(f"{path}: an SQLite database, but without the links and nodes of AequilibraE's")
    found = {}
    for name, columns in tables.items():
        columns = [(key, of_spatialite(cells) if key == "geometry" else cells) for key, cells in columns]
        found[name] = split_table(Text(path, title=f"{name} row", columns=columns), layout_of(layouts[name]))
    points = [
        (np.nan,) * 2 if own is None else own[0] for own in points_of(found["nodes"].cells("geometry"), 1)
    ]
    x, y = np.reshape(points, (-1, 2)).T
    return found["links"], found["nodes"].with_numbers(x=x, y=y), found.get("modes")


def _has_rows(path: Path) -> bool:
    """Tools leave tables that have only a header."""
    try:
        return not (text := load(path)).content or len(text.content.strip().split("\n", 1)) > 1
    except InputError:
        return path.stat().st_size > 0
