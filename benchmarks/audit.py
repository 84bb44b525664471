"""Print the table of docs/accuracy.md: `python benchmarks/audit.py [family ...]`."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from families import FAMILIES, Draws, Sample
from subtle_families import SUBTLE
from timing import table

import fastepi as fe

CELLS = 200  # of each family
R0_ERROR = 1e-8  # relative; R0 has no error of its own
HEADER = "family", "cells", "wrong sign", "within `growth_error`", "declined", "worst error ÷ rate"


def audited(family: Callable[[Draws], Sample], seed: int) -> tuple[np.ndarray, float]:
    """The counts of the table's columns, and the largest relative error."""
    model, truth, options, is_R0 = family(Draws(seed, CELLS))
    with warnings.catch_warnings(action="ignore"):
        if is_R0:  # its log has the sign of the growth rate
            rate = np.log(fe.reproduction_number(model, progress=False, **options).R0.values)
            truth, error = np.log(truth), np.full(CELLS, R0_ERROR)
        else:
            result = fe.thresholds(model, progress=False, **options)
            rate, error = result.growth_rate.values, result.growth_error.values
    miss = np.abs(rate - truth)
    kinds = rate * truth < 0, miss <= error, np.isnan(rate)
    return np.array([CELLS, *map(np.sum, kinds)]), np.fmax.reduce(miss / np.abs(truth))


def rows(names: Sequence[str]) -> Iterator[list[str]]:
    total = np.zeros(4, dtype=int)
    for seed, family in enumerate((*FAMILIES, *SUBTLE)):
        if not names or family.__name__ in names:
            counts, worst = audited(family, seed)
            total += counts
            yield [str(family.__doc__), *map(str, counts), f"{worst:.0e}"]
    yield ["all", *map(str, total), ""]


if __name__ == "__main__":
    table(HEADER, rows(sys.argv[1:]))
