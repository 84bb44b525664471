"""Equilibria and cycles, stable or not, and how they change with a parameter.

cycles.py sets the problem for Newton's method, with in_lanes.py for speed and totals.py for what is
conserved. search.py solves it from the many starts of starts.py, and keeps what roots.py confirms.
modes.py finds eigenvalues, and listing.py puts all this together.

continuation.py follows branches, points.py locates their bifurcations, and diagram.py joins them.
"""
