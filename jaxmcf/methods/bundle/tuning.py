"""The numbers of the bundle method, other than the settings of `Bundle`."""

from jaxmcf.masters.progress import Patience

# The proximal parameter t. The paper has the same safeguards (its Figure 3), but gives no values.
FIRST_STEP = 2.0  # the first t moves the price of the most overloaded row by this many typical arc costs
MOST_T_CHANGE = 10.0  # the factor by which t may rise or fall in one step: the paper's M and 1 / m
T_RANGE = 1e-3, 1e40  # the least and the most t, as multiples of the first

# The quadratic master. It starts at a duality gap equal to the rise that the last step predicted.
MASTER_GAP = 0.1  # it stops at this share of that gap
FIRST_PREDICTED_RISE = 0.1  # of the objective's size; stands in for that rise in the first step
MOST_GAP_FALL = 100  # that gap falls by at most this factor a step, so one tiny prediction does not set it
TOL_DIVISOR = 10  # it is at least the gap that ends the solve, divided by this,
GAP_ROUNDING = 1e-14  # and this share of the cost's terms, which float64 can still resolve,
LEAST_GAP = 1e-30  # and this share of the objective's size, which keeps it positive where the cost is 0
PENALTY_FACTOR = 100  # a row's penalty is this multiple of the most its price can reach, so it never binds
START_FACTOR = 10  # the start's prices are at most this multiple, and so well below the penalties
# The interior point gives every cut some weight. One is idle below this share of
# `blocks / (cuts + priced rows)`, which is about its weight if all were alike.
IN_USE = 0.02
EARLY_STEPS = 30  # in these first steps, a newly overloaded row waits for the next step's master

# The finish, in which HiGHS mixes the cuts into a feasible flow.
PATIENCE = Patience(stuck=40)  # while it is stuck, idle cuts are kept
NEGLIGIBLE_GAP = 1e-12  # of the objective's size; a smaller estimated gap counts as 0, even if the bound is 0

# The crossover.
FIRST_CROSSOVER = 10  # the step of the first try; each later try comes after twice as many steps
CANDIDATES_PER_PRICE = 4  # its first columns: this many arcs of least reduced cost for each positive price,
FLOW_DIFFERENCE = 1e-3  # and the arcs on which the master's mix and the trees' flow differ by this share
MAX_ROUNDS = 40  # of column generation, before the bundle's steps go on
PENALTY_PER_PRICE = 3  # an overload first costs this multiple of its row's price, plus a typical arc cost
PENALTY_GROWTH = 4  # the factor by which that rises in each round that leaves the row overloaded
MAX_IDLE_ROUNDS = 6  # it gives up after this many rounds that end overloaded and find no new column
FEASIBILITY_TOLERANCE = 1e-9  # of its LP, in that LP's units; a smaller excess counts as no overload
