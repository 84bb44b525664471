"""Stand-ins for numbers and NumPy's arrays. Running a model's code on them gives its graph.

`array.py` is the stand-in. Each file that is imported here adds a family of NumPy's functions.
"""

from . import formulas, moves, selections, sums, tables

__all__ = ["formulas", "moves", "selections", "sums", "tables"]
