"""What the files of a problem say beyond its numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxmcf.model.checks import Floats, Label

FORWARD, REVERSE = ":forward", ":reverse"  # after a link's id, each names one of its directions


@dataclass(frozen=True)
class Provenance:
    """What the files said of a network. The network holds it, so a changed problem keeps it.

    Attributes:
        files: all that were read. No output may take the place of one.
        assumed, unused: a sentence for each guess that was made, and for what was not applied.
        link_of_arc: a link's id by the id of each arc that stands for it, where the two differ.
        surcharged: linear costs with and without what tolls and distance add to them, if they add anything.
        running_costs: by class, the part of its toll on each arc that is an operating cost, and no revenue.
        connectors: the ids of the arcs that were added to join zones to their nodes.
        former: reads the `Problem` again as version 0.1 did, if that may have had another graph. Solutions
            that were saved then open on it.
    """

    files: tuple[Path, ...] = ()
    assumed: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    link_of_arc: Mapping[Label, Label] = field(default_factory=dict)
    connectors: frozenset[Label] = frozenset()
    running_costs: Mapping[Label, Floats] = field(default_factory=dict, compare=False)
    surcharged: tuple[Floats, Floats] | None = field(default=None, compare=False)
    former: Callable[[], Any] | None = field(default=None, compare=False)
