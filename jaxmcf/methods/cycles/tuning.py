"""The numbers of `cycles`, by stage.

The excess cost and the complementarity residual are those of `Iterate`, and their sum is the estimated gap.
An iteration is idle if that gap has not fallen, as `PATIENCE` counts it.
"""

from typing import NamedTuple

from jaxmcf.masters.progress import Patience
from jaxmcf_kernels.cycles.search import Screening

# Progress
PATIENCE = Patience(estimate_gain=1 / 3, gap_gain=0.05, steps=300)
STUCK_ITERATIONS = 16  # idle ones in a row, after which column generation and SQP steps begin
BOUND_RISE_DIVISOR = 10  # a bound rises markedly if one iteration adds more than the estimated gap over this
RISING_BOUND_MEMORY = 4  # for so many iterations after such a rise,
RISING_BOUND_PATIENCE = 4  # STUCK_ITERATIONS is multiplied by this

# The start
MAX_FRANK_WOLFE_STEPS = 10  # each costs a routing
TREE_NODES_PER_FRANK_WOLFE_STEP = 20_000  # a small problem is not worth many

# The penalty parameters. Their updates keep the complementarity residual and the excess cost in balance.
FIRST_PENALTY = 1.5  # the price, in typical arc costs, of an overload as large as the capacity
COST_GROWTH = 2.0  # under Kleinrock delay they follow the typical cost, whenever it has grown by this factor
PENALTY_RANGE = 1e30  # each stays within this factor of its first value, which keeps a long run finite
FIXED_PENALTY_ITERATIONS = 3  # the first ones make no update
PENALTY_PERIOD = 2  # iterations between updates
URGENT_RATIO = 4  # but every iteration makes one while the residual is over so many excess costs
PREVIOUS_EXCESS_WEIGHT = 0.5  # see `State.recent_excess_cost`
DECREASE_RATIO = 8  # if the excess cost is over so many residuals,
PENALTY_DECREASE = 1 / 1.3  # all penalty parameters are multiplied by this
PENALTY_INCREASE = 1.2  # if the residual is the larger, they are multiplied by this,
WORST_ROW_INCREASE = 1.4  # or by this on the rows that have at least the mean residual
MEAN_RESIDUAL_MARGIN = 0.99  # of that mean, so that rows with equal residuals count despite rounding
SETTLED_RATIO = 3e3  # a residual of so many excess costs means that prices are orders of magnitude too low,
SETTLED_INCREASE = 10.0  # and then this replaces WORST_ROW_INCREASE
UNREPAIRED_INCREASE = 8.0  # on the rows that the restricted master leaves overloaded

# The guards at the poles of Kleinrock delay
GUARD_EXCESS_SHARE = 0.02  # they move only while the excess cost is at most this share of the routed cost

# The multiplier update. Multipliers diverge if they move faster than the flows settle, and cycle if they are
# still too fast.
MULTIPLIER_STEP = 0.21  # the largest share of the full update that is taken at a time
FULL_STEP_RATIO = 1.3  # with a residual below so many excess costs, the step shrinks in proportion
BASE_DAMPING, DAMPING_PER_IDLE = 0.2, 0.7  # the step is divided by the first plus the second for each idle
MAX_DAMPING = 5.0  # iteration, clipped to between 1 and this
CLIMBING_RATIO = 3  # with a residual of so many excess costs, a marked rise of the bound is progress too

# The passes. The first iterations take few, as most of their cycles are used once.
FIRST_PASSES, PASSES_PER_ITERATION, USUAL_PASSES = 4, 2, 40  # at first, their growth, and where that ends
PASSES_PER_ROUND, SMOOTH_PASSES_PER_ROUND = 2, 4  # with multipliers to update, and with none
DEFERRING_SHARE = 0.9  # of the rounds defer small moves,
UPDATING_SHARE = 0.9  # and so many update the multipliers
SMOOTH_MOMENTUM = 0.9  # with multipliers to update, momentum saves iterations but no time
MOMENTUM_PATIENCE = 8  # idle iterations after which there is none, since it need not descend
# Where a pass is cheap beside pricing, more passes save pricings.
PRICING_OVERHEAD = 100_000  # the work of an iteration however small the network, in nodes of a tree
PASS_OVERHEAD = 100  # the work of a pass however few the cycles, in arcs of a cycle
PASS_WORK_RATIO = 2  # the passes may visit so many arcs for each node that pricing visits,
MAX_PASS_FACTOR = 10  # up to this multiple of the usual number of passes
# Where a pass is dear, it skips more cycles. Thresholds on reduced costs are in mean excess costs.
THRESHOLD_PER_WORK = 0.4  # times the work of a pass over that of pricing
MIN_THRESHOLD, MAX_THRESHOLD = 0.4, 2.0
RECHECK_INTERVAL = 8  # passes until a skipped cycle is checked again
# Under a smooth cost with no residual, the multipliers rest. Shifts for small reduced costs would split flows
# into tiny parts, which block later shifts, so many passes work on the large reduced costs alone.
SMOOTH_PASSES_PER_ITERATION, MAX_SMOOTH_PASSES = 8, 300
SMOOTH_THRESHOLD, IDLE_SMOOTH_THRESHOLD = 2, 4  # the second holds after an idle iteration
SMOOTH_RECHECK_INTERVAL = 16


class Storing(NamedTuple):
    """Which cycles are stored from one pricing to the next."""

    share: float  # those of least `abs(reduced cost) * length ** length_power`
    length_power: float


# The cycles. Those that gain little matter only under prices, where they are the ties of the optimum.
LEAST_SCORE = 0.2  # of the mean, below which pricing leaves out a member while no capacity has a price
LEAST_FLOWS = 0.5, 0.25, 0.12, 0.06  # the same for its flow, in the first iterations,
SCREENED_TREE_NODES = 1_000_000  # if the trees are so large that tracing cycles takes much of the time
STORING, SMOOTH_STORING = Storing(0.7, 1.0), Storing(0.5, 3.0)
CHEAP_CYCLES = 30  # with so many nodes of trees for each arc of a cycle, pricing is the dear part,
CHEAP_STORING = Storing(0.95, 1.0)  # and more are stored
QUANTILE_SAMPLE = 10_000  # cycles
MIN_STORED_CYCLES = 300  # so many cost next to nothing to keep

# The projected Newton step
NEWTON_PERIOD = 4  # in a row of idle iterations, every so many have one
NEWTON_RATIO = 3  # but only while the residual is below so many excess costs
NEWTON_ROUNDS = 3  # of conjugate gradients, each on the cycles that are off their bounds
CG_STEPS = 12  # in a round
NEWTON_REGULARISATION = 1e-9  # this share of the Hessian's diagonal is added to it, as it may be singular
MIN_CURVATURE = 1e-200  # a row with no more is left out of the Hessian
MIN_CLAIM = 1e-100  # keeps a cycle's claim on shared flow positive when all reduced costs are 0

# The restricted master
MAX_MASTER_ROWS = 8000  # its Schur complement is dense
NEARLY_FULL = 0.9  # a row with a load above this share of its capacity is a constraint from the start
ROW_GENERATION_ROUNDS = 3  # solves, after each of which the rows that it overloads become constraints
CLAIM_EXPONENT = -2.0  # a cycle's claim on shared flow is its number of members to this power
MIN_RANGE_SHARE = 1e-14  # a cycle that can move no more than this share of all cycles' range is left out
MIN_RELATIVE_CURVATURE = 1e-9  # of `curvature * load / marginal`; a row with no more counts as linear
# A row's exact penalty is PRICE_CAP * (PRICE_CAP_WEIGHT * its price + the mean arc cost). A row that needs a
# higher price stays overloaded, and the flow is refused.
PRICE_CAP, PRICE_CAP_WEIGHT = 30, 3
START_PRICE_RANGE = 1e-3, 0.9  # shares of that penalty; the interior point must start strictly inside
START_GAP_FACTOR = 3  # it starts at this multiple of the gap that its caller expects
VIOLATED_GAP_SHARE = 1e-3  # while a capacity is violated, it goes on to this share of the final gap

# The repair to an exactly feasible flow, by the restricted master. The target gap is `tol` times the cost.
MIN_RELATIVE_GAP = 1e-9  # stands in for a smaller `tol` in the target gap
REPAIR_REACH = 5  # repairs begin once the estimated gap is within so many target gaps
SMALL_GAP = 1e-5  # or within this share of the cost, after so many idle iterations:
REPAIR_IDLE, LARGE_REPAIR_IDLE = 4, 12  # with FEW_PRICED_ROWS, and with more
REPAIR_START_GAP = 10  # in target gaps: what the master is told to expect
REPAIR_GAP_DIVISOR, MIN_REPAIR_TOL = 10, 1e-13  # it ends at `tol`, or at least the second, over the first
NEGLIGIBLE_GAP_DIVISOR = 10  # an estimated gap below the target over this cannot explain a failed repair
# The iterations between repairs: the work of a factorisation, priced rows ** 3, over that of an iteration.
MIN_REPAIR_PERIOD, MAX_REPAIR_PERIOD = 3, 12
WORK_PER_CYCLE_ARC, WORK_PER_TREE_NODE = 500, 16  # of an iteration, in those units

# Feasibility restoration: when it is due
FEW_PRICED_ROWS = 300  # with no more, a repair is quick, and takes its place at the end
RESTORATION_COST = 1.1  # what it is expected to add to the objective, in complementarity residuals
POOR_FLOW = 10  # a stopped solve also needs it if its flow has so many times the gap that it would give
FIRST_RESTORATION = 3  # a solve that is stopped before this iteration ends without one
RESTORATION_PERIOD = 3  # iterations after a first one; twice as many after a second, and so on
# Under a time limit it is due once the time for so many iterations is left, within these shares of the limit.
RESERVED_ITERATIONS, RESERVED_SHARES = 5, (0.25, 0.65)

# Feasibility restoration: its work
MARGIN_COST = 0.5  # what all margins are worth at first, in complementarity residuals
LEAST_MARGIN_PRICE = 0.1  # of the mean price; a row with a lower one gets the margin for this
MAX_MARGIN, LEAST_MARGIN = 0.02, 0.01  # of a capacity; and of the overload that a feasible flow may have
FULL_ROW_PRICE = 10.0  # the most that a price rises across a margin, in typical costs of a way round the row
PENALTY_STEP = 6.0  # the penalty parameters rise by this factor,
MAX_TIGHTENINGS = 30  # at most so often between pricings
RESTORING_ROUNDS, RESTORING_MOMENTUM = 8, 0.8  # of the passes after each rise
RESTORING_THRESHOLD = 0.1  # of the median rise of a price across its margin; lesser reduced costs are skipped
TIGHT = 0.3  # a row is stuck if its price rises by this share of that most,
OVERLOAD_FALL = 0.6  # and its overload stays above this share of the last
STUCK_SHARE = 0.9  # pricing follows once the stuck rows have this share of all overload
FIRST_SURCHARGE = 4.0  # on those rows, in typical costs
SURCHARGE_GROWTH = 4.0  # while they stay stuck
RESTORING_SCREENING = Screening(least_flow=0.2, least_score=0.2)  # of the first pricing, if trees are large
MAX_RESTORING_PRICINGS = 12  # and no more than there have been iterations, unless time is short

# The SQP step, by the restricted master
MAX_SQP_ROWS = 1000  # with a curve or a capacity; the master has a dense row for each
SQP_PERIOD = 3  # iterations
SQP_GAP_DIVISOR = 100  # the master ends at MIN_RELATIVE_GAP over this

# The infeasibility check
CHECK_PERIOD = 4  # idle iterations between trials of the prices as a Farkas certificate
SPARSE_CHECK_PERIOD = 12  # and between trials of the largest prices alone,
SPARSE_THRESHOLDS = 0.3, 1e-2  # which are those above these shares of the highest
MIN_CHECKED_PRICE = 1.0  # in mean costs of a trip; a check waits for a price this high,
MIN_CHECKED_RESIDUAL = 1e-3  # and for a residual of this share of the routed cost,
OVERDUE_ITERATIONS = 2 * STUCK_ITERATIONS  # or for an idle count that is a power of two and at least this

# Column generation keeps at most so many of the unused iterates, in so much memory.
RECENT_FLOWS, RECENT_BYTES = 20, 2**28

# The headroom pair, under congestion
HEADROOM_ACCURACY = 1e-12  # of the line search, as a share of the paid arc's cost
MIN_HEADROOM_SHARE = 1e-15  # of the pair stays on each of its arcs, so that both keep their slots
