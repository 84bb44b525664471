"""Axes: the values that a sweep takes."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Floats
from ..checks import check_name, flat

_DIGITS = 10  # more than anyone types, and few enough that chance seldom gives such a decimal
_ULPS = 4  # the most that np.linspace is off by
_EXACT_POWER = 22  # 1e22 is the largest power of ten that a float holds exactly
_EVEN = 1e-6  # the relative difference between gaps that rounding can explain


def axis(name: str, values: ArrayLike | Mapping[str, float]) -> xr.DataArray:
    """Values to sweep. Put an axis wherever a number goes, and the result gains its dimension.

    Axes with different names multiply into a grid. One axis used in several places pairs them up.

    Parameters
    ----------
    name : str
        The name of the dimension in the result.
    values : array_like or dict
        A flat list or array of finite numbers. One that is off a decimal of up to ten digits only
        by the rounding of `numpy.linspace` or `numpy.arange` becomes that decimal, so that
        ``.sel(beta0=0.3)`` finds it. A dict gives each number a label, as for named scenarios.

    Returns
    -------
    xarray.DataArray
        The values, along the dimension `name` and labelled by themselves or by their keys.

    Examples
    --------
    >>> import fastepi as fe
    >>> import numpy as np
    >>> beta0 = fe.axis("beta0", np.arange(0.1, 0.45, 0.1))
    >>> beta0.values.tolist()
    [0.1, 0.2, 0.3, 0.4]
    >>> (2 * beta0).sel(beta0=0.3).item()
    0.6
    >>> fe.axis("scenario", {"none": 0, "masks": 0.3}).sel(scenario="masks").item()
    0.3
    """
    check_name(name)
    if isinstance(values, Mapping):
        array = flat(f"axis {name!r}", list(values.values()))
        return xr.DataArray(array, {name: list(values)}, name, name=name)
    array = flat(f"axis {name!r}", values)
    array = snapped(array.astype(float)) if array.dtype.kind == "f" else array.copy()
    return xr.DataArray(array, coords={name: array}, dims=name, name=name)


def snapped(x: Floats) -> Floats:
    """Return `x` with each value that only rounding keeps from a short decimal as that decimal."""
    if (x == np.rint(x)).all() and np.abs(x).max() < 10**_DIGITS:  # as saved times mostly are
        return x + 0.0
    if len(x) > 2 and (meant := _meant_by_arange(x)) is not None:
        return meant
    size = np.abs(x)
    if len(x) > 2 and _is_even_across_zero(x):  # then every value has the rounding of the ends
        size = np.full_like(x, size.max())
    short = _decimal(x, size)
    return np.where(np.abs(short - x) <= _ULPS * np.spacing(size), short, x)


def _meant_by_arange(x: Floats) -> Floats | None:
    """Return the decimals meant, if `np.arange` made `x` from a short start and step; else None.

    It takes the rounded gap between its first two values for the step, so its error grows along it.
    """
    size = np.abs(x).max()
    start, step = _decimal(np.array([x[0], x[1] - x[0]]), np.full(2, size))
    if start != x[0] or start + step != x[1] or step == 0:
        return None
    stop = start + (len(x) - 0.5) * step
    if not np.array_equal(x, np.arange(start, stop, step)):
        return None
    return _decimal(start + step * np.arange(len(x)), np.full_like(x, size))


def _is_even_across_zero(x: Floats) -> bool:
    """Say whether the values are evenly spaced, and some lie on each side of 0."""
    gaps = np.diff(x)
    return bool(x.min() < 0 < x.max() and np.allclose(gaps, gaps[0], rtol=_EVEN, atol=0))


def _decimal(x: Floats, size: Floats) -> Floats:
    """Return `x` rounded to the last place of a ten-digit number as large as `size`."""
    places = _DIGITS - 1 - np.floor(np.log10(np.where(size > 0, size, 1)))
    ten = 10.0 ** np.minimum(np.abs(places), _EXACT_POWER)
    with np.errstate(over="ignore"):
        short = np.where(places >= 0, np.round(x * ten) / ten, np.round(x / ten) * ten)
    for k in np.flatnonzero(np.abs(places) > _EXACT_POWER):
        short[k] = float(f"{x[k]:.{_DIGITS - 1}e}")
    return short + 0.0  # which turns -0.0 into 0.0
