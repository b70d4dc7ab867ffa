"""A GMNS folder's tables of links and nodes, the marks of the tool that wrote them, and what goes unused."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.readers.reported import COUNT_COLUMNS
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.spreadsheet import Layout, find_header, labels, normalised, note_unused, split_table
from jaxmcf.formats.text import Text, beside, load
from jaxmcf.model import checks
from jaxmcf.model.checks import NODE, Label
from jaxmcf.model.errors import InputError

ENDS = "from_node_id", "to_node_id"
_LINK_NUMBERS = {  # with their other headings. A final 1 stands for the first period
    **dict.fromkeys(("length", "capacity", "lanes", "free_speed", "toll", "vdf_toll"), ()),
    **dict.fromkeys(("vdf_length_mi", "vdf_free_speed_mph", "free_flow_time", "travel_time"), ()),
    **dict.fromkeys(("b", "power", "conic_a", "conic_b"), ()),
    "vdf_fftt": ("vdffftt1",),
    "vdf_cap": ("vdfcap1",),
    "vdf_plf": ("vdfplf1",),
    "alpha": ("vdfalpha", "vdfalpha1"),
    "beta": ("vdfbeta", "vdfbeta1"),
    "vdf_preload": ("vdfpreload1", "preload", "preloadvolume"),
}
LINKS = Layout(
    "a table of GMNS links",
    {
        **dict.fromkeys(("link_id", *ENDS, "directed", "dir_flag", "free_speed_raw"), ()),
        **dict.fromkeys(("facility_type", "link_type_name", "geometry", "geometry_id"), ()),
        **dict.fromkeys(COUNT_COLUMNS, ()),
        "allowed_uses": ("alloweduse",),
        "vdf_type": ("vdftype1",),
        **_LINK_NUMBERS,
    },
    ENDS,
    tuple(_LINK_NUMBERS),
    allows_other_columns=True,
    reported=COUNT_COLUMNS,
)
GEOMETRY = Layout(
    "a table of GMNS geometry", {"geometry_id": (), "geometry": ()}, ("geometry_id", "geometry"), (), True
)
NODES = Layout(
    "a table of GMNS nodes",
    dict.fromkeys(("node_id", "x_coord", "y_coord", "zone_id", "node_type", "is_centroid"), ()),
    ("node_id",),
    ("x_coord", "y_coord"),
    allows_other_columns=True,
)

# Columns of links that some tool applies, by their normalised headings; and the numbers that mean nothing.
_TELLING_COLUMNS = {
    r"vdfphf1?": (1.0, -1.0),
    r"(?!vdf(gamma|mu|code|cp|cd|n|s|phf)1?$)(vdf|toll).*": (0.0,),
    r"cost|penalty.*|nonuturnflag|restrictedturnnodes": (0.0,),
    r"(alloweduses?|lanes|capacity|freespeed|freeflowtime|traveltime)(p?\d.*|ab|ba)": (),
}
_TELLING_FILES = {  # likewise, by their names; and what they hold
    r"movement(_tod)?|turns?": "turn penalties and bans",
    r"(link|lane|segment|segment_lane)_tod": "changes by time of day",
    r"segment(_lane)?": "changes along a link",
    r"signal_\w+|timing": "signals",
    r"\w*scenario\w*|dynamic_traffic_management": "scenarios",
}
_TABLE_NAME = re.compile(r"(.+?)\.(csv|xlsx|omx|ya?ml)(\.gz)?", re.IGNORECASE)
_RESULT_NAME = re.compile(r"\w+_performance|route_assignment", re.IGNORECASE)
_EMPTY_WORDS = "nan", "null", "(null)"


@dataclass(frozen=True, eq=False)
class Folder:
    """The two tables that every GMNS network has.

    Attributes:
        links, nodes: their known columns.
        other_columns: the rest of the links', by heading.
        node_ids: in the order of the file.
    """

    links: Rows
    nodes: Rows
    other_columns: Rows
    node_ids: list[Label]

    @classmethod
    def of(cls, text: Text) -> "Folder":
        """Read the folder that has these links. Raise `InputError` if a table is missing or faulty."""
        links, others = _split(text, LINKS)
        if (path := table_file(text.path, "node")) is None:
            raise text.error(
                None, "node.csv is missing beside it; GMNS needs that table of nodes and their zones"
            )
        nodes = read_gmns_table(load(path), NODES)
        for rows in (links, nodes):
            if len(rows) == 0:
                raise rows.text.error(
                    len(rows.text.lines), "no rows follow the header; is the file cut short?"
                )
        node_ids = labels(nodes, "node_id")
        nodes.require(checks.is_first(checks.labels(node_ids, "node_id", NODE)), "node_id", "listed once")
        for end in ENDS:
            is_known = checks.positions(np.array(labels(links, end), object), np.array(node_ids, object)) >= 0
            links.require(is_known, end, f"a node_id of {path.name}")
        return cls(links, nodes, others, node_ids)

    @property
    def path(self) -> Path:
        """The file of the links."""
        return self.links.text.path

    def table(self, name: str, layout: Layout) -> Rows | None:
        """Read another of its tables, such as `config`, if it is there."""
        path = table_file(self.path, name)
        return None if path is None else read_gmns_table(load(path), layout)

    def shapes(self) -> list[str]:
        """Return each link's WKT: its own, or else that of its `geometry_id` in geometry.csv."""
        links = self.links
        listed = self.table("geometry", GEOMETRY) if any(links.cells("geometry_id")) else None
        of_id = {} if listed is None else dict(zip(*map(listed.cells, GEOMETRY.required), strict=True))
        return [
            own or of_id.get(key, "")
            for own, key in zip(*map(links.cells, ("geometry", "geometry_id")), strict=True)
        ]

    def heading(self, *keys: str) -> str | None:
        """Return the first of the other columns whose normalised heading is one of `keys`, in their order."""
        by_key = {normalised(heading): heading for heading in self.other_columns.columns}
        return next((by_key[key] for key in keys if key in by_key), None)

    @property
    def is_from_osm2gmns(self) -> bool:
        """Whether osm2gmns wrote the links, in any version."""
        return self.heading("osmwayid") is not None

    @property
    def is_from_aequilibrae(self) -> bool:
        return "is_centroid" in self.nodes.columns and "zone_id" not in self.nodes.columns

    @property
    def is_for_taplite(self) -> bool:
        """Whether the links have the columns of GMNS Plus, which is the format of TAPLite."""
        return not {"vdf_length_mi", "vdf_free_speed_mph", "vdf_plf"}.isdisjoint(self.links.columns)

    def note_unused(self, used_headings: set[str], turn_file: Path | None) -> None:
        """Note the other columns and the files beside, but for those that are used. Some give a warning."""
        others = self.other_columns
        unused = [name for name in others.columns if name not in used_headings]
        note_unused(others, unused, [name for name in unused if _is_telling(name, set(others.columns[name]))])
        for path in sorted(self.path.parent.iterdir()):
            if (match := _TABLE_NAME.fullmatch(path.name)) and not _RESULT_NAME.fullmatch(match[1]):
                held = (what for name, what in _TELLING_FILES.items() if re.fullmatch(name, match[1].lower()))
                if (what := next(held, None)) and not (turn_file and path.samefile(turn_file)):
                    notes.unused(path, f"its {what} are not applied")
                else:
                    notes.found(path)


def link_file(folder: Path) -> Path:
    """Return the path of a GMNS folder's table of links. Raise `InputError` if it has none."""
    found = table_file(folder / "_", "link")  # beside any name in the folder
    if found is None:
        raise InputError(f"{folder}: this is a folder with no link.csv, and so not GMNS; name a file in it")
    return found


def table_file(neighbour: Path, name: str) -> Path | None:
    """Return the file of the table with this name, if it lies beside `neighbour`."""
    return beside(neighbour, f"{name}.csv", f"{name}.xlsx")


def recognises(text: Text) -> bool:
    """Whether this is a table of GMNS links. The project's own table of arcs may call its ends alike."""
    if (header := find_header(text, LINKS)) is None:
        return False
    line, delimiter = header
    headings = set(map(normalised, text.lines[line - 1].split(delimiter)))
    has_nodes, is_link_file = (
        table_file(text.path, "node") is not None,
        text.path.name.lower().startswith("link."),
    )
    if has_nodes and "linkid" in headings:
        return True
    if not headings.isdisjoint(("cost", "weight")):
        return False
    times = "vdffftt", "vdffftt1", "freespeed", "vdffreespeedmph", *["traveltime"] * is_link_file
    return (has_nodes and is_link_file) or not headings.isdisjoint(times)


def read_gmns_table(text: Text, layout: Layout) -> Rows:
    """Read a table's known columns, and note the others as unused."""
    rows, others = _split(text, layout)
    note_unused(others, others.columns)
    return rows


def _split(text: Text, layout: Layout) -> tuple[Rows, Rows]:
    """As `split_table`, but fields that say NaN or NULL become empty."""

    def cleaned(rows: Rows) -> Rows:
        columns = {
            name: ["" if cell.lower() in _EMPTY_WORDS else cell for cell in cells]
            for name, cells in rows.columns.items()
        }
        return replace(rows, columns=columns)

    known, others = split_table(text, layout)
    return cleaned(known), cleaned(others)


def _is_telling(heading: str, cells: set[str]) -> bool:
    for pattern, neutral in _TELLING_COLUMNS.items():
        if re.fullmatch(pattern, normalised(heading)):
            return any(cell and as_number(cell) not in neutral for cell in cells)
    return False
