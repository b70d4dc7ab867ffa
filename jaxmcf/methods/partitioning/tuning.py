"""The numbers of primal partitioning. Those that are Castro and Nabona's say so.

The ratio test's pivot tolerance is compiled into its kernel, and is in `jaxmcf_kernels.simplex.partitioning`.
"""

from typing import NamedTuple

from jaxmcf.masters.job import OVERLOAD
from jaxmcf.masters.progress import Patience

# The basis.
STEPS_PER_ITERATION = 100  # then the working matrix is refactored, which clears the rounding of its updates
SINGULARITY_TOLERANCE = 1e-12  # the working matrix is singular if min |diag(R)| <= this * max |diag(R)|
SOLVE_PASSES = 2  # when the basic variables are recomputed; the second is a step of iterative refinement

# Feasibility.
FEASIBILITY_TOLERANCE = 1e-12  # a bound may be passed by this share of a commodity's flow, or a row's scale


class RowMargins(NamedTuple):
    """The margins in a row's upper bound, `min(limit + overload * scale, (1 - pole) * its cost's pole)`."""

    pole: float
    overload: float


LEAST_POLE_MARGIN = 1e-11  # that of phase 2; it keeps the cost and its gradient finite
# Phase 1 aims at the first of these, and goes on to the next whenever it cannot reach one. So phase 2 starts
# well below the poles if it can. The last one uses half of the overload that a feasible flow may have.
PHASE_ONE_MARGINS = (
    RowMargins(pole=0.1, overload=0.0),
    RowMargins(pole=1e-2, overload=0.0),
    RowMargins(pole=1e-4, overload=0.0),
    RowMargins(pole=1e-7, overload=0.0),
    RowMargins(pole=LEAST_POLE_MARGIN, overload=OVERLOAD / 2),
)

# Pricing. A reduced cost counts as 0 below this share of the largest cost of an arc. Phase 1 uses the first.
# Phase 2 goes on to the next whenever it finds no step although the proven gap is still open.
OPTIMALITY_TOLERANCES = 1e-11, 1e-13, 1e-15, 1e-17
PRICE_TOLERANCE = 1e-14  # of the largest dual. Smaller ones are set to 0, or rounding could make a loop pay

# Superbasic variables.
# A nonbasic variable becomes superbasic if its reduced cost is this many times the largest entry of the
# reduced gradient, so that it matters beside them. The paper's, from Section 4.3 (c).
RELEASE_RATIO = 1.12
LINE_SEARCH_ACCURACY = 0.1  # the search ends when |slope| has fallen to this share of its first value
NEGLIGIBLE_STEP = 1e-13  # of the largest demand; a bound that is this near is reached with no line search
# Under a cost that may not be convex, a step is halved until the objective does not rise.
RISE_TOLERANCE = 1e-13  # of the objective's terms; a smaller rise is rounding
MAX_HALVINGS = 50  # then the step is about 1e-15 of what it was, and counts as 0

# Their directions.
BFGS_CURVATURE_TOLERANCE = 1e-9  # an update needs s @ y > this * |s| @ |y|, to stay positive definite
CG_FORCING_TERM = 0.1  # conjugate gradients stop at this share of the first residual's norm,
MAX_CG_ITERATIONS = 50  # or after this many Hessian products,
CG_CURVATURE_TOLERANCE = 1e-10  # or where the curvature is below this share of the preconditioner's

# Stalling.
OBJECTIVE_GAIN = 1e-14  # any fall of the objective or the infeasibility beyond rounding is progress,
GAP_GAIN = 0.1  # and so is a fall of the proven gap by this share
IDLE_ITERATIONS = 20  # the method stalls after this many iterations without progress,
VARIABLES_PER_IDLE_ITERATION = (
    20  # and one more for this many variables: degenerate pivots can go on for long
)


def patience(variables: int) -> Patience:
    """When to give up on a problem with this many variables."""
    idle = IDLE_ITERATIONS + variables // VARIABLES_PER_IDLE_ITERATION
    return Patience(estimate_gain=OBJECTIVE_GAIN, gap_gain=GAP_GAIN, steps=idle, growth=0.0)
