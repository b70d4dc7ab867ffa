"""SNDlib networks, as native text or as XML with the same content under `<network>`.

The native text begins `?SNDlib native format; type: network`, and has a line for each item in its sections:

    NODES ( id ( x y ) )
    LINKS ( id ( source target ) capacity capacity_cost routing_cost setup_cost ( modules ) )
    DEMANDS ( id ( source target ) routing_unit value max_path_length )
    ADMISSIBLE_PATHS ( demand_id ( path_id ( link_id ... ) ... ) )

Of a link's costs only the routing cost counts. A module is capacity that could be bought for it, given as a
capacity and a cost. Links are undirected, unless a file of the model lies beside the network.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from jaxmcf.formats import markup, notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.labels import label, labels, require_among
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.demand_files import read_demand
from jaxmcf.formats.readers.directions import arcs_of
from jaxmcf.formats.readers.links import coordinates, network_of
from jaxmcf.formats.readers.sndlib_model import model_beside
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import NumberedRow, Rows, placing, quoted
from jaxmcf.formats.text import Text
from jaxmcf.model import checks
from jaxmcf.model.candidates import CandidatePaths
from jaxmcf.model.checks import ARC, NODE, Floats, Label

FIELDS = {  # of the tables that both syntaxes are parsed into
    "node": ("node", "x", "y"),
    "link": ("id", "tail", "head", "capacity", "cost"),
    "module": ("link", "capacity"),
    "demand": ("id", "source", "target", "unit", "value", "hops"),
    "path": ("demand", "links"),
}
_WORD = r"\s*+([^\s()]++)"
_NATIVE_LINES = {  # for each section, the pattern of a line and how a message describes it
    "NODES": (rf"{_WORD}(?:\s*+\({_WORD}{_WORD}\s*+\))?+(?:\s*+\(\s*+\))*+", "id ( x y )"),
    "LINKS": (
        rf"{_WORD}\s*+\({_WORD}{_WORD}\s*+\){_WORD * 4}\s*+\(([^()]*+)\)",
        "id ( source target ) capacity capacity_cost routing_cost setup_cost ( modules )",
    ),
    "DEMANDS": (
        rf"{_WORD}\s*+\({_WORD}{_WORD}\s*+\){_WORD * 3}",
        "id ( source target ) routing_unit value max_path_length",
    ),
}
_XML_PATHS = {  # where each of a table's `FIELDS` is, below the row's element
    "node": ("@id", "coordinates/x", "coordinates/y"),
    "link": ("@id", "source", "target", "preInstalledModule/capacity", "routingCost"),
    "demand": ("@id", "source", "target", "routingUnit", "demandValue", "maxPathLength"),
}
_XML_PATH = ["demands", "demand", "admissiblePaths", "admissiblePath"]
_OTHER_XML = {  # how other tools' networks begin, after any declaration and comments
    "a MATSim network": r'<!DOCTYPE network SYSTEM [^>]*(matsim|network_v)|<node [^>]*\bx="',
    "a SUMO network": r"<net[\s>]",
    "an OpenStreetMap extract": r"<osm[\s>]",
}


@dataclass
class _Parsed:
    """What either syntax is parsed into.

    Attributes:
        rows: the numbered rows of each table in `FIELDS`.
    """

    rows: dict[str, list[NumberedRow]] = field(default_factory=lambda: {table: [] for table in FIELDS})

    def add_module(self, line: int, capacity: str) -> None:
        """Record a module of the link that was parsed last."""
        self.rows["module"].append((line, [str(len(self.rows["link"]) - 1), capacity]))


def recognises(text: Text) -> bool:
    """Whether the file begins with SNDlib's native header, or as XML does."""
    first = next((words[0] for _, words in text.rows()), "")
    return first.lower().startswith(("?sndlib", "<?xml", "<net", "<!", "<osm"))


def read(text: Text, options: Options) -> Contents:
    """Read an SNDlib network. A demand file in `options` takes the place of its own demands."""
    _, first_words = next(text.rows())
    if options.matrix is not None and options.demand is None:
        raise text.error(None, "it holds its own demand, and no matrix; name the file that has the matrix")
    parsed = _from_xml(text) if first_words[0].startswith("<") else _from_native(text)
    nodes, links, modules, demands, paths = (
        Rows.of(text, parsed.rows[table], names) for table, names in FIELDS.items()
    )
    if len(links) == 0:
        raise text.error(len(text.lines), "it has no links; is it an SNDlib network, and whole?")
    names, model = labels(nodes, "node"), model_beside(text.path)
    require_among(links, ("tail", "head"), names, "a listed node")
    require_among(demands, ("source", "target"), names, "a listed node")
    links = links.with_numbers(capacity=_capacity(links, modules, options))
    kind = model.get("link", "undirected")
    arcs = arcs_of(links, np.full(len(links), kind != "directed"), shares=kind == "undirected")
    with placing({ARC: arcs.rows, NODE: nodes}):
        network = network_of(arcs, nodes=names, coordinates=coordinates(nodes))
    own = _trips(demands)
    trips = own if options.demand is None else read_demand(options.demand, options.matrix, names)
    notes.unused(text.path, "not using the costs of setting up links and of their capacity")
    cost, capacity = arcs.rows.numbers("cost", empty=0.0), arcs.rows.numbers("capacity")
    contents = Contents(network, trips.demand(), cost, capacity, arcs.rows, trips.rows)
    if not options.all_paths and model.get("admissiblepath") != "allpaths":
        contents = replace(contents, candidate_paths=_admissible(paths, own), path_rows=paths)
    if not options.all_paths and model.get("hoplimit") != "ignorehoplimits":
        contents = replace(contents, max_hops=_hop_limits(own, trips))
    return contents


def _admissible(paths: Rows, demands: Trips) -> CandidatePaths | None:
    """Return the admissible paths, if the file lists any."""
    if len(paths) == 0:
        return None
    pair_of = dict(
        zip(demands.rows.columns["id"], zip(demands.origin, demands.destination, strict=True), strict=True)
    )
    paths.require(
        np.array([name in pair_of for name in paths.columns["demand"]]), "demand", "a listed demand"
    )
    paths.require(paths.is_given("links"), "links", "the ids of a path's links")
    lists: dict[str, set[str]] = {name: set() for name in pair_of}
    for name, links in zip(*paths.columns.values(), strict=True):
        lists[name].add(links)
    first: dict[tuple[Label, Label], str] = {}
    for row, name in enumerate(demands.rows.columns["id"]):
        if lists[other := first.setdefault(pair_of[name], name)] != lists[name]:
            complaint = (
                f"{other} has the same ends and other admissible paths; join the two, or give --all-paths"
            )
            raise demands.rows.error(row, complaint)
    notes.assumed(paths.text.path, "demand keeps to its admissible paths; --all-paths lifts that")
    origin, destination = zip(*(pair_of[name] for name in paths.columns["demand"]), strict=True)
    return CandidatePaths(
        origin, destination, arcs=[[*map(label, links.split())] for links in paths.columns["links"]]
    )


def _hop_limits(own: Trips, trips: Trips) -> Floats | None:
    """Return the limit of each entry of `trips`.

    If those come from another file, they have that of their pair.
    """
    cells = ["" if word.upper() == "UNLIMITED" else word for word in own.rows.columns["hops"]]
    if not any(cells):
        return None
    rows = replace(own.rows, columns={"max_path_length": cells})
    hops = rows.numbers("max_path_length", empty=np.inf)
    rows.require(
        (hops >= 1) & (hops == np.floor(hops)), "max_path_length", "a whole number above 0, or UNLIMITED"
    )
    notes.assumed(rows.text.path, "demand keeps to its hop limits; --all-paths lifts those")
    if trips is own:
        return hops
    of_pair = dict(zip(zip(own.origin, own.destination, strict=True), hops, strict=True))
    return np.array([of_pair.get(pair, np.inf) for pair in zip(trips.origin, trips.destination, strict=True)])


def _trips(demands: Rows) -> Trips:
    """Return the file's demands, each its value times its routing unit."""
    unit, value = demands.numbers("unit", empty=1.0), demands.finite("value")
    demands.require((unit > 0) & (unit <= checks.LARGEST), "unit", "a number above 0")
    return Trips(demands, labels(demands, "source"), labels(demands, "target"), unit * value)


def _capacity(links: Rows, modules: Rows, options: Options) -> Floats:
    """Return each link's installed capacity, plus its largest module if the options ask for that.

    Without modules, it raises `InputError` if no link has any.
    """
    installed = links.numbers("capacity", empty=0.0)
    largest = np.zeros(len(links))
    np.maximum.at(largest, modules.integers("link"), modules.finite("capacity"))
    if options.module_capacity:
        installed = installed + largest
    if options.default_capacity is not None:
        return np.where(installed == 0, options.default_capacity, installed)
    if options.module_capacity:
        return installed
    offer = "--module-capacity (module_capacity=True) gives each link one of its largest module"
    if not installed.any():
        raise links.text.error(
            None, f"no link has installed capacity, as it is a network to be designed; {offer}"
        )
    if not installed.all():
        notes.assumed(links.text.path, f"{np.sum(installed == 0)} links have no installed capacity; {offer}")
    return installed


def _from_native(text: Text) -> _Parsed:
    """Parse the native text syntax."""
    parsed = _Parsed()
    line, header = next(text.rows())
    if not re.search(r"(?i)type:\s*network", " ".join(header)):
        raise text.error(line, "this SNDlib file is not of the type network; name the network's file")
    path_words: list[tuple[int, str]] = []
    for section, number, content in _sections(text, line):
        if section == "ADMISSIBLE_PATHS":
            path_words += [(number, word) for word in re.findall(r"[()]|[^\s()]+", content)]
        if section not in _NATIVE_LINES:
            continue
        pattern, description = _NATIVE_LINES[section]
        match = re.fullmatch(pattern, content)
        if match is None:
            raise text.error(number, f"expected {description}")
        words = list(match.groups(""))
        if section == "NODES":
            parsed.rows["node"].append((number, words))
        elif section == "DEMANDS":
            parsed.rows["demand"].append((number, words))
        else:
            link, source, target, installed, capacity_cost, routing_cost, setup_cost, modules = words
            parsed.rows["link"].append((number, [link, source, target, installed, routing_cost]))
            offered = modules.split()  # capacity, cost, capacity, cost, ...
            if len(offered) % 2 or np.isnan([*map(as_number, (capacity_cost, setup_cost, *offered))]).any():
                raise text.error(
                    number, "expected numbers for the costs, and a capacity and a cost for each module"
                )
            for capacity in offered[::2]:
                parsed.add_module(number, capacity)
    parsed.rows["path"] = [*_native_paths(text, path_words)]
    return parsed


def _native_paths(text: Text, words: list[tuple[int, str]]) -> Iterator[NumberedRow]:
    """Yield a row for each admissible path, from that section's numbered words and brackets."""
    depth, demand, links = 0, "", list[str]()
    for line, word in words:
        depth += (word == "(") - (word == ")")
        if depth > 2:
            raise text.error(line, "expected demand_id ( path_id ( link_id ... ) ... )")
        if (word, depth) == (")", 1):
            yield line, [demand, " ".join(links)]
            links = []
        elif word not in "()" and depth == 0:
            demand = word
        elif word not in "()" and depth == 2:
            links.append(word)


def _sections(text: Text, header: int) -> Iterator[tuple[str, int, str]]:
    """Yield (section, line number, content) for each line in a section, after line number `header`."""
    section, depth, seen = "", 0, set()
    for number, line in enumerate(text.lines[header:], header + 1):
        content = line.partition("#")[0].strip()
        if content and depth == 0:
            opening = re.fullmatch(r"(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(\s*\)?", content.upper())
            if opening is None:
                raise text.error(number, f"expected a section such as 'LINKS (', not {quoted(content)}")
            section = opening[1]
            seen.add(section)
        elif content and (depth, content) != (1, ")"):
            yield section, number, content
        depth += content.count("(") - content.count(")")
    if depth or "DEMANDS" not in seen:
        raise text.error(len(text.lines), "the file ends before its sections do; is it cut short?")


def _from_xml(text: Text) -> _Parsed:
    """Parse the XML syntax."""
    for kind, pattern in _OTHER_XML.items():
        if markup.begins_like(text, pattern):
            raise text.error(
                None, f"this is {kind}, which jaxmcf does not read; convert it to GMNS or to tables"
            )
    parsed = _Parsed()

    def begin(path: list[str], attributes: dict[str, str], line: int) -> None:
        if (tag := path[-1]) in _XML_PATHS and path[-2] == f"{tag}s":
            words = [attributes.get("id", "").strip() if place == "@id" else "" for place in _XML_PATHS[tag]]
            parsed.rows[tag].append((line, words))
        elif path[-4:] == _XML_PATH:
            parsed.rows["path"].append((line, [parsed.rows["demand"][-1][1][0], ""]))

    def end(path: list[str], content: str, line: int) -> None:
        if path[-5:] == [*_XML_PATH, "linkId"]:
            words = parsed.rows["path"][-1][1]
            words[1] = f"{words[1]} {content}".strip()
        for table, field_paths in _XML_PATHS.items():
            below = "/".join(path).partition(f"/{table}s/{table}/")[2]
            if below in field_paths:
                parsed.rows[table][-1][1][field_paths.index(below)] = content
            elif (table, below) == ("link", "additionalModules/addModule/capacity"):
                parsed.add_module(line, content)

    markup.parse(text, "network", "an SNDlib", begin, end)
    return parsed
