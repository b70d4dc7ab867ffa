"""The block oracle: walks from many origins as a sparse linear solve over a semiring, in plain JAX.

    solver = solver_for(graph, elimination, pairs)      # once a graph
    factors = solver.factor(Lengths(arc_cost))          # once a cost vector; or Weights, for all walks
    found = solver.from_origins(factors, origins)       # once a batch of origins

With W the matrix of the arcs, `found` holds rows of the closure `I + W + W @ W + ...`. Over `Lengths` those
are shortest distances. Over `Weights` they are the sums of `exp(-cost)` over all walks.

    semirings         the two kinds of number
    arcs              the graph, laid out for sums and minima over each node's arcs
    plan, fronts      the supernodal solver: a few stages of dense blocks
    rounds            Bellman-Ford, for graphs that fill badly
    solver, layout    what both offer; and a graph and a demand as their tables
    trees, router     shortest-path trees, and all demand on them
    logit, response   a logit loading of one batch and its derivative; what a pair sends at a distance
    hessian, sample   a loading's covariance as a matrix: exact, and sampled
    walk_router       logit loadings of a whole demand, in batches and on all devices
    list_router       the same over candidate paths
    soft_router       either of those as traced code, or as compiled programs
    detail            their flows by origin or by path, for a proof
"""
