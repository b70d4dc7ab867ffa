"""REPETITA's networks. Edges are directed, and name nodes by their positions, from 0.

NODES n        EDGES m
label x y      label src dest weight bw delay
"""

from pathlib import Path

from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.graphs.attributed import Graph, contents_of
from jaxmcf.formats.readers.repetita_demands import begins_with, sections
from jaxmcf.formats.text import Text


def recognises(text: Text) -> bool:
    """Whether it begins with its count of nodes."""
    return begins_with(text, "NODES")


def read(text: Text, options: Options) -> Contents:
    """Read a network. The demand of `NAME.graph` is by default `NAME.0000.demands`."""
    graph = Graph(text, text)
    nodes, edges = sections(text, {"NODES": ("label",), "EDGES": ("src", "dest", "bw")})
    for row, line in enumerate(nodes.line):
        graph.nodes.append(
            (int(line), {name: own[row] for name, own in nodes.columns.items()} | {"node": row})
        )
    for row, line in enumerate(edges.line):
        attributes = {"id" if name == "label" else name: cells[row] for name, cells in edges.columns.items()}
        graph.add_edge(int(line), (attributes.pop("src"), attributes.pop("dest")), True, attributes)
    stem = Path(text.path.name.removesuffix(".gz")).stem
    return contents_of(graph, options, (f"{stem}.0000.demands", f"{stem}.demands"))
