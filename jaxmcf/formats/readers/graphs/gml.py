"""GML: `graph [ directed 1 node [ id 0 ] edge [ source 0 target 1 ] ]`, with any further keys and values.

NetworkX's reader refuses the Topology Zoo's parallel edges, and loses the edges' order and their lines.
"""

import html
import re
from collections.abc import Iterator
from itertools import islice

from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.graphs.attributed import Graph, contents_of
from jaxmcf.formats.registry import EDGES
from jaxmcf.formats.roles import claim_of
from jaxmcf.formats.rows import quoted
from jaxmcf.formats.text import Text

SEARCH_LINES = 20  # for the graph, after lines such as Creator and Version
MAX_DEPTH = 16
_TOKEN = re.compile(r'#[^\n]*+|"[^"]*+"?|[\[\]]|[^\s\[\]"]++|\n')

Item = tuple[int, dict[str, str]]


def recognises(text: Text) -> bool:
    """Whether a graph opens near the start."""
    start = "\n".join(" ".join(words[:3]) for _, words in islice(text.rows(), SEARCH_LINES))
    return re.search(r"(?m)^graph\s*\[", start) is not None


def read(text: Text, options: Options) -> Contents:
    """Read its one graph, and a demand file."""
    graph, found = Graph(text, text, prefers_names=True), {"graph": list[Item](), "node": [], "edge": []}
    for path, item in _lists(text):
        if path in (["graph"], ["graph", "node"], ["graph", "edge"]):
            found[path[-1]].append(item)
    if len(found["graph"]) != 1:
        raise text.error(len(text.lines), f"it has {len(found['graph'])} graphs; a network is one")
    line, own = found["graph"][0]
    if own.get("directed", "0") not in ("0", "1"):
        raise text.error(line, f"directed is {quoted(own['directed'])}; it must be 0 or 1")
    graph.is_multigraph = own.get("multigraph") == "1" or None
    for line, attributes in found["node"]:
        graph.nodes.append((line, attributes | {"node": attributes.get("id", "")}))
    for line, attributes in found["edge"]:
        ends = attributes.pop("source", ""), attributes.pop("target", "")
        graph.add_edge(line, ends, own.get("directed") == "1", attributes)
    return contents_of(graph, options)


def _lists(text: Text) -> Iterator[tuple[list[str], Item]]:
    """Yield each list as it closes: the keys that lead to it, its line, and its plain values."""
    path, items, key = list[str](), [(1, dict[str, str]())], ""
    for line, token in _tokens(text):
        if key and token == "[" and len(path) < MAX_DEPTH:
            path.append(key)
            items.append((line, {}))
        elif not key and token == "]" and path:
            yield list(path), (closed := items.pop())
            if path.pop() == "graphics":  # where yEd and Gephi keep a node's position
                items[-1][1].update({axis: closed[1][axis] for axis in "xy" if axis in closed[1]})
        elif key and token not in "[]":
            value = html.unescape(token.strip('"'))
            # NetworkX repeats a key to write a list, which is harmless unless the key has a role.
            if items[-1][1].setdefault(key, value) != value and len(path) < 3 and claim_of(key, EDGES):
                raise text.error(line, f"{quoted(key)} is given twice, with two values; keep one")
        elif key or not token[0].replace("_", "a").isalpha():
            raise text.error(
                line, f"expected a {f'value for {quoted(key)}' if key else 'key'}, not {quoted(token)}"
            )
        key = "" if key or token == "]" else token
    if path or key:
        raise text.error(len(text.lines), "the file ends before its brackets close; is it cut short?")


def _tokens(text: Text) -> Iterator[tuple[int, str]]:
    line = 1
    for match in _TOKEN.finditer(text.content):
        if (token := match[0]).count('"') == 1 and token[0] == '"':
            raise text.error(line, "a quotation mark is never closed")
        if token[0] not in "#\n":
            yield line, token
        line += token.count("\n")
