"""Numerical methods that know nothing of flows: conjugate gradients, line search, the interior point, LPs."""
