"""The same loads on few paths. A vertex of the LP over a flow's own paths uses no more than it has rows."""

import numpy as np
from scipy import sparse

from jaxmcf.linalg.highs_lp import LP, TIGHT, solve_lp
from jaxmcf.model import entries
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import directions_to_arcs
from jaxmcf.model.paths import Paths, path_incidence, reweighted
from jaxmcf.model.result import Result, problem_of, required_routes
from jaxmcf_kernels.runtime.clock import Clock

ROUNDING = 1e-11  # of a pair's flow: a path that the LP leaves less is not used


def sparse_paths(result: Result) -> Paths:
    """Return paths with the result's loads. Those beyond each entry's first are linearly independent."""
    problem, paths = problem_of(result), required_routes(result).paths()
    entry = paths.commodity
    is_split = (entry >= 0) & (np.bincount(entry + 1)[entry + 1] > 1) if len(entry) else entry > 0
    if not isinstance(problem.demand, Demand) or not is_split.any():
        return paths  # each commodity's decomposition is that sparse already
    own, flow = np.flatnonzero(is_split), paths.flow.copy()
    pairs, pair = np.unique(entry[own], return_inverse=True)
    whole, uses = (
        np.bincount(pair, flow[own]),
        path_incidence(paths)[own] @ directions_to_arcs(problem.network),
    )
    # Only the differences from each pair's heaviest path count, and each row is scaled to its own flows.
    change = (uses - uses[np.searchsorted(pair, pair)]) * (whole * entries.equivalents(problem)[pairs])[
        pair, None
    ]
    change, share = sparse.csr_array(change), flow[own] / whole[pair]
    change = change * (1 / abs(change).max(axis=0).toarray().ravel().clip(np.finfo(float).tiny))
    matrix = sparse.vstack(
        (change.T, sparse.csr_array((np.ones(len(own)), (pair, np.arange(len(own)))))), format="csc"
    )
    target = matrix @ share
    vertex = solve_lp(LP(1 - share, 0 * share, share + np.inf, matrix, target, target), Clock(), TIGHT)
    if vertex is None:
        raise ArithmeticError("HiGHS has failed on the LP of the sparse split")
    share = vertex.x * (vertex.x > ROUNDING)
    flow[own] = share * (whole / np.bincount(pair, share))[pair]
    return reweighted(paths, flow)
