"""The data that a goal is asked about, and the shapes of its answers."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxmcf.formulation.answer import Answer
from jaxmcf.linalg.algebra import Array
from jaxmcf.model.checks import Floats


@dataclass(frozen=True, eq=False)
class Terms:
    """The limits and the pairs of a standard form, as arrays of NumPy or of JAX."""

    limit: Array  # [rows]; inf on a closed row too
    scale: Array  # [rows]; as in Rows, but 0 where there is no limit
    background: Array  # [rows]; as in Rows
    is_capacity: Array  # [rows]; as in Rows
    amount: Array  # [pairs]; 0 where none has to move
    penalty: Array  # [pairs]; under a utility, the weights


class Probe(NamedTuple):
    """A routing of all demand on nearly its cheapest paths, from which the first prices are guessed."""

    load: Array  # [rows]
    flow: Array  # scalar; the sum of the arcs' flows, > 0
    paid: Array  # scalar; its cost at the marginal costs
    price: Array  # [rows]; the limit prices of a warm start, or zeros


class PathProgram(NamedTuple):
    """A goal as an LP over paths: `load <= limit * (share + z)`, and `least <= sent <= amount` for each pair.

    It minimises z if that is `free`, and else maximises `worth @ sent` with z at 0.
    """

    limit: Floats  # [rows]; scaled so that z is about 1
    share: Floats  # [rows]
    least: Floats  # [pairs]
    worth: Floats  # [pairs]; at most 1. It is inf where a pair must send all of its amount
    is_free: bool
    unit: float  # a typical flow on a path


class QuickFlow(NamedTuple):
    """A feasible flow that is found without iterating."""

    answer: Answer
    objective: float  # as a minimum


class Optimum(NamedTuple):
    """An optimal solution, as the search for the cheapest optimum sees it."""

    objective: float
    load: Floats  # [limits]; with the background
    capacity: Floats  # [limits]
    cost: float  # of its flow, at the costs that break ties
    room: float  # the share by which the objective may get worse


class TieBreak(NamedTuple):
    """The linear problem whose optimum is the cheapest optimum of a goal."""

    capacity: Floats  # [limits]
    penalty: float  # for a vehicle that goes unmet; inf if all must go
    tol: float
