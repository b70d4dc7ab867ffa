"""Turn penalties and bans, and the movements at the junctions that have them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import TURN, Floats, Ints, Label, Labels
from jaxmcf.model.errors import EntryError, InputError
from jaxmcf.model.network import Network, arcs_by_id, directions, is_no_through, node_positions

COLUMNS = "from_id", "to_id", "penalty"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Turns:
    """What it costs to go from one arc onto the next. A turn that is not listed is free, but for a U-turn.

    Args:
        from_id, to_id: the ids of the two arcs. That of a two-way link means the direction that fits.
        penalty: in the unit of the cost: one number, or one for each turn. inf bans the turn.
        node: where each turn is made. Without it, a turn holds wherever its two links meet, so a U-turn on a
            two-way link holds at both ends.
        u_turns: allow the U-turns that are not listed. By default they are banned, except at a dead end, so
            that no route dodges a ban or a penalty by turning round at the next node.

    Example:
        >>> Turns(["high-street", "quay"], ["old-bridge", "quay"], [0.5, float("inf")])
        Turns(2 turns, 1 banned)
    """

    from_id: Labels
    to_id: Labels
    penalty: Floats
    node: Labels | None
    u_turns: bool

    def __init__(
        self,
        from_id: ArrayLike,
        to_id: ArrayLike,
        penalty: ArrayLike,
        *,
        node: ArrayLike | None = None,
        u_turns: bool = False,
    ) -> None:
        before, after = checks.labels(from_id, "from_id", TURN), checks.labels(to_id, "to_id", TURN)
        nodes = None if node is None else checks.labels(node, "node", TURN)
        for name, values in (("to_id", after), ("node", nodes)):
            if values is not None and len(values) != len(before):
                counts = f"{name} has {len(values)} labels and from_id {len(before)}"
                raise InputError(f"{counts}; give one for each turn")
        paid = checks.amounts(penalty, "penalty", TURN, inf_means="a ban")
        paid = checks.one_each(paid, len(before), "penalty", TURN)
        checks.set_fields(self, from_id=before, to_id=after, penalty=paid, node=nodes, u_turns=u_turns)
        checks.switches(self, "u_turns")

    def __repr__(self) -> str:
        return f"Turns({len(self.penalty)} turns, {np.sum(self.penalty == np.inf)} banned)"


class Movements(NamedTuple):
    """Ways through junctions, from one of the network's directions onto another. They are sorted by both."""

    incoming: Ints
    outgoing: Ints
    penalty: Floats  # inf for a ban


def as_turns(given: Turns | Mapping[Any, Any] | Iterable[Any] | None) -> Turns | None:
    """`Problem`'s argument as `Turns`; None if it lists none."""
    if given is None or isinstance(given, Turns):
        return given if given is not None and len(given.penalty) else None
    table: Any = given
    if hasattr(table, "keys") and all(name in table for name in COLUMNS):  # columns, as of a DataFrame
        return as_turns(Turns(*(table[name] for name in COLUMNS), node=table.get("node")))
    try:
        rows = [(*pair, paid) for pair, paid in table.items()] if isinstance(table, Mapping) else list(table)
        before, after, penalty = zip(*rows, strict=True) if rows else ((), (), ())
    except (TypeError, ValueError):
        forms = "{(from_id, to_id): penalty}, or a table with the columns from_id, to_id and penalty"
        raise InputError(f"turns must be Turns, {forms}") from None
    return as_turns(Turns(before, after, penalty))


def listed_movements(turns: Turns, network: Network) -> Movements:
    """The movements that these turns name. Those at a node that no route may cross are left out."""
    (arc, tail, head), named = directions(network), arcs_by_id(network)
    ways_of_arc, starts, ends = defaultdict[int, list[int]](list), tail.tolist(), head.tolist()
    for direction, own in enumerate(arc.tolist()):
        ways_of_arc[own].append(direction)

    def ways(turn: int, name: str, label: Label) -> list[int]:
        if label not in named:
            raise EntryError(TURN, turn, f"{name} is {label!r}, which is the id of no arc")
        return [way for own in named[label] for way in ways_of_arc[own]]

    places = None if turns.node is None else node_positions(network, turns.node, "node", TURN)
    found: dict[tuple[int, int], float] = {}
    rows = zip(turns.from_id.tolist(), turns.to_id.tolist(), turns.penalty.tolist(), strict=True)
    for turn, (before, after, penalty) in enumerate(rows):
        pairs = [
            (way_in, way_out)
            for way_in in ways(turn, "from_id", before)
            for way_out in ways(turn, "to_id", after)
            if ends[way_in] == starts[way_out] and (places is None or places[turn] == ends[way_in])
        ]
        if not pairs:
            where = "" if turns.node is None else f" at node {turns.node.item(turn)!r}"
            raise EntryError(TURN, turn, f"{before!r} does not lead onto {after!r}{where}; check their order")
        if any(found.setdefault(pair, penalty) != penalty for pair in pairs):
            raise EntryError(TURN, turn, "this turn is listed already, with another penalty; keep one")
    incoming, outgoing = np.array([*found], np.int64).reshape(-1, 2).T
    order = np.lexsort((outgoing, incoming))
    order = order[~is_no_through(network)[head[incoming[order]]]]
    return Movements(incoming[order], outgoing[order], np.array([*found.values()])[order])


def with_u_turn_bans(listed: Movements, network: Network) -> Movements:
    """The listed movements, and a ban on each other U-turn but at a dead end, where no arc leads on."""
    (_, tail, head), is_zone = directions(network), is_no_through(network)
    incoming, outgoing, penalty = junction_movements(listed, network, np.flatnonzero(~is_zone))
    is_u_turn = head[outgoing] == tail[incoming]
    is_listed = np.isin(incoming * len(tail) + outgoing, listed.incoming * len(tail) + listed.outgoing)
    is_banned = is_u_turn & ~is_listed & np.isin(incoming, incoming[~is_u_turn]) & ~is_zone[tail[incoming]]
    kept = is_listed | is_banned
    return Movements(incoming[kept], outgoing[kept], np.where(is_banned, np.inf, penalty)[kept])


def junction_movements(listed: Movements, network: Network, junctions: Ints | None = None) -> Movements:
    """Every movement at these nodes, which are by default those that have a listed one."""
    _, tail, head = directions(network)
    arriving = np.flatnonzero(np.isin(head, head[listed.incoming] if junctions is None else junctions))
    leaving = np.argsort(tail, kind="stable")
    first, stop = (np.searchsorted(tail[leaving], head[arriving], side) for side in ("left", "right"))
    incoming, count = np.repeat(arriving, stop - first), stop - first
    outgoing = leaving[np.arange(len(incoming)) + np.repeat(stop - np.cumsum(count), count)]
    keys, penalty = incoming * len(tail) + outgoing, np.zeros(len(incoming))
    penalty[np.searchsorted(keys, listed.incoming * len(tail) + listed.outgoing)] = listed.penalty
    return Movements(incoming, outgoing, penalty)
