"""Array kernels behind jaxmcf: arrays in, arrays out. Not a public interface.

Conventions throughout:

- A comment such as `[nodes, lanes]` gives an array's shape.
- Ragged lists are in compressed sparse row (CSR) form: group g owns `first[g] : first[g + 1]`.
- A lane is the position of one origin in a batch of origins that are processed together.
- The loops of the default method allocate nothing and call no NumPy function, which are slow to compile.
- Numba loops cast indices to unsigned types, which skips the check for a negative index.
"""
