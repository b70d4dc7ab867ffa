"""Newton's method on the entropy-smoothed dual, with continuation in the temperature.

    dual        the smoothed dual function, and the exact bounds
    newton      one damped Newton step; `model` and `covariance` solve for its direction
    coupling    what such a step sees of a cost that couples arcs
    schedule    when the temperature falls, and by how much
    incumbent   the best feasible flow and the best bound
    iteration   the start and the step, which join those; `start` finds the first prices
    engine      what runs them: NumPy and Numba, programs on JAX's devices, or the caller's own trace

Those are array code with no branch on a value, so `traced` can make one JAX program of a whole solve.
`method` is the same iteration as `solve` runs it, and `batch` runs it for several scenarios in step. There
`state` reads each step, and `settling` turns the result into a proof on the host.
"""
