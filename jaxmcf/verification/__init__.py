"""The independent check of a solution. NumPy and SciPy only: it shares no code with the solvers."""
