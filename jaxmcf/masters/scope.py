"""What a form has that some methods cannot take, in words for `Method.refusal`. Empty means nothing."""

import numpy as np

from jaxmcf.formulation.form import RowKind, StandardForm


def listed(features: dict[str, bool]) -> str:
    """The names of the features that are present."""
    return " and ".join(name for name, is_present in features.items() if is_present)


def beyond_pairs(form: StandardForm) -> str:
    """Anything but origin-destination demand with capacities on single arcs."""
    rows = form.rows
    return listed(
        {
            "Commodities": rows.has(RowKind.OWN_COST),
            "bundles": rows.has(RowKind.BUNDLE),
            "side constraints": rows.has(RowKind.SIDE),
            "negative costs": bool(np.any(form.cost.linear[rows.is_arc] < 0)),
        }
    )


def scaled_limits(form: StandardForm) -> str:
    """A goal that scales the limits.

    As extra arcs it has one that loads every row, which not all methods can take.
    """
    return listed({f"the objective {form.goal.name}": form.goal.scales_limits})


def nonlinear_cost(form: StandardForm) -> str:
    """Any cost but a linear one."""
    article = "an" if form.cost.name[0] in "AEIOU" else "a"
    return listed({f"{article} {form.cost.name} cost": not form.is_linear})


def cost_of_flows(form: StandardForm) -> str:
    """A cost that is no function of the loads."""
    return "" if form.flow_cost is None else nonlinear_cost(form)
