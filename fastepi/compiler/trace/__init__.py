"""From Python to a graph, by running a model's code on stand-ins for its numbers and arrays.

`reading.py` is the way in, and `array.py` is the stand-in. Each file that is imported here adds a
family of NumPy's functions to it.
"""

from . import formulas, moves, selections, sums, tables

__all__ = ["formulas", "moves", "selections", "sums", "tables"]
