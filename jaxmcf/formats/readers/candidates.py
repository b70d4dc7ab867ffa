"""Files of candidate paths: a table like `paths.csv`, or tunnels as DOTE and FIGRET list them.

    origin,destination,nodes          0 3:0-1-3,0-2-3
    a,c,a b c

A table has `arcs` or `nodes`, with spaces between the labels. If it has both, the arcs count.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from jaxmcf.formats.labels import label, labels
from jaxmcf.formats.registry import layout_of
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.table import read_table
from jaxmcf.formats.text import Text, load
from jaxmcf.model.candidates import CandidatePaths
from jaxmcf.model.checks import PATH, Label
from jaxmcf.model.network import Network

_TUNNELS = re.compile(r"\s*(\d+)\s+(\d+)\s*:([-\d,\s]*)")


def read_candidates(path: Path, network: Network) -> tuple[CandidatePaths, Rows]:
    """Return a file's paths, and a row for each. The network tells which labels have spaces in them."""
    text = load(path)
    first = next((text.lines[line - 1] for line, _ in text.rows()), "")
    rows = _tunnels(text) if _TUNNELS.fullmatch(first) else read_table(text, layout_of("paths"))
    kind = next((name for name in ("arcs", "nodes") if any(rows.cells(name))), None)
    if kind is None:
        raise text.error(
            None, "a table of paths needs a column 'arcs' or 'nodes', with spaces between the labels"
        )
    phrases = _phrases((network.ids if kind == "arcs" else network.nodes).tolist())
    paths = [_split(cell, phrases) for cell in rows.cells(kind)]
    with placing({PATH: rows}):
        return CandidatePaths(labels(rows, "origin"), labels(rows, "destination"), **{kind: paths}), rows


def _tunnels(text: Text) -> Rows:
    rows = []
    for line, words in text.rows():
        if (match := _TUNNELS.fullmatch(" ".join(words))) is None:
            raise text.error(line, "expected a pair and its tunnels, as in 0 3:0-1-3,0-2-3")
        rows += [
            (line, [match[1], match[2], path.replace("-", " ")])
            for path in match[3].split(",")
            if path.strip()
        ]
    return Rows.of(text, rows, ("origin", "destination", "nodes"))


def _phrases(names: Iterable[Label]) -> dict[str, list[str]]:
    """Return the labels of several words, by their first word, the longest first."""
    found: dict[str, list[str]] = {}
    for name in sorted(
        (name for name in names if isinstance(name, str) and name.split()[1:]), key=len, reverse=True
    ):
        found.setdefault(name.split()[0], []).append(name)
    return found


def _split(cell: str, phrases: dict[str, list[str]]) -> list[Label]:
    words, found, place = cell.split(), list[Label](), 0
    while place < len(words):
        fits = (
            name
            for name in phrases.get(words[place], ())
            if words[place : place + len(name.split())] == name.split()
        )
        name = next(fits, words[place])
        found.append(label(name))
        place += len(name.split())
    return found
