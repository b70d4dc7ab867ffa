"""Distribution and assignment as one convex problem, after Evans.

balancing    the doubly constrained gravity model at given costs
assignment   the equilibrium of given trips, from the last one
method       the iteration
"""
