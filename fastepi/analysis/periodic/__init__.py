"""The problem that Newton's method is set: an equilibrium, or a fixed point of the period map.

The search for the disease-free state and the search for all equilibria both solve it. cycles.py
poses it and starts.py has its starts. in_lanes.py makes it fast for a small model, totals.py holds
what is conserved, and history.py and characteristic.py serve delays.
"""
