"""Flows by origin, and the cycles along which they can shift. It all runs on the host, in Numba.

    flows.py, trees.py, reloading.py   flows by origin: without loops, on trees, and on earlier routes
    segments.py, search.py             cycles as lists of arcs, and pricing, which finds them
    merging.py, cycle_set.py           the working set of distinct cycles
    regions.py                         its division among threads
    shifting.py                        the passes, which move loads (tangents.py) and flows (members.py)
    step_bounds.py                     moves of all cycles at once

A cycle is a pair of segments: two directed paths between the same two nodes, like the paired alternative
segments of traffic assignment. A forward move takes flow off the first segment and puts it on the second. A
cycle's reduced cost is the marginal cost of its first segment minus that of its second, so a forward move
pays when it is positive.

A member of a cycle is an origin that can shift flow along it. Many origins may share one cycle.
"""
