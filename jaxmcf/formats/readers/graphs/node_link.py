"""Node-link JSON, as NetworkX and D3 write it: `{"directed": ..., "nodes": [...], "links": [...]}`."""

import json
from typing import Any

from jaxmcf.formats import notes
from jaxmcf.formats.labels import labels
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.graphs.attributed import Graph, contents_of
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.text import Text


def recognises(text: Text) -> bool:
    """Whether it begins as a JSON object does."""
    return next((words[0][0] for _, words in text.rows()), "") == "{"


def read(text: Text, options: Options) -> Contents:
    """Read its graph. Its demand is in a file, or else in `graph.demands`, by origin and then destination."""
    data = parsed_json(text)
    lists = [name for name in ("links", "edges") if name in data]
    if "nodes" not in data or len(lists) != 1:
        raise text.error(None, "this JSON is no node-link graph, which has 'nodes', and 'links' or 'edges'")
    if not isinstance(is_directed := data.get("directed", False), bool):
        raise text.error(None, "'directed' must be true or false")
    graph = Graph(Text(text.path, title="node"), Text(text.path, title=lists[0][:-1]))
    graph.is_multigraph = bool(data["multigraph"]) if "multigraph" in data else None
    nodes = objects(graph.node_text, data["nodes"])
    has_ids = any("id" in node for node in nodes)
    if not has_ids:
        notes.assumed(text.path, "its nodes have no ids, so they are numbered from 0")
    for number, node in enumerate(nodes, 1):
        position = dict(zip("xy", node["pos"], strict=False)) if isinstance(node.get("pos"), list) else {}
        graph.nodes.append((number, position | node | {"node": node.get("id") if has_ids else number - 1}))
    for number, edge in enumerate(objects(graph.edge_text, data[lists[0]]), 1):
        graph.add_edge(number, (edge.pop("source", None), edge.pop("target", None)), is_directed, edge)
    ways = {(str(edge["tail"]), str(edge["head"])) for _, edge in graph.edges}
    if "directed" not in data and 0 < sum(way[::-1] in ways for way in ways if way[0] != way[1]) < len(ways):
        notes.ask(text.path, 'only some links are listed both ways; state "directed": true or false')
    if isinstance(data.get("graph"), dict) and data["graph"].get("demands"):
        graph.demand = _demand(text, data["graph"]["demands"])
    return contents_of(graph, options)


def parsed_json(text: Text) -> dict[str, Any]:
    """The file's object. Numbers stay text, so that a label keeps its digits."""

    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        for name in (name for name, value in pairs if value is not found[name] and value != found[name]):
            raise text.error(None, f"an object gives {name!r} twice, with two values; keep one")
        return found

    try:
        return json.loads(
            text.content, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=once_each
        )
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


def _demand(text: Text, table: Any) -> Trips:
    if not (isinstance(table, dict) and all(isinstance(row, dict) for row in table.values())):
        raise text.error(None, "its demands must be {origin: {destination: amount}}")
    cells = [[origin, *cell] for origin, row in table.items() for cell in row.items() if cell[1] is not None]
    rows = Rows.of(
        Text(text.path, title="demand"), [*enumerate(cells, 1)], ("origin", "destination", "demand")
    )
    return Trips(rows, labels(rows, "origin"), labels(rows, "destination"), rows.numbers("demand"))
