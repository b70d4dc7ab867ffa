"""Cancelling cycles in each commodity's residual graph, under convex arc costs."""
