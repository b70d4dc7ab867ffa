"""GraphML, as the Internet Topology Zoo, OSMnx, NetworkX and yEd write it.

NetworkX's reader merges parallel edges that share an id, and loses the edges' order and their lines.
"""

from dataclasses import dataclass, field

from jaxmcf.formats import markup
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.graphs.attributed import Graph, contents_of
from jaxmcf.formats.rows import quoted
from jaxmcf.formats.text import Text

Attributes = dict[str, str]
IS_DIRECTED = {"directed": True, "undirected": False, "true": True, "false": False, "1": True, "0": False}


def recognises(text: Text) -> bool:
    """Whether it begins as XML does, and has a <graphml> there."""
    return next((words[0] for _, words in text.rows()), "").startswith("<") and markup.begins_like(
        text, r"<(\w+:)?graphml[\s>]"
    )


def read(text: Text, options: Options) -> Contents:
    """Read its one graph, and a demand file."""
    parser = _Parser(text, Graph(text, text))
    markup.parse(text, "graphml", "a", parser.begin, parser.end)
    return contents_of(parser.graph, options)


@dataclass
class _Parser:
    text: Text
    graph: Graph
    names: Attributes = field(default_factory=dict)  # of the attributes, by their keys' ids
    defaults: dict[str, Attributes] = field(default_factory=lambda: {"node": {}, "edge": {}})
    is_directed: bool | None = None  # the graph's default; None before it
    key: Attributes = field(default_factory=dict)  # the XML attributes of the open <key> or <data>,
    item: Attributes = field(default_factory=dict)  # and those of the open <node> or <edge>
    given: Attributes = field(default_factory=dict)
    line: int = 0

    def begin(self, path: list[str], attributes: Attributes, line: int) -> None:
        match path[1:]:
            case ["key"]:
                self.key = attributes
                self.names[attributes.get("id", "")] = attributes.get("attr.name", attributes.get("id", ""))
            case ["graph"] if self.is_directed is None:
                self.is_directed = self._truth(
                    attributes.get("edgedefault", "undirected"), "edgedefault", line
                )
            case ["graph"] | ["graph", "hyperedge"] | ["graph", "node" | "edge", "graph"]:
                raise self.text.error(
                    line, "a network is one plain graph; remove further graphs, groups and hyperedges"
                )
            case ["graph", "node" | "edge"]:
                self.item, self.given, self.line = attributes, {}, line
            case ["graph", "node" | "edge", "data"]:
                self.key = attributes
                if attributes.get("key") not in self.names:
                    raise self.text.error(line, f"no <key> has the id {quoted(attributes.get('key', ''))}")

    def end(self, path: list[str], content: str, line: int) -> None:
        match path[1:]:
            case ["key", "default"]:
                for kind, defaults in self.defaults.items():
                    if self.key.get("for", "all") in (kind, "all"):
                        defaults[self.names[self.key.get("id", "")]] = content
            case ["graph", "node" | "edge", "data"]:
                if self.given.setdefault(name := self.names[self.key["key"]], content) != content:
                    raise self.text.error(line, f"{quoted(name)} is given twice, with two values; keep one")
            case ["graph", "node"]:
                data = self.defaults["node"] | self.given | {"node": self.item.get("id", "")}
                self.graph.nodes.append((self.line, data))
            case ["graph", "edge"]:
                own, ends = self.item.get("directed"), [self.item.get(end) for end in ("source", "target")]
                is_directed = (
                    bool(self.is_directed) if own is None else self._truth(own, "directed", self.line)
                )
                data = {"id": self.item.get("id", "")} | self.defaults["edge"] | self.given
                self.graph.add_edge(self.line, ends, is_directed, data)

    def _truth(self, word: str, name: str, line: int) -> bool:
        if word.strip().lower() not in IS_DIRECTED:
            raise self.text.error(
                line, f"{name} is {quoted(word)}; it must say directed or undirected, true or false"
            )
        return IS_DIRECTED[word.strip().lower()]
