"""The optimum as a function that JAX can differentiate."""
