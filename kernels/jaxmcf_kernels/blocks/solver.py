"""What the two solvers of the block oracle offer."""

from typing import Any, Generic, NamedTuple, Protocol

from jax import Array

from jaxmcf_kernels.blocks.arcs import Arcs, Numbers
from jaxmcf_kernels.blocks.semirings import Weights


class Factors(NamedTuple, Generic[Numbers]):
    """The factorisation: the arrays that depend on the costs, but not on the origins."""

    arc: Numbers  # [arcs, 1]; the arcs' own numbers
    blocks: tuple[Any, ...]  # the solver's own
    converges: Array  # false if the factorisation has met loops whose weights add up without limit


class Solver(Protocol):
    """Sums over walks on one graph. It is a pytree of index tables."""

    @property
    def arcs(self) -> Arcs: ...

    def factor(self, arc: Numbers) -> Factors[Numbers]:
        """Prepare for walks whose arcs have these numbers, [arcs, 1]."""

    def from_origins(self, factors: Factors[Numbers], origins: Array) -> tuple[Numbers, Array]:
        """[nodes, lanes]: the sum over the walks from each lane's origin; and whether all converge."""

    def to_ends(self, factors: Factors[Weights], potential: Array, seed: Array) -> Array:
        """[nodes, lanes]: the sum over the walks from each node, of their weight times the seed at their end.

        Weights are reduced by `potential`, as in `Arcs.reduced`. With the lengths of `from_origins` as the
        potential, none is large, so this solve is in plain floats, and the seed may have any sign.
        """

    def reversed(self, factors: Factors[Weights]) -> tuple["Solver", Factors[Weights]]:
        """The solver and the factors of the graph with every arc turned round."""

    @property
    def terms(self) -> int:
        """About the number of terms that a solve has for each lane."""

    @property
    def lane_cells(self) -> int:
        """The size of the largest work array of a solve, for each lane."""
