"""`optimum`: the values of some numbers at which an answer is least."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr

from ..checks import Number
from ..sweep.progress import Progress
from .chance import generator
from .objective import Objective
from .shared_docs import with_shared_arguments


@with_shared_arguments
def optimum(
    objective: Callable[..., xr.DataArray],
    ranges: Mapping[str, Sequence[Number]],
    *,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find the parameters at which an answer, such as a peak or a cost, is least.

    It needs no guess, and the answer may have kinks and several minima. Hundreds of candidates are
    tried in each call of `objective`. A search cannot prove that there is no better point in a
    corner too small for it to meet.

    Parameters
    ----------
    objective : callable
        ``objective(**parameters)`` gets a DataArray of candidates for each parameter, which it
        should pass on as it would a number, and returns a DataArray. A NaN rejects its candidate.
        Each further dimension is swept, and each cell has its own optimum.
    ranges : dict
        For each parameter, ``(low, high)``. One that spans a factor of 1,000 or more is searched in
        logarithms. The ends may be axes.
    seed : int, optional
        The same seed gives the same search.
    {progress}

    Returns
    -------
    xarray.Dataset
        `estimate` over `parameter`, and the `minimum`. They are NaN, with a warning, where the
        search did not converge.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.ode(states=("S", "I"))
    ... def lockdown(S, I, t, start):
    ...     new = (0.1 if start <= t < start + 30 else 0.3) * S * I
    ...     return -new, new - 0.1 * I
    >>> def peak(start):
    ...     return fe.summary(lockdown(start=start), {"S": 1, "I": 1e-4}, "I", t_end=365).I_max
    >>> best = fe.optimum(peak, {"start": (0, 100)}, seed=1)
    >>> round(best.estimate.item(), 1), round(best.minimum.item(), 3)
    (37.5, 0.127)
    """
    rng = generator(seed)
    with Progress("optimum", progress) as bar, np.errstate(all="ignore"):
        cost = Objective("objective", objective, ranges, sign=1)
        estimate, least = cost.estimate(cost.search(bar, rng))
    return cost.dataset(estimate=estimate, minimum=least)
