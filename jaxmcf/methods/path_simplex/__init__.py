"""Congestion and throughput by the simplex method on the path LP, whose columns are generated as needed.

master    the LP over the paths so far, in HiGHS
method    the iteration
"""
