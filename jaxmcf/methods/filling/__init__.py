"""Progressive filling: max-min fairness, and throughput by priority, as a sequence of path LPs.

pool      the paths so far, and the LP over them
stages    the LPs of the sequence, and when each is solved
method    the iteration
"""
