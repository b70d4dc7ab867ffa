"""Shortest paths by Dijkstra's method, lists of paths, and the decomposition of flows into paths."""
