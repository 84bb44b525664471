"""Print the tables of docs/performance.md: `python benchmarks/run.py [section ...]`. Needs gcc."""

import os
import sys
from importlib.metadata import version

if __name__ == "__main__":
    import basins
    import chance
    import cliffs
    import compiling
    import continuous
    import equilibria
    import fitting
    import large
    import own_functions
    import rates
    import reading
    import sensitivity
    import shapes
    import solving
    import stepping
    import unstaged
    import wide

    from fastepi.compiler.codegen.cache import cpu

    in_order = (
        stepping.workloads,
        solving.solving,
        shapes.shapes,
        wide.wide,
        cliffs.cliffs,
        fitting.fitting,
        own_functions.own_functions,
        compiling.compiling,
        rates.rates,
        equilibria.equilibria,
        chance.chance,
        sensitivity.sensitivity,
        basins.basins,
        stepping.scaling,
        unstaged.unstaged,
        continuous.rk4,
        large.control,
        large.memory,
        large.cluster,
        reading.reading,
    )
    sections = {section.__name__: section for section in in_order}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"no section {unknown.pop()!r}; choose from {', '.join(sections)}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "dask", "jax"))
    print(f"{os.cpu_count()} cores of {cpu()[0]}; {libraries}")
    for name in sys.argv[1:] or sections:
        sections[name]()
