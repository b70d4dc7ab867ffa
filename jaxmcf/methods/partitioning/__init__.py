"""Primal partitioning: a simplex whose basis is a tree for each commodity and a small working matrix."""
