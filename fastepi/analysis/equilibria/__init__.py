"""Equilibria and cycles, stable or not, and how they change with a parameter.

posing.py and cycles.py set the problem for Newton's method, with in_lanes.py for speed, totals.py
for what is conserved and history.py for long delays. search.py solves it from the many starts of
starts.py, and keeps what roots.py confirms. modes.py finds eigenvalues, for delays through
characteristic.py and delays.py. limit.py adds detail, sliding.py the equilibria on a jump, and
listing.py puts all this together.

family.py adds a parameter, along which continuation.py follows paths. links.py joins a grid's
solutions by those, points.py locates the bifurcations on them, and diagram.py makes the branches.
"""
