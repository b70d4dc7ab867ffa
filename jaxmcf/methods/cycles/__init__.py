"""The default method: an augmented Lagrangian over origin-based flows, minimised by shifts along cycles.

    method.py      `Cycles`, and the stages of an iteration
    state.py       what changes from one iteration to the next
    start.py       the first flows
    lagrangian.py  the augmented Lagrangian, and the updates of its penalty parameters
    descent.py     its approximate minimisation, by passes over the cycles
    iterate.py     pricing, and the residuals that it measures
    master.py      the best move along all cycles at once, where the passes are slow
    restoration.py a feasible flow near an iterate
    headroom.py    the extra pair of the objective congestion
    tuning.py      all the method's numbers

Cycles, their members and their reduced costs are defined in `jaxmcf_kernels.cycles`.
"""
