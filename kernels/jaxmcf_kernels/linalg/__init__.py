"""Sparse linear algebra for the interior-point master."""
