"""The tuning numbers of `entropic`."""

from jaxmcf.masters.progress import Patience

# The start
FIRST_TEMPERATURE = 0.15  # of a typical arc's cost. Colder, and the prices have too far to go
LEAST_FIRST_TEMPERATURE, MOST_FIRST_TEMPERATURE = 1e-9, 1e9
WARM_TEMPERATURE_SHARE = 0.1  # of that, where an earlier solution's prices are nearer
PROBE_TEMPERATURE = 0.01  # of the least cost, for the routing that finds the typical cost
# Three goals have no costs, and so many times their own scales count as typical. Each arc is raised by
# several temperatures there, which must not outweigh the prices.
CONGESTION_HEAT, THROUGHPUT_HEAT, FAIRNESS_HEAT = 2.5, 0.5, 1.0
FULLEST = 0.8  # under congestion the first prices are on rows above this share of the mean fullness
LIGHT_RISE = 0.5  # of a typical cost: the most that the first loads add to a marginal cost
WARM_POLE_SHARE = 0.99  # of a pole: the most load taken from an earlier solution
LOOP_COST = 1.5  # temperatures; an arc costs at least this, plus the log of the number of arcs beside it
TIE_COST = 3.0  # more temperatures for an arc of the median cost, under those goals. It leaves few detours
FULL_LOOP_COST = 0.3  # in place of both, on an arc that is sure to be full
DEAREST_TIE = 100.0  # medians; a dearer arc counts as this

# Cooling
CENTRED = 1e-3  # the error below which the prices count as on the path
LEAST_WEIGHT = 10.0  # temperatures; in that error, an overloaded row counts as having at least this price
FIRST_COOLING, LEAST_COOLING, MOST_COOLING = 1.5, 1.5, 10.0  # factors. Small ones take fewer steps in all
FAIR_CENTRED, LEAST_FAIR_COOLING = 2e-2, 2.0  # under fairness the path has few bends
BOLDNESS, CAUTION = 1.6, 0.7  # powers to which the factor is raised
MANY_CORRECTORS = 4
GAP_SHARE = 0.7  # of the wanted gap: at that, cooling stops, and the rest is left for the residual
FEASIBILITY_STEPS = 10  # the most that cooling waits for a first feasible flow; with no slack it comes late
LEAST_CENTRED = 1e-8  # a smaller error may be rounding
# Of the mean cost. The loads' rounding grows as the temperature falls, and a curve's bound feels it at once.
COLDEST, COLDEST_CURVED = 1e-12, 1e-9

# Reheating
SLOW_FALL = 0.5  # a corrector that leaves more of the error is slow
SLOW_CORRECTORS = 12  # at one temperature, before it may rise
LONGEST_TRAVEL = 100.0  # temperatures: it rises until no price has gone further,
LEAST_HEATING = 3.0  # if that takes at least this factor

# The barrier, and feasible flows
MARGIN = 0.01  # of a limit: the slack at which its price sets in
BARRIER_SHARE = 0.05  # of the smoothing gap, which the slack may cost. More bends the path
LEAST_BARRIER_GAP = 0.5  # of the wanted gap: the smoothing gap counts as at least this
MOST_BARRIER_FALL = 1e3  # in one cooling
PINCHED = 3.0  # times the margin: a slow error below this suggests that there is no slack,
PINCHED_BARRIER_FALL = 10.0  # and the barrier falls by this factor
AIMED_OVERLOAD = 0.25  # of the tolerated overload, where the barrier stands. So there is always some slack
ANCHOR_SLACK = 0.3  # of the slack aimed at: a routing with so much on every row is the new anchor
OVERLOAD_SHARE = 0.5  # of the tolerated overload. The rest is for the rounding between device and host
CUT_THRESHOLDS = (
    0.5,
    0.3,
    0.65,
    0.4,
    0.2,
)  # of the highest price, one a step: rows above it are tried as a cut
TRIMMED_PRICES = (
    3.0  # under fairness a walk that is trimmed is worth about so many times the price of that row
)
ROUGH_TRIM = 0.02  # of the flow: an overload beyond this is trimmed in several rounds,
TRIM_ROUNDS, TRIM_STEP = 6, 0.4  # each of which takes this share of the step that its rows would take alone
CHECK_PERIOD = 3  # steps between checks for infeasibility, while no flow is feasible

# Damping
FIRST_DAMPING, COOLED_DAMPING, MOST_DAMPING = 0.3, 3e-3, 1e6  # at the start; the least after a predictor
SHARED_DAMPING = 0.2  # of the error: a row is damped as if it had at least this residual
LEAST_DAMPING, LEAST_PREDICTOR_DAMPING = 1e-10, 1e-7  # of a row's load; keeps the matrix definite
PREDICTOR_DAMPING = 0.1  # of the error. A predictor is never rejected, so it must not go far to correct that
LEAST_LOAD = 1e-30  # of the largest load: an empty row counts as having this
# Shares of the gain that the slope promises. A Newton step on a quadratic gains 0.5.
LEAST_GAIN, FAIR_GAIN, GOOD_GAIN = 0.05, 0.35, 0.48
REJECTED_FACTOR, POOR_FACTOR, FAIR_FACTOR, GOOD_FACTOR = 5.0, 1.5, 0.7, 0.3  # of the damping, by that gain
MOST_TRIALS = 12  # in a step
VALUE_ROUNDING = 1e-11  # of the dual's value: a smaller gain is measured by slopes

# The Newton system
NEAR_LIMIT = 0.06  # of a limit: a row this near is active
CUT_SHARE, LEAST_CUT, MOST_CUT = 0.1, 1e-6, 1e-2  # the tape drops shares below this share of the error
WATCHED = 0.3  # of a limit: the next tape covers a row this near, which may be active by then
SAMPLING_ERROR = 0.3  # of that cut: about the relative error in a variance, from sampling the choices
PLAIN_RANGE = 10.0  # of the largest amount over the least limit. Beyond it, the cut falls in proportion
MAX_DENSE_ROWS = 3000
SPARE_ROOM = 1.5  # under `jax` the matrix has room for this many times the active rows,
LEAST_SIZE, SIZE_STEP = 384, 128  # and for at least so many, in these steps
CURVED_DENSE_SHARE = 1 / 3  # a curve adds to the diagonal, so conjugate gradients pay sooner
FAIR_DENSE_SHARE = 1 / 10  # so does a utility, and there walks are warm until the end
DENSE_ROUNDS, CG_ROUNDS = 6, 1  # of the semismooth Newton method
MODEL_ACCURACY = 0.01  # of the step: a round that corrects less is the last
LEAST_STIFFNESS = 1e-9  # a row whose price answers less to its load, beside the routing, keeps its price
CG_ACCURACY, CG_STEPS = 0.01, 500
PROBES = 3  # random directions along which a device judges the terms of a sampled matrix
SAMPLED_CG_STEPS = 3  # with a sampled matrix as the preconditioner
COSTLESS_CG_ACCURACY = 0.05  # walks tie far more often where arcs cost nothing, so products are dearer
VARIANCE_PER_LOAD = 0.3  # for the preconditioner. Sampling the true diagonal gains nothing
MOST_VARIANCE_PER_LOAD = 3.0  # for the rows' own steps, which an underestimate makes unstable
TANGENTS = 3  # to the curve of a row at its limit; each squares the error in its price
ROOT_STEPS, ROOT_ACCURACY = 40, 1e-4  # for a curved row's load; the accuracy is a share of its first residual

ROUNDS_GROWTH = 2  # when Bellman-Ford's rounds were too few
PATIENCE = Patience(steps=150, growth=0.0)

# The end
MOST_CORRECTORS, MOST_LINEAR_STEPS = 80, 300  # at one temperature, and in all; then column generation starts
MOST_TRACED_STEPS = 500  # after which a traced solve has failed
LEAST_OWN_GAP = 1e-7  # that a traced flow under a curve must prove by its own marginal costs
LEAST_ERROR = 1e-11  # that is asked at a given temperature

# Derivatives
DERIVATIVE_DAMPING = 1e-15  # of a row's load; keeps the matrix definite
DERIVATIVE_ACCURACY, DERIVATIVE_STEPS = 1e-10, 10_000  # of conjugate gradients
