"""The numbers of `entropic`. The error is that of `schedule.residuals`."""

from jaxmcf.masters.progress import Patience

PATIENCE = Patience(steps=150, growth=0.0, stuck=60)

# The start
FIRST_TEMPERATURE = 0.15  # of a typical arc's cost. At a lower one the prices have too far to go
WARM_TEMPERATURE_SHARE = 0.1  # of that, where an earlier solution's prices are nearer
RESUMED_ERROR = 0.02  # with more, the problem has changed too much to go on at an earlier solve's temperature
RESUMED_STEPS = 30  # and so it has if it takes more steps
PROBE_TEMPERATURE = 0.01  # of the least cost, for the routing that finds the typical cost
LIGHT_RISE = 0.5  # of a typical cost: the most that the first loads add to a marginal cost
LOOP_COST = 1.5  # temperatures; an arc costs at least this, plus the log of the number of arcs beside it

# The choice among optima, under the goals that have no cost
TIE_COST = 3.0  # temperatures; what an arc of the median cost pays for that at first
TIE_RANGE = 100.0  # no arc then pays more than this multiple, and costs below its inverse count as that
TIE_GAP = 2e-3  # the share by which the cost may still be expected to fall at the end
LEAST_TIE_FACTOR = 3.0  # of a rise in their weight. What a smaller one saves is lost in the error

# Continuation
CENTRED = 1e-3  # the error below which the prices count as on the path
UTILITY_CENTRED = 2e-2  # the same under a utility, where the path has few bends
LEAST_CENTRED = 1e-7  # a smaller error may be rounding
STEP_FACTORS = 1.5, 10.0  # the least and the most by which a continuation step divides the temperature
STEP_EXPONENT = 1.5  # that factor is raised to this after a step with no corrector, and to its inverse
MANY_CORRECTORS = 4  # after this many
GAP_SHARE = 0.7  # of the wanted gap: the temperature stops falling there, and leaves the rest to the error
LEAST_TEMPERATURE = 1e-11  # of the mean cost. The loads' rounding error grows as the temperature falls

# The barrier
MARGIN = 0.01  # of a limit: the slack at which its price sets in
BARRIER_SHARE = 0.05  # of the smoothing gap, which the slack may cost. More would bend the path
LEAST_BARRIER_GAP = 0.5  # of the wanted gap: the smoothing gap counts as at least this
MOST_BARRIER_FALL = 1e3  # in one step
# If a corrector leaves the first share of the error, and that is below the second multiple of the slack aimed
# at, there may be no strictly feasible point.
SLOW_FALL, NO_INTERIOR = 0.5, 3.0
CUT_THRESHOLDS = 0.5, 0.3, 0.65, 0.4, 0.2  # of the highest price; one a step rounds the prices to a cut

# Levenberg-Marquardt damping
FIRST_DAMPING, DAMPING_AFTER_PREDICTOR = 0.3, 3e-3  # the second is a lower bound
SHARED_DAMPING = 0.15  # of the error: a row is damped as if it had at least this residual
LEAST_DAMPING = 1e-10  # of a row's load; keeps the matrix definite
LEAST_PREDICTOR_DAMPING = 1e-7  # a predictor is never rejected, so it must not go far to correct an error
LEAST_GAIN, GOOD_GAIN = 0.05, 0.4  # shares of the gain that the slope promises; a full Newton step gains 0.5
DAMPING_FACTORS = 5.0, 1.5, 0.35  # after a gain below the first, between the two, and above the second
MOST_TRIALS = 12  # in a step
VALUE_ROUNDING = 1e-11  # of the dual's value: a smaller gain is measured by slopes

# The Newton system
NEAR_LIMIT = 0.06  # of a limit: a row this near is active
WATCHED = 0.3  # of a limit: the next tape covers a row this near, which may be active by then
LEAST_LOAD = 1e-30  # of the largest load: an empty row counts as having this
CUT_SHARE, CUT_RANGE = 0.1, (1e-6, 1e-2)  # the tape drops the shares below this share of the error
SAMPLING_ERROR = 0.3  # of that cut: about the relative error in a variance, from sampling the choices
PLAIN_RANGE = 10.0  # of the largest amount over the least limit. Beyond it, the cut falls in proportion
MAX_DENSE_ROWS = 3000
CURVED_DENSE_SHARE = 0.2  # of those. A curve or a utility adds to the diagonal, so iteration pays sooner
LEAST_SIZE = 384  # of the matrix under `jax`, where each size is compiled anew
DENSE_ROUNDS = 6  # of the semismooth Newton method
MODEL_ACCURACY = 0.01  # of the step: a round that corrects less is the last
LEAST_CURVATURE = 1e-9  # a row whose price answers less to its load, beside the routing, keeps its price
CG_ACCURACY, CG_STEPS = 0.03, 500
PROBES = 3  # random directions along which a device judges the terms of a sampled matrix
SAMPLED_CG_STEPS = 3  # with a sampled matrix as the preconditioner
TANGENTS = 3  # to the curve of a row at its limit; each squares the error in its price
ROOT_STEPS, ROOT_ACCURACY = 40, 1e-4  # for a curved row's load; the accuracy is a share of its first residual

# A traced solve
MOST_TRACED_STEPS = 500  # after which it has failed
LEAST_OWN_GAP = 1e-7  # that its flow under a curve must prove by its own marginal costs
LEAST_ERROR = 1e-11  # that is asked at a given temperature
