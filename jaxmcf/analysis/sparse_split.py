"""The same loads on few paths. A vertex of the LP over a flow's own paths uses no more than it has rows."""

import numpy as np
from scipy import sparse

from jaxmcf.linalg.highs_lp import LP, TIGHT, solve_lp
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import directions_to_arcs
from jaxmcf.model.paths import Paths, path_incidence, reweighted
from jaxmcf.model.result import Result, problem_of, required_routes
from jaxmcf_kernels.runtime.clock import Clock

ROUNDING = 1e-11  # of a pair's flow: a path that the LP leaves less is not used
OPTIONS = {**TIGHT, "presolve": "off"}
NEW_PATHS = 2000  # for each LP, which also has those that the last one left split


def sparse_paths(result: Result) -> Paths:
    """Return paths with the result's loads. Those beyond each entry's first are linearly independent."""
    problem, paths = problem_of(result), required_routes(result).paths()
    if not isinstance(problem.demand, Demand):
        return paths  # each commodity's decomposition is that sparse already
    entry, flow, own = paths.commodity, paths.flow.copy(), np.zeros(0, np.int64)
    uses = path_incidence(paths) @ directions_to_arcs(problem.network)
    waiting = _split(entry, np.flatnonzero(entry >= 0))
    for new in np.split(waiting, np.unique(np.searchsorted(entry[waiting], entry[waiting[::NEW_PATHS]]))[1:]):
        if len(own := np.append(_split(entry, own[flow[own] > 0]), new)):
            flow[own] = _vertex(entry[own], flow[own], entries.equivalents(problem)[entry[own]], uses[own])
    return reweighted(paths, flow)


def _split(entry: Ints, chosen: Ints) -> Ints:
    """Return those of the chosen paths whose entry has several of them."""
    _, pair, count = np.unique(entry[chosen], return_inverse=True, return_counts=True)
    return chosen[count[pair] > 1]


def _vertex(entry: Ints, flow: Floats, equivalents: Floats, uses: sparse.csr_array) -> Floats:
    """Return other flows on these paths, with the same loads and amounts. The heavy paths tend to stay."""
    pair = np.unique(entry, return_inverse=True)[1]
    whole, first = np.bincount(pair, flow)[pair], np.searchsorted(pair, pair)
    # Only the differences from each pair's first path count, and each row is scaled to its own flows.
    change, share = sparse.csr_array((uses - uses[first]) * (whole * equivalents)[:, None]), flow / whole
    change = change * (1 / abs(change).max(axis=0).toarray().ravel().clip(np.finfo(float).tiny))
    of_pair = sparse.csr_array((np.ones(len(pair)), (pair, np.arange(len(pair)))))
    matrix = sparse.vstack((change.T, of_pair), format="csc")
    target = matrix @ share
    vertex = solve_lp(LP(1 - share, 0 * share, share + np.inf, matrix, target, target), Clock(), OPTIONS)
    if vertex is None:
        raise ArithmeticError("HiGHS has failed on the LP of the sparse split")
    share = vertex.x * (vertex.x > ROUNDING)
    return share * whole / np.bincount(pair, share)[pair]
