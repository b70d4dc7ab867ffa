"""The default method: an augmented Lagrangian over origin-based flows, minimised by shifts along cycles.

    method.py      `Cycles`, and the stages of an iteration
    state.py       what changes from one iteration to the next
    start.py       the first flows
    lagrangian.py  the augmented Lagrangian, and the updates of its penalty parameters
    descent.py     its approximate minimisation, by passes.py and newton.py
    iterate.py     pricing, and the residuals that it measures
    finish.py      the stages that close the proof, two of which solve master.py
    restoration.py a feasible flow near an iterate, at the end or when the solve is stopped
    headroom.py    the extra pair of the objective congestion
    tuning.py      all the method's numbers

Cycles, their members and their reduced costs are defined in `jaxmcf_kernels.cycles`.
"""
