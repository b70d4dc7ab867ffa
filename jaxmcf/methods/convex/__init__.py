"""Methods for convex arc costs that keep a feasible flow all the way."""
