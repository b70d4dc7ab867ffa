"""Shortest paths as a sparse linear system over (min, +), as in customizable contraction hierarchies.

    elimination = analyse(graph, ...)         # once a graph
    factors = Factoring(elimination)(cost)    # once a cost vector
    sweep(...), load(...)                     # once a batch of origins

Nodes are eliminated in order of rank. Eliminating a node joins all its higher-ranked neighbours by shortcuts,
which are the fill. Every shortest path then climbs along shortcuts to its highest-ranked node and descends
from there. So one pass up (the climb) and one pass down (the descent) find it, in an order that is the same
for all origins.
"""
