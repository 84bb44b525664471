"""Many roots at once, each in its own bracket."""

from collections.abc import Callable

import numpy as np

from .._types import Floats, Ints

_DIGITS = 1e-12  # a root's relative tolerance, a little above the rounding of a growth rate
_MOST_TRIALS = 100  # bisection alone would need about 40
_HUGE = 1e150  # stands in for an infinity, at which SciPy would give up; its square is finite
_CONVERGED, _OUT_OF_TRIALS = 0, -2  # SciPy's statuses


def close_in(
    f: Callable[[Floats, Ints], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Return for each cell where `f` changes sign between `low` and `high`, and the residual.

    `f(x, cells)` is given the indices of some cells and an x for each, and returns a value for
    each. The crossing has 12 digits. The residual is abs(f) there, as a share of the greatest
    finite abs(f) that the search met. It is about 0 at a root, and not at a jump. Both are NaN
    where no change of sign was found, or where `low < high` does not hold.
    """
    from scipy.optimize.elementwise import find_root

    crossing = np.full(len(low), np.nan)
    left_over = np.full(len(low), np.nan)
    greatest = np.full(len(low), np.finfo(float).tiny)
    index = np.flatnonzero(low < high)
    if not len(index):
        return crossing, left_over

    def finite(x: Floats, index: Floats) -> Floats:
        """Return `f` without infinities, for SciPy, and update each cell's `greatest`."""
        cells = index.astype(np.int64)  # SciPy hands them back as floats
        values = f(x, cells)
        greatest[cells] = np.fmax(greatest[cells], np.where(np.isinf(values), 0, np.abs(values)))
        return np.clip(values, -_HUGE, _HUGE)

    tolerances = {"xatol": 1e-300, "xrtol": _DIGITS}
    ends = low[index].astype(float), high[index].astype(float)
    found = find_root(finite, ends, args=(index,), tolerances=tolerances, maxiter=_MOST_TRIALS)
    # A root at 0 meets no relative tolerance, so it uses up the trials.
    closed = np.isin(found.status, (_CONVERGED, _OUT_OF_TRIALS))
    crossing[index] = np.where(closed, found.x, np.nan)
    left_over[index] = np.where(closed, np.abs(found.f_x) / greatest[index], np.nan)
    return crossing, left_over
