"""`sample` and `prcc`: which parameters matter, over the whole of their ranges."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._types import Floats, Ints
from ..checks import brief, check_name, scalar, warn, whole
from ..results import SAMPLED
from ..sweep.limits import MAX_SAVED
from .chance import generator

_NOTHING_LEFT = 1e-9  # of the ranks' spread: what rounding leaves of a perfect fit
_BY_CHANCE = 1e-5  # a p-value below which a column cannot have been drawn apart from the sample
_TIED = 2.0**-46  # of an answer: one that differs by less differs by rounding
_CONSTANT = 2.0**-36  # the same for all the answers, which long runs have rounded many times


def sample(ranges: Mapping[str, Any], n: int, seed: int | None = None) -> dict[str, xr.DataArray]:
    """Draw a Latin hypercube of parameters, ready for ``model(**draws)``.

    Parameters
    ----------
    ranges : dict
        For each parameter, ``(low, high)`` or a frozen distribution of `scipy.stats`.
    n : int
        The number of draws.
    seed : int, optional
        The same seed gives the same draws.

    Returns
    -------
    dict of xarray.DataArray
        Each over the dimension `draw`. Every result that they go into has them all as coordinates,
        so `prcc` needs nothing else.

    Examples
    --------
    >>> import fastepi as fe
    >>> from scipy import stats
    >>> draws = fe.sample({"beta": (1, 4), "gamma": stats.lognorm(0.2)}, 100, seed=1)
    >>> draws["beta"].sizes["draw"], round(float(draws["beta"].mean()), 1)
    (100, 2.5)
    """
    from scipy.stats import qmc  # which is slow to import

    if not isinstance(ranges, Mapping) or not ranges:
        raise TypeError(f"ranges is {brief(ranges)}; give a dict, such as {{'beta': (1, 4)}}")
    if (n := whole("n", n, 1)) > MAX_SAVED:
        raise ValueError(f"n is {n}; ask for at most {MAX_SAVED:,} draws")
    shares = qmc.LatinHypercube(len(ranges), rng=generator(seed)).random(n).T
    columns = {x: _drawn(x, ranges[x], own) for x, own in zip(ranges, shares, strict=True)}
    # Arrays from one Dataset share its coordinates, which building each would copy.
    drawn = xr.Dataset(
        {(x,): ("draw", own.values) for x, own in columns.items()},
        {"draw": np.arange(n), **columns},
    )
    return {x: drawn[x,].rename(x) for x in columns}


def _drawn(name: str, law: Any, shares: Floats) -> xr.Variable:
    """Return a parameter's values at the quantiles `shares` of its range or distribution."""
    check_name(name)
    if name == "draw":
        raise ValueError("ranges has 'draw', which is the name of the dimension; rename it")
    label = f"the range of {name}"
    if hasattr(law, "ppf") and hasattr(law, "dist"):
        values, source = law.ppf(shares), law.dist.name
    elif hasattr(law, "icdf"):
        values, source = law.icdf(shares), str(law)
    elif isinstance(law, tuple | list | np.ndarray) and len(law) == 2:
        low, high = (scalar(label, end) for end in law)
        if low >= high:
            raise ValueError(f"{label} is {brief(law)}; give the low end first, and a higher one")
        values, source = low + (high - low) * shares, "uniform"
    else:
        raise TypeError(
            f"{label} is {brief(law)}; give (low, high), or a frozen distribution such as "
            "scipy.stats.norm(1, 0.1)"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{label} gives values that are not finite; check its arguments")
    return xr.Variable("draw", np.asarray(values, dtype=float), {SAMPLED: source})


def prcc(values: xr.DataArray) -> xr.Dataset:
    """The partial rank correlation of an answer with each sampled parameter (Marino et al. 2008).

    It measures how steadily the answer rises or falls with one, once the others are allowed for.
    It is blind to an effect that rises and then falls.

    Parameters
    ----------
    values : xarray.DataArray
        One variable of a result over `draw`, such as ``result.R0``. Draws that are NaN are left
        out, with a warning.

    Returns
    -------
    xarray.Dataset
        `prcc`, from -1 to 1, and its two-sided `p_value`, over `parameter` and any other dimensions
        of `values`. Both are NaN where all draws give the same, to rounding.

    Examples
    --------
    >>> import fastepi as fe
    >>> draws = fe.sample({"beta": (1, 4), "gamma": (0.5, 1)}, 500, seed=1)
    >>> fe.prcc(draws["beta"] / draws["gamma"]).prcc.round(1).values
    array([ 1. , -0.9])
    """
    from scipy import special, stats

    inputs = _inputs(values)
    values = values.transpose(..., "draw").compute()
    outputs = values.values.reshape(-1, values.sizes["draw"]).astype(float)
    is_missing = np.isnan(outputs)
    if lacking := np.count_nonzero(is_missing.any(axis=0)):
        warn(f"{lacking} of the {outputs.shape[1]} draws are NaN, and are left out where they are")

    X = np.array(list(inputs.values()))
    levels = stats.rankdata(X, "dense", axis=1)
    found = np.full((2, len(outputs), len(X)), np.nan)
    patterns, kind = np.unique(np.packbits(is_missing, axis=1), axis=0, return_inverse=True)
    for rows in (np.flatnonzero(kind.ravel() == k) for k in range(len(patterns))):
        kept = ~is_missing[rows[0]]
        if (freedom := kept.sum() - len(X) - 1) > 0:
            answers = _without_rounding(outputs[rows][:, kept])
            r = _partial_correlations(_ranks(levels.compress(kept, axis=1)), _ranks(answers))
            found[:, rows] = r, special.betainc(freedom / 2, 0.5, np.maximum(1 - r * r, 0))

    cell = values.drop_vars([x for x, own in values.coords.items() if "draw" in own.dims])[..., 0]
    about = f"partial rank correlation with {values.name or 'the answer'}", "two-sided p-value"
    variables = {
        name: ((*cell.dims, "parameter"), x.reshape(*cell.shape, -1), {"long_name": text})
        for name, x, text in zip(("prcc", "p_value"), found, about, strict=True)
    }
    return xr.Dataset(variables, {**cell.coords, "parameter": list(inputs)})


def _ranks(levels: Ints) -> Floats:
    """Return the ranks in each row of small whole numbers, by counting. Ties share their mean."""
    bins = levels + (levels.max() + 1) * np.arange(len(levels))[:, None]
    counts = np.bincount(bins.ravel())
    return (counts.cumsum() - counts / 2).take(bins)  # but for a constant in each row


def _without_rounding(answers: Floats) -> Ints:
    """Return numbers in the order of each row's answers, with ties where only rounding differs."""
    order = np.argsort(answers, axis=1)
    rising = np.take_along_axis(answers, order, axis=1)
    with np.errstate(invalid="ignore"):
        is_step = np.diff(rising, prepend=rising[:, :1]) >= _TIED * np.abs(rising)
        is_step &= np.ptp(rising, axis=1, keepdims=True) >= _CONSTANT * np.abs(rising[:, -1:])
    is_step[:, 1:] &= rising[:, 1:] != rising[:, :-1]
    return np.take_along_axis(is_step.cumsum(axis=1), np.argsort(order, axis=1), axis=1)


def _inputs(values: object) -> dict[str, Floats]:
    """Return the numbers along `draw`, but for those that were computed from the sample."""
    from scipy import stats

    if not isinstance(values, xr.DataArray):
        raise TypeError(f"values is {brief(values)}; give one variable, such as result.R0")
    along = {str(x): own for x, own in values.coords.items() if own.dims == ("draw",) != (x,)}
    inputs = {x: own.values for x, own in along.items() if own.dtype.kind in "iuf"}
    if taken := {"parameter", "prcc", "p_value"} & {*values.dims, *values.coords.keys() - along}:
        raise ValueError(f"values has {taken.pop()!r}, a name that the result needs; rename it")
    if name := next((x for x, own in inputs.items() if np.isnan(own).any()), None):
        raise ValueError(
            f"{name} is NaN in some draws; leave those out, or drop it with .drop_vars"
        )
    sample = [inputs[x] for x in inputs if along[x].attrs.get(SAMPLED, "given") != "given"]
    for name in [x for x in inputs if sample and SAMPLED not in along[x].attrs]:
        if any(stats.spearmanr(x, inputs[name]).pvalue < _BY_CHANCE for x in sample):
            del inputs[name]
    if not inputs:
        raise ValueError(
            "values has no parameters along a dimension 'draw'; sweep the draws of fe.sample, and "
            "keep that dimension"
        )
    if values.sizes["draw"] < len(inputs) + 2:
        raise ValueError(
            f"values has {values.sizes['draw']} draws for {len(inputs)} parameters; sample more"
        )
    return inputs


def _partial_correlations(X: Floats, Y: Floats) -> Floats:
    """Return the correlation of each row of Y with each row of X, as (row of Y, row of X).

    The other rows of X are regressed out first. Both arrays have a column for each draw.
    """
    X, Y = (x - x.mean(axis=1, keepdims=True) for x in (X, Y))
    products = X @ X.T
    if np.linalg.matrix_rank(products, hermitian=True) < len(X):
        raise ValueError(
            "the parameters along 'draw' are not independent: one is constant, or rises just as "
            "another does; drop it with .drop_vars"
        )
    inverse = np.linalg.inv(products)
    slopes = Y @ X.T @ inverse
    own = slopes / np.sqrt(np.diag(inverse))  # what each alone explains
    rest, spread = (np.linalg.norm(x, axis=1, keepdims=True) for x in (Y - slopes @ X, Y))
    with np.errstate(invalid="ignore"):
        return (
            own
            * (np.abs(own) > _NOTHING_LEFT * spread)
            / np.maximum(np.hypot(own, rest), _NOTHING_LEFT * spread)
        )
