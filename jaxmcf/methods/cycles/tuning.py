"""The numbers of `cycles`, by stage.

The excess cost and the complementarity residual are those of `Iterate`, and their sum is the estimated gap.
An iteration is idle if that gap has not fallen, as `PATIENCE` counts it.
"""

from jaxmcf.masters.progress import Patience

PATIENCE = Patience(estimate_gain=1 / 3, gap_gain=0.05, steps=300, stuck=24)

# The start
MAX_FRANK_WOLFE_STEPS = 10  # each costs a routing
TREE_NODES_PER_FRANK_WOLFE_STEP = 20_000  # a small problem is not worth many

# The penalty parameters. They rise while the complementarity residual is above the excess cost.
FIRST_PENALTY = 1.5  # the price, in typical arc costs, of an overload as large as the capacity
MOST_PENALTY = 1e30  # times the first, which keeps a long run finite
FIXED_PENALTY_ITERATIONS = 3  # the first ones make no update
PENALTY_PERIOD = 2  # iterations between updates
URGENT_RATIO = 4  # but every iteration makes one while the residual is this multiple of the excess cost
PENALTY_INCREASE = 1.2  # the factor of an update,
WORST_ROW_INCREASE = 1.4  # or this on the rows that have at least the mean residual
SETTLED_RATIO = 3e3  # a residual of this many excess costs means that prices are orders of magnitude too low,
SETTLED_INCREASE = 10.0  # and then this replaces WORST_ROW_INCREASE

# The multiplier update. Multipliers diverge if they move faster than the flows settle.
MULTIPLIER_STEP = 0.21  # the share of the full update that a round takes
MAX_DAMPING = 4  # that is divided by the number of idle iterations, up to this

# The passes. The first iterations take few, as most of their cycles are used once.
FIRST_PASSES, PASSES_PER_ITERATION, USUAL_PASSES = 4, 2, 40  # at first, their growth, and where that ends
PASSES_PER_ROUND = 2  # a round ends with an update of the multipliers
SETTLING_SHARE = 0.1  # of the rounds, at the end, defer no move and update no multiplier
PRICING_OVERHEAD = 400_000  # the work of an iteration however small the network, in nodes of a tree
PASS_WORK_RATIO = 0.5  # cheap passes go on until they have visited this many arcs for each node of pricing,
MAX_PASS_FACTOR = 10  # up to this multiple of the usual number
# A cycle is skipped if its reduced cost is below a threshold, in mean excess costs. That rises within this
# range with the work of a pass beside that of pricing.
THRESHOLDS = 0.4, 2.0
RECHECK_INTERVAL = 12  # passes until a skipped cycle is checked again
# Under a smooth cost with no priced limit, shifts for small reduced costs would split flows into tiny parts,
# which block later shifts. So many passes work at the highest threshold, with momentum.
SMOOTH_PASSES_PER_ITERATION, SMOOTH_PASSES_PER_ROUND, MOMENTUM = 8, 4, 0.85

# The cycles. Those that gain little matter only under prices, where they are the ties of the optimum.
LEAST_SCORE = 0.2  # of the mean, below which pricing leaves out a member while no capacity has a price
LEAST_FLOWS = 0.5, 0.25, 0.12, 0.06  # the same for its flow, in the first iterations,
SCREENED_TREE_NODES = 1_000_000  # if the trees are so large that tracing cycles takes much of the time
STORED_SHARE = 0.7  # of the cycles are kept from one pricing to the next,
MIN_STORED_CYCLES = 300  # or this many, which cost next to nothing

# The restricted master
MASTER_WAIT = 3  # idle iterations before it, and between two
MASTER_WORK = 500  # a factorisation's multiplications in the time that an iteration spends on a cycle's arc
MASTER_REACH = 5  # under linear costs it waits until the estimated gap is this multiple of the tolerance,
COARSEST_TOL, FINEST_TOL = 2e-6, 1e-13  # or of the first of these; and it aims at no less than the second
GAP_RANGE = 10  # it starts at this multiple of the estimated gap, and ends at the tolerance over this
VIOLATED_GAP_SHARE = 1e-3  # while a capacity is violated, it goes on to this share of that
MAX_MASTER_ROWS = 8000  # its Schur complement is dense
NEARLY_FULL = 0.9  # a row with a load above this share of its capacity is a constraint
MIN_RELATIVE_CURVATURE = 1e-9  # of `curvature * load / marginal`; a row with no more counts as linear
PRICE_CAP = 60  # a row's exact penalty is this multiple of its price plus the mean arc cost
START_PRICE_RANGE = 1e-3, 0.9  # shares of that penalty; the interior point must start strictly inside

# Feasibility restoration
MARGIN_COST = 0.5  # what all margins are worth at first, in complementarity residuals
LEAST_MARGIN_PRICE = 0.1  # of the mean price; a row with a lower one gets the margin for this
MAX_MARGIN, LEAST_MARGIN = 0.02, 0.01  # of a capacity; and of the overload that a feasible flow may have
FULL_ROW_PRICE = 10.0  # the most that a price rises across a margin, in typical costs of a way round the row
PENALTY_STEP = 6.0  # the penalty parameters rise by this factor,
MAX_TIGHTENINGS = 30  # at most this often between pricings
RESTORING_ROUNDS = 8  # of the passes after each rise
RESTORING_THRESHOLD = 0.1  # of the median rise of a price across its margin; lesser reduced costs are skipped
TIGHT = 0.3  # a row is stuck if its price rises by this share of that most,
OVERLOAD_FALL = 0.6  # and its overload stays above this share of the last
STUCK_SHARE = 0.9  # pricing follows once the stuck rows have this share of all overload
SURCHARGE = 4.0  # on those rows, in typical costs; it grows by the same factor while they stay stuck
MAX_RESTORING_PRICINGS = 12  # and no more than there have been iterations, unless time is short
GRACE = 0.2  # of a time limit, by which a restoration that has begun may pass it while no flow is feasible
