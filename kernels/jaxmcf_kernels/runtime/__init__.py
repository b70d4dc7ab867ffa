"""Compiling and running kernels: Numba, JAX's devices, threads, processes and the clock of a solve."""
