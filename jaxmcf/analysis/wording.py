"""Lists and small tables for people to read, in a terminal or a notebook."""

import html
from collections.abc import Mapping, Sequence

NAMED = 5  # a list names this many things, and counts the rest
STYLES = {"gap": ".1e", "seconds": ".3f"}  # of the columns that need few digits

Lines = list[tuple[str, str]]  # a heading and its text; a heading may be empty


def listed(names: list[str], count: int) -> str:
    """The first names of `count` things, such as `a, b and 3 more`."""
    return ", ".join(names) + (f" and {count - len(names)} more" if count > len(names) else "")


def as_text(lines: Lines) -> str:
    """The lines in two aligned columns."""
    width = max([12, *(len(heading) for heading, _ in lines)])
    return "\n".join(f"{heading:{width}} {text}" for heading, text in lines)


def as_columns(rows: Sequence[Mapping[str, object]]) -> str:
    """Rows with the same keys, as aligned columns under those. None shows as a dash."""

    def cell(name: str, value: object) -> str:
        return (
            "-"
            if value is None
            else format(value, STYLES.get(name, ".8g"))
            if isinstance(value, float)
            else str(value)
        )

    table = [list(row) for row in rows[:1]] + [[cell(*item) for item in row.items()] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)


def as_html(lines: Lines) -> str:
    """The lines as a table, in which users' labels stay text."""
    left = 'style="text-align: left"'
    cells = (
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(text)}</td></tr>"
        for name, text in lines
    )
    return f"<table>{''.join(cells)}</table>"
