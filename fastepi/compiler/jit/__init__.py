"""numba compiles the leaves of a graph: what cannot be read, and `exp` and its like."""
