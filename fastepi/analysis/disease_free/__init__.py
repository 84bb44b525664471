"""The attractors of a model without its infection.

sharing.py finds which cells have one disease-free system, and search.py chooses starts for each.
following.py thins them out, and settling.py takes the rest to their ends, by the runs of runs.py
and by Newton's method in solving.py. ends.py tells the results apart.
many_steps.py shares a search among step sizes.
"""
