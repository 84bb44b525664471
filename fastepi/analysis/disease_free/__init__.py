"""The attractors of a model without its infection.

sharing.py finds which cells have the same disease-free system, and search.py chooses starting
states for each. following.py drops the starts that lead the same way. settling.py takes the rest to
their *ends*, which is where they lead in the long run, by stepping (runs.py) and by Newton's method
(solving.py). ends.py tells the ends apart. many_steps.py shares a search among step sizes.
"""
