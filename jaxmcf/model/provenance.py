"""What the files of a problem say beyond its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from jaxmcf.model.checks import Floats, Label

FORWARD, REVERSE = ":forward", ":reverse"  # after a link's id, each names one of its directions


@dataclass(frozen=True)
class Provenance:
    """It travels with the network, so a changed copy of a problem keeps it.

    Attributes:
        files: all that were read. No output may take the place of one.
        assumed, unused: a sentence for each guess that was made, and for what was not applied.
        link_of_arc: a link's id by the id of each arc that stands for it, where the two differ.
        surcharged: linear costs with and without what tolls and distance add to them, if they add anything.
        connectors: the ids of the arcs that were added to join zones to their nodes.
    """

    files: tuple[Path, ...] = ()
    assumed: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    link_of_arc: Mapping[Label, Label] = field(default_factory=dict)
    connectors: frozenset[Label] = frozenset()
    surcharged: tuple[Floats, Floats] | None = field(default=None, compare=False)
