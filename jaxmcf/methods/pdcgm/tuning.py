"""The tuning numbers of primal-dual column generation. "The paper" is Gondzio and Sarkissian's."""

from jaxmcf.masters.progress import Patience

# The restricted master.
CENTRING = 10.0  # the paper's bound on each complementary product, as a multiple of their mean
WARM_START = 2.0  # a master starts from this multiple of the outer gap, far enough inside to take long steps
INTERIOR = 0.1  # a starting price keeps this share of its penalty clear of it, and may be as near to 0

# Column elimination and the active set.
IN_USE = 0.03  # a column is idle below this share of the weight that the central path gives a typical one
IDLE_LIMIT = 5  # it goes after this many idle masters in a row
FEW_COLUMNS = 30  # beyond one for each block and row; so small a pool is cheap, and is kept whole
FREEZE_ROWS = 2  # after more steps than this without progress no row leaves, which prevents cycling
PATIENCE = Patience(stuck=12)  # while it is stuck, no column is dropped

# The exact penalties, which bound the prices.
START_PENALTY = 3.0  # a hard row's is a typical price, plus this many times the price that it starts with
START_DELAY_PRICE = 2.0  # times the marginal delay at no load, which is the least that the price can be
START_DELAY_PENALTY = 20.0  # times that price
PENALTY_GROWTH = 3.0  # for a penalty that is being paid
PAID = 0.55  # it is, at a price above this share of it: a row with no slack has a central price of a half
DELAY_PAID = 0.2  # the same for a pole. It must rise early, since the delay is true only well below it
DELAY_PRESSED = 0.25  # above this share, a pole's price counts towards a certificate of infeasibility
DELAY_CAPPED = 0.5  # above this share, the price no longer tells of the flow's own load
HIGHEST_PENALTY = 1e60  # in typical prices; keeps a long run finite

# The outer gap, which sets the next master's accuracy.
FIRST_GAP_DIVISOR = 10  # it starts at the objective's rough size over this
EXHAUSTED_SHRINK = 3.0  # with no new column, all that is left is the master's own inexactness
FASTEST_SHRINK = 1e-3  # in one step; a warm start from much nearer the boundary would jam
LOOSEST_TOL = 1e-2  # a wider `tol` counts as this, so that the master still clears its overloads
TOL_SHARE = 0.25  # under linear costs the gap goes no lower than this share of `tol`, since HiGHS finishes
FINISH_SHARE = 0.5  # which it starts to do at this share
GAP_ROUNDING = 1e-15  # of the flow's cost; a smaller gap is lost in rounding
LEAST_GAP, FINISH_GAP = 1e-30, 1e-12  # of the objective's rough size; those two again, for an optimum of 0

# The quadratic model of a convex cost.
MODEL_RANGE = 2.0  # it holds for this many times the change of load that the columns can make
NEGLIGIBLE_CURVATURE = 0.01  # arcs stay linear if that errs by at most this share of the master's gap in all
LINE_SEARCH_ACCURACY = 0.1  # the slope must fall to this share of what it was; the next master does the rest
