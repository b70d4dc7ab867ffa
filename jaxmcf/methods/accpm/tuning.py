"""The numbers of proximal ACCPM. The thresholds of its active set are in `masters.active_rows`."""

# Column elimination. Both values are the paper's (section 6).
ELIMINATION_PERIOD = 20  # tau: steps between eliminations
ELIMINATION_RATIO = 4  # kappa: a cut goes when its weight is below the median's by this factor

# The proximal term. The paper's weight is fixed, and so suits one scale of prices only.
GOOD_RISE = 0.5  # a query that delivers this share of the predicted rise widens the radius
RADIUS_FACTOR = 2.0  # by which it widens then, and narrows after a query below the best bound
BOX_RADII = 1e3  # without the proximal term, prices stay within this many radii above the best
BOX_MARGIN = 1.01  # the box is also this factor above the last centre, so that Newton starts inside it

# Newton's method for the centre.
CENTRING_TOLERANCE = 0.5  # how far a complementary product may end from its barrier weight, as a share of it
MAX_NEWTON_STEPS = 60  # after this many, the set counts as having no centre
TO_BOUNDARY = 0.9  # a damped step covers this share of the way to the boundary
LEAST_START_SLACK = 1e-9  # of `price @ capacity`; keeps a slack positive if the cut's loads equal the limits
MOST_SLACK_LOSS = 0.5  # the share of the objective cut's slack that a better bound may take, so it stays > 0

# The LP over the cuts. The waits grow with the steps so far, which keeps LPs a small share of a long run.
NEAR_LP_DIVISOR = 32  # once the estimated gap is closed, LPs are over `1 + steps // 32` steps apart
FIRST_FEASIBILITY_LP = 24  # the step from which a problem with no feasible flow yet gets LPs too,
FEASIBILITY_LP_DIVISOR = 3  # at least `steps // 3` steps apart

# With no feasible flow, the best prices are first tried as a certificate at this multiple of the first bound.
FIRST_CHECK_FACTOR = 2.0

# Smooth costs.
FREE_VARIABLE_SHIFT = 1e3  # the centre's variables are positive, so a free one is stored with this added
MAX_HALVINGS = 40  # of the line search's step
CURVATURE_ALLOWANCE = 2.0  # a step's cost may exceed the tangent by this multiple of the quadratic term
GUARDED_ACCURACY = 0.9  # guards move towards the poles once the bound is this share of `marginal @ load`

# Stalling.
ROUNDING = 1e-13  # a smaller share of a bound or a cost is rounding, and counts as no change
PATIENCE = 200  # steps without progress before giving up,
PATIENCE_PER_VARIABLE = 2  # and this many more for each variable of the centre
