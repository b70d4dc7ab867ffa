"""The network simplex method, and the spanning trees of primal partitioning."""
