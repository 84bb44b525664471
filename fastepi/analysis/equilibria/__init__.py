"""Equilibria and cycles, stable or not, and how they change with a parameter.

posing.py sets up the problem of `analysis/periodic/`. search.py solves it from many starts, and
keeps what roots.py confirms. modes.py finds eigenvalues, for delays through delays.py.
longer_history.py adds detail, sliding.py the equilibria on a jump, and listing.py puts all this
together.

family.py adds a parameter, along which continuation.py follows paths. links.py joins a grid's
solutions by those, points.py locates the bifurcations on them, and diagram.py makes the branches.
"""
