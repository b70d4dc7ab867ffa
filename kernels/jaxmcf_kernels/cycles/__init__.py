"""Flows by origin, and the cycles along which they can shift. Sequential by nature, so all in Numba."""
