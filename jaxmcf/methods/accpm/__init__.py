"""Proximal ACCPM with an active set of arcs (Babonneau, du Merle and Vial, 2004)."""
