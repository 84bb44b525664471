"""From Python to machine code: staging, numba routines, graphs, fingerprints and the cache."""
