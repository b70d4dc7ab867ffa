"""Labels of nodes, arcs and zones, as a table's cells hold them."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_list, distinct
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.model import checks
from jaxmcf.model.checks import Label, Repeated

_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,30})(?:[.,]0+)?")
_SCIENTIFIC = re.compile(r"-?[0-9](?:[.,][0-9]{1,20})?[eE]\+[0-2][0-9]")  # as R and NumPy write integers
_SURROGATE = re.compile("[\ud800-\udfff]")  # half of such a pair could not be written again
SHORTEST_NAME = 3  # letters; shorter labels, such as a and A, may well differ in case alone


def label(cell: str) -> Label:
    """Parse a field: `7`, `7.0` and `7e+00` are the integer 7, while `007` and `7e1` stay text.

    The leading `'` that `guarded` adds is dropped.
    """
    if integer := _INTEGER.fullmatch(cell):
        return int(integer[1])
    if _SCIENTIFIC.fullmatch(cell) and (number := Decimal(cell.replace(",", "."))) == int(number):
        return int(number) if notes.corrects() else cell
    return cell[1:] if _is_guarded(cell) else cell


def labels(rows: Rows, name: str) -> list[Label]:
    """Parse a column with `label`. Raise `InputError` at an empty field."""
    return [*repeated_labels(rows, name)]


def repeated_labels(rows: Rows, name: str) -> Repeated:
    """Return `labels` in a form that is far quicker for many."""
    if rows.text.keeps_labels:
        with placing({"row": rows}):
            return Repeated(checks.labels(as_list(rows.columns[name]), name, "row"), np.arange(len(rows)))
    if id(cells := rows.columns[name] if name in rows.columns else rows.cells(name)) not in rows.parsed:
        words, position = distinct(cells)
        for place, word in enumerate(words):
            if not word or _SURROGATE.search(word):
                rows.require(position != place, name, "a label" + " of whole Unicode characters" * bool(word))
        rows.parsed[id(cells)] = cells, Repeated(checks.labels(map(label, words), name, "row"), position)
    return rows.parsed[id(cells)][1]


def unique_labels(rows: Rows, name: str) -> list[Label]:
    """Return `labels`, and raise `InputError` if one is repeated."""
    found = labels(rows, name)
    rows.require(checks.is_first(np.array([*found, ""], object))[:-1], name, "listed once")
    return found


def require_among(rows: Rows, names: tuple[str, ...], known: list[Label], rule: str) -> None:
    """Raise `InputError` unless all labels in these columns are `known`."""
    allowed = set(known)
    for name in names:
        rows.require(np.array([own in allowed for own in labels(rows, name)], np.bool_), name, rule)


def ask_about_lookalikes(place: str, found: Iterable[Label], kind: str) -> None:
    """Two labels that differ only in case, Unicode form or outer full stops may cut one thing in two."""
    first_seen: dict[str, Label] = {}
    for own in found:
        name = unicodedata.normalize("NFKC", str(own)).casefold().strip(". ")
        if first_seen.setdefault(name, own) != own and len(name) >= SHORTEST_NAME:
            notes.ask(place, f"{first_seen[name]!r} and {own!r} look like one {kind}", "spelling")


def guarded(label: Label) -> Label:
    """Return a label that is safe to write: text that a spreadsheet would run gets a leading `'`."""
    return f"'{label}" if isinstance(label, str) and _is_guarded(f"'{label}") else label


def _is_guarded(cell: str) -> bool:
    """Whether a field is a spreadsheet formula behind one or more `'`."""
    return cell.startswith("'") and cell.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r"))
