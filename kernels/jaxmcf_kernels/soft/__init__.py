"""Shortest paths with a soft minimum, `-log sum exp(-cost)`, in place of the minimum.

Costs are in units of the temperature. A pair's soft distance is then `-log sum exp(-cost of the walk)` over
its walks, and its gradient is the logit loading: the pair's demand, split over those walks in proportion to
`exp(-cost)`. The Hessian is minus the covariance of the walks' use of the arcs. This is the oracle in Numba;
`blocks` has its twin in JAX.

    circuit = by_elimination(graph, elimination)    # once a graph; or by_rounds
    router = CpuSoftRouter(circuit, pairs, ...)     # once a demand
    loading, tape = router.load(arc_cost, ...)      # once a cost vector
    tape.covariance(...)                            # from the tape alone

The tape lists the terms of the circuit that carry flow and bear on a choice between walks. At a low
temperature those are few.

    circuit                              the algorithms as lists of minima of sums
    forward, backward, covariance, cpu   the router, on the type of `vectors`
    response, lists                      what a pair sends; the router for candidate paths
"""
