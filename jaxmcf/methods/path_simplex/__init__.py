"""Congestion and throughput by the simplex method on the path LP, whose columns are generated as needed.

columns   the paths so far, with their flows and the basis; a later solve starts from them
master    their LP in HiGHS
method    the iteration
"""
