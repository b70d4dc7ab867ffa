"""Giving each column its role from the `registry`: it is applied, it is inert, or it raises a question."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from jaxmcf.formats import notes
from jaxmcf.formats.columns import Cells, as_list, as_text, distinct
from jaxmcf.formats.notes import simple
from jaxmcf.formats.registry import LINKS, MISSPELT, RANKED, SIDES, UNIT_SUFFIX, Layout
from jaxmcf.formats.rows import Lines, Rows, quoted
from jaxmcf.formats.text import Text

MISSPELLING_SIMILARITY = 0.8  # the difflib ratio from which an unknown heading is taken for a typing error
MISSING_WORDS = "nan", "null", "(null)"
CHOSEN = -1  # the rank of a heading that the user has named


class Claim(NamedTuple):
    """A heading's claim to a role. The least comes first."""

    rank: int  # among the role's headings in the registry
    spelling: int  # 0 if exact, 1 with other punctuation, 2 with more in brackets
    role: str
    side: str  # "_ab", "_ba", or "" for both directions


def normalised(heading: str) -> str:
    """Return a heading in lower case, without punctuation, spaces or anything in brackets."""
    return simple(re.split(r"[(\[]", heading)[0])


def claim_of(heading: str, layout: Layout) -> Claim | None:
    """Return the role that a heading stands for, by the user's `columns` or else by the registry."""
    chosen = {simple(own): role for role, own in notes.current().options.columns.items()}
    bare = re.split(r"[(\[]", heading)[0].strip().lower()
    readings = [(simple(heading), ""), (simple(bare), ""), (simple(UNIT_SUFFIX.sub("", bare)), "")]
    if "tail" in layout.required:
        for side, pattern in SIDES.items():
            readings += [(simple(re.sub(pattern, "", bare, count=1)), side)] * bool(re.search(pattern, bare))
    for key, side in readings:
        role, own_side = re.split("(?=_ab$|_ba$)|$", chosen.get(key, ""), maxsplit=1)
        if role in layout.roles and (key != simple(bare) or bare == heading.strip().lower()):
            return Claim(CHOSEN, 0, role, own_side or side)
    for key, side in readings[1:]:
        if key in layout.by_key:
            role, rank, written = layout.by_key[key]
            spelling = 2 if bare != heading.strip().lower() else int(bare not in (written, key) and not side)
            return Claim(rank if role in RANKED else min(rank, 1), spelling, role, side)
    return None


def among(headings: Iterable[str], layout: Layout) -> set[str]:
    """Return the roles that these headings stand for."""
    return {claim.role for heading in headings if (claim := claim_of(heading, layout))}


def assign(text: Text, line: Lines, table: Sequence[tuple[str, Cells]], layout: Layout) -> Rows:
    """Return the table's columns by their roles. Where several claim one, the best heading has it."""
    chosen, file = notes.current().options.columns, text.path.name.partition(".")[0]
    claims, is_heading = dict[int, Claim](), {normalised(heading) for heading, _ in table}
    if layout.name.startswith("GMNS"):
        table = [(heading, [_unless_missing(cell) for cell in as_list(cells)]) for heading, cells in table]
    others = {}
    for place, (heading, cells) in enumerate(table):
        claim, names = claim_of(heading, layout), [heading, normalised(heading)]
        names += [claim.role] if claim and simple(claim.role) not in is_heading else []
        qualified = [f"{owner}:{name}" for owner in (file, text.path.name) for name in names]
        if claim and claim.rank == CHOSEN:
            notes.current().answered.add(chosen.get(claim.role + claim.side) or chosen[claim.role])
        elif heading and notes.ignores(text.place(), quoted(heading), *names, *qualified):
            continue
        others[heading] = cells
        claims |= {place: claim} if claim else {}
    columns, headings = dict[str, Cells](), dict[str, str]()
    for role in layout.roles:
        own = sorted((claim, place) for place, claim in claims.items() if claim.role == role)
        if len(own) > 1:  # an empty column gives way
            filled = [one for one in own if one[0].rank == CHOSEN or any(distinct(table[one[1]][1])[0])]
            own = filled or own[:1]
        for claim, place in (one for one in own if one[0].rank == own[0][0].rank):
            (heading, cells), name = table[place], role + claim.side
            first = next(one for one, _ in own if one.side == claim.side)
            if name not in columns:
                columns[name], headings[name] = cells, heading
            elif claim == first and as_list(cells) != as_list(columns[name]):
                both = f"{quoted(headings[name])} and {quoted(heading)} could each be the {name}"
                remedy = "rename one" if heading == headings[name] else f"--column {name}=HEADING says which"
                notes.ask(text.place(), f"{both}; {remedy}")
    for role in (role for role in layout.required if role not in columns):
        raise text.error(None, f"it needs a column {role!r}; --column {role}=HEADING names one")
    others = {heading: cells for heading, cells in others.items() if heading not in (*headings.values(), "")}
    return Rows(text, line, columns, headings, others)


def review(rows: Rows, layout: Layout, used: Collection[str] = (), settled: str = "") -> None:
    """Ask about each column without a role that bears on the answer, and note the rest as inert.

    The `used` columns are passed over, and `settled` counts as a role that the table has.
    """
    place, inert = rows.place(), []
    for heading in (heading for heading in rows.others if heading not in used):
        key, has_role = normalised(heading), claim_of(heading, layout) is not None
        missing = [role for role in layout.roles if MISSPELT.fullmatch(role) and not rows.has(role)]
        rule = next((rule for rule in layout.bearing if re.fullmatch(rule.heading, key)), None)
        # A qualified name spares the links' own column of that name.
        name = f"{rows.text.path.name}:" * ("tail" not in layout.roles and key in LINKS.by_key) + heading
        if has_role or (rule and settled and rule.unless == settled):
            inert.append(heading)
        elif rule and rule.bears(distinct(rows.others[heading])[0], rows.has):
            notes.ask(place, f"{quoted(heading)} {rule.why}".replace("HEADING", heading), name)
        elif alike := difflib.get_close_matches(key, missing, 1, MISSPELLING_SIMILARITY):
            notes.ask(place, f"unknown column {quoted(heading)}; is it --column {alike[0]}={heading}?", name)
        else:
            inert.append(heading)
    if inert:
        notes.unused(place, f"not using {', '.join(map(quoted, inert))}")


def _unless_missing(cell: object) -> object:
    """To GMNS and its tools, NaN and NULL are missing values."""
    return None if as_text(cell).lower() in MISSING_WORDS else cell
