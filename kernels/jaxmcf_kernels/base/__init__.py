"""The array types and the graph that all kernels share."""
