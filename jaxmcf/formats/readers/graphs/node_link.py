"""Node-link JSON, as NetworkX and D3 write it: `{"directed": ..., "nodes": [...], "links": [...]}`."""

import json
from typing import Any

from jaxmcf.formats import notes
from jaxmcf.formats.readers.contents import Contents, Options
from jaxmcf.formats.readers.graphs.attributed import Attributes, Entries, Graph, contents_of
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.spreadsheet import labels
from jaxmcf.formats.text import Text


def recognises(text: Text) -> bool:
    """Whether it begins as a JSON object does."""
    return next((line.lstrip()[0] for line in text.lines if line.strip()), "") == "{"


def read(text: Text, options: Options) -> Contents:
    """Read its graph. Its demand is in a file, or else in `graph.demands`, by origin and then destination."""
    data = parsed_json(text)
    lists = [name for name in ("links", "edges") if name in data]
    if "nodes" not in data or len(lists) != 1:
        raise text.error(None, "this JSON is no node-link graph, which has 'nodes', and 'links' or 'edges'")
    if not isinstance(is_directed := data.get("directed", False), bool):
        raise text.error(None, "'directed' must be true or false")
    graph = Graph(Entries(text.path, [], "node"), Entries(text.path, [], lists[0][:-1]))
    nodes = objects(graph.node_text, data["nodes"])
    has_ids = any("id" in node for node in nodes)
    if not has_ids:
        notes.assumed(text.path, "its nodes have no ids, so they are numbered from 0")
    for number, node in enumerate(nodes, 1):
        position = dict(zip("xy", node["pos"], strict=False)) if isinstance(node.get("pos"), list) else {}
        attributes = as_text(position | node)
        graph.add_node(number, attributes.get("id", "") if has_ids else str(number - 1), attributes)
    for number, edge in enumerate(objects(graph.edge_text, data[lists[0]]), 1):
        attributes = as_text(edge)
        graph.add_edge(
            number, (attributes.pop("source", ""), attributes.pop("target", "")), is_directed, attributes
        )
    if isinstance(data.get("graph"), dict) and data["graph"].get("demands"):
        graph.demand = _demand(text, data["graph"]["demands"])
    return contents_of(graph, options)


def parsed_json(text: Text) -> dict[str, Any]:
    """The file's object. Numbers stay text, so that a label keeps its digits."""
    try:
        return json.loads(text.content, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise text.error(
            error.lineno, f"not JSON at column {error.colno} ({error.msg}); is it cut short?"
        ) from None
    except RecursionError:
        raise text.error(None, "this JSON is nested far too deeply for a graph") from None


def objects(entries: Text, found: Any) -> list[dict[str, Any]]:
    """`found`, which must be a list of objects."""
    if not isinstance(found, list):
        raise entries.error(None, f"its {entries.title}s must be a list")
    for number in (number for number, entry in enumerate(found, 1) if not isinstance(entry, dict)):
        raise entries.error(number, "it must be an object, in braces")
    return found


def as_text(entry: dict[str, Any]) -> Attributes:
    """Numbers are text already. A null is no value."""
    return {
        name: value if isinstance(value, str) else str(value)
        for name, value in entry.items()
        if value is not None
    }


def _demand(text: Text, table: Any) -> Trips:
    if not (isinstance(table, dict) and all(isinstance(row, dict) for row in table.values())):
        raise text.error(None, "its demands must be {origin: {destination: amount}}")
    cells = [[origin, *cell] for origin, row in table.items() for cell in as_text(row).items()]
    rows = Rows.of(
        Entries(text.path, [], "demand"), [*enumerate(cells, 1)], ("origin", "destination", "demand")
    )
    return Trips(rows, labels(rows, "origin"), labels(rows, "destination"), rows.numbers("demand"))
