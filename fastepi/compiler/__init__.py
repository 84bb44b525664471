"""One way from Python to machine code. Each folder is a stage, and imports run down this list.

- `trace/` runs a user's function on stand-ins, which gives its graph.
- `lower/` turns a graph into staged code.
- `jit/` has numba compile the leaves of a graph: what cannot be read, and `exp` and its like.
- `codegen/` turns staged code into machine code, and keeps that on disk.
- `graph/` is the graph itself, and its derivatives.
- `source/` copies and hashes a function with all that it reads.
"""
