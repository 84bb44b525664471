"""`fit`: the parameters of greatest likelihood, with intervals from their profiles."""

from collections.abc import Callable, Mapping, Sequence
from statistics import NormalDist

import numpy as np
import xarray as xr

from .._types import Floats
from ..analysis.search.profiles import CONVERGED, End, Profiles, profiles
from ..checks import Number, scalar, warn
from ..sweep.progress import Progress
from .chance import generator
from .objective import Objective
from .shared_docs import with_shared_arguments

_REASONS = {
    End.OUT_OF_RANGE: "the data allow the end of the range; widen it, or if they cannot tell this "
    "parameter, fix it",
    End.AT_ANOTHERS_BOUND: "another parameter is held back there by the end of its range; widen "
    "that, or fix it if the data cannot tell the two apart, or if that end is a true limit",
    End.AT_A_CLIFF: "the likelihood is 0 or NaN just beyond values that the data allow; look at "
    "it there",
    End.LOST: "the profile could not be followed; narrow the ranges, or fix some parameters",
}


@with_shared_arguments
def fit(
    log_likelihood: Callable[..., xr.DataArray],
    ranges: Mapping[str, Sequence[Number]],
    *,
    level: float = 0.95,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find the parameters of greatest likelihood, and the profile interval of each.

    The search is that of `optimum`, so it needs no guess and no transforms. A parameter's profile
    is the greatest log-likelihood at each of its values, with all the others fitted again (Raue et
    al. 2009). Its interval ends where that has fallen by 1.92, for a `level` of 95%.

    Parameters
    ----------
    log_likelihood : callable
        ``log_likelihood(**parameters)`` gets a DataArray of candidates for each parameter, and
        returns a DataArray, such as that of `likelihood`. A NaN rejects its candidate. Each further
        dimension is swept, and each cell has its own fit.
    ranges : dict
        For each parameter, ``(low, high)``, as for `optimum`.
    level : float, default 0.95
        The confidence level of the intervals.
    seed : int, optional
        The same seed gives the same search.
    {progress}

    Returns
    -------
    xarray.Dataset
        `estimate`, `lower` and `upper` over `parameter`, and the `log_likelihood` of the estimate.
        Over `point` too, each parameter's `value` and its `profile` there, padded with NaN. An end
        that is not found within the range, or only because another parameter has met its bound, is
        NaN, with a warning. A bound at 0 counts as a true limit, if the data tell that parameter's
        upper end. Where several optima fit about as well, the intervals span them all.

    Examples
    --------
    >>> import fastepi as fe
    >>> import pandas as pd
    >>> from scipy import stats
    >>> @fe.ode(states="I")
    ... def growth(I, r):
    ...     return r * I
    >>> counts = pd.Series([11, 19, 44, 78], index=[1, 2, 3, 4])
    >>> cases = fe.Observed(counts, lambda seen, I: stats.poisson.logpmf(seen, I))
    >>> def score(r, I0):
    ...     return fe.likelihood(growth(r=r), {"I": I0}, cases).log_likelihood
    >>> r = fe.fit(score, {"r": (0, 3), "I0": (0.1, 100)}, seed=1).sel(parameter="r")
    >>> [round(float(x), 2) for x in (r.lower, r.estimate, r.upper)]
    [0.5, 0.67, 0.84]
    """
    if not 0 < scalar("level", level) < 1:
        raise ValueError(f"level is {level:g}; give a share between 0 and 1, such as 0.95")
    rng, threshold = generator(seed), NormalDist().inv_cdf((1 + level) / 2)
    with Progress("fit", progress) as bar, np.errstate(all="ignore"):
        cost = Objective("log_likelihood", log_likelihood, ranges, sign=-1)
        found = cost.search(bar, rng, CONVERGED, margin=threshold**2 / 2)
        found, paths, has_rivals = profiles(cost, found, threshold, cost.low == 0, rng)
        estimate, greatest = cost.estimate(found)
        lower, upper = _intervals(cost, paths, estimate)
        value = cost.values(paths.z) + 0 * estimate[:, None]
    if has_rivals.any():
        warn(
            f"{cost.named(has_rivals)}another optimum fits about as well, and the intervals span "
            "both; look at fe.plot.profiles, and narrow the ranges to choose one",
            UserWarning,
        )
    order = np.argsort(value, axis=1)[:, : np.isfinite(value).sum(axis=1).max(initial=1)]
    value, profile = (
        np.take_along_axis(x, order, axis=1).swapaxes(1, 2)
        for x in (value, 0 * value - paths.costs)
    )
    return cost.dataset(
        estimate=estimate,
        lower=lower,
        upper=upper,
        log_likelihood=greatest,
        value=value,
        profile=profile,
    ).assign_attrs(level=float(level))


def _intervals(cost: Objective, paths: Profiles, estimate: Floats) -> Floats:
    """Return the lower and the upper ends (cell, parameter), and warn of those that are NaN."""
    ends, fate = cost.values(paths.ends), paths.fate
    for kind, reason in _REASONS.items():
        if (has_it := (fate == kind) & ~np.isnan(estimate)[:, None]).any():
            places = np.argwhere(has_it.any(axis=0).T)
            names = ", ".join(
                f"{('lower', 'upper')[side]} of {cost.names[k]}" for k, side in places
            )
            warn(f"{cost.named(has_it.any(axis=(1, 2)))}{names}: NaN, since {reason}")
    return np.where((fate == End.FOUND) & ~np.isnan(estimate)[:, None], ends, np.nan).swapaxes(0, 1)
