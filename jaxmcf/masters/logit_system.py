"""The linear system of a logit equilibrium, for its Newton steps and for its derivatives."""

import numpy as np

from jaxmcf.formulation.form import StandardForm
from jaxmcf.linalg.algebra import NUMPY
from jaxmcf.linalg.conjugate_gradients import conjugate_gradients
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.logit import LogitOracle

CG_STEPS = 300


def priced_change(
    oracle: LogitOracle, at: Floats, amount: Floats, load: Floats, right: Floats, accuracy: float
) -> Floats:
    """Solve `change + driven_away(curvature * change) = right`: the system of a logit equilibrium's response.

    The costs and their curvature are taken `at` these loads, and `load` is the loading there.
    """
    form, cost = oracle.form, closed_costs(oracle.form, at)
    root = np.sqrt(form.cost.curvature(at))
    stiffness = oracle.theta * root**2 * load / 4  # as if half of each load had a choice

    def product(scaled: Floats) -> Floats:
        return scaled + root * oracle.driven_away(cost, amount, load, root * scaled)

    scaled = conjugate_gradients(
        product, root * right, lambda own: own / (1 + stiffness), accuracy, CG_STEPS, NUMPY
    )
    rest = right - oracle.driven_away(cost, amount, load, root * scaled)
    return np.divide(scaled, root, rest, where=stiffness > 1)


def closed_costs(form: StandardForm, load: Floats) -> Floats:
    """Return the marginal costs at these loads, with inf on the rows of no capacity."""
    return np.where(form.rows.is_shut, np.inf, form.cost.marginal(load))
