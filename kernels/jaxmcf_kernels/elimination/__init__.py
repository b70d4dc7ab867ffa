"""Shortest paths as a sparse linear system over (min, +): eliminate once, relax in batches.

    elimination = analyse(graph, ...)         # once a graph
    factors = factor(elimination, arc_cost)   # once a cost vector
    sweep(...), load(...)                     # once a batch of origins

After elimination every shortest path climbs to its highest-ranked node along shortcuts and then
descends, so one pass up and one pass down find it, in an order that is the same for all origins.
"""
