"""The exact quantiles of the binomial and the Poisson distribution.

Both are given by their `mean` and by `p`, which is at most 1/2. A Poisson has p = 0.
"""

import math

import numpy as np

from . import normal

FEW = 10.0  # a variance below which the masses are summed from 0; 8 to 12 are fastest
_EPSILON = 2.0**-52


def quantile(u: float, mean: float, p: float) -> float:
    """Return the least k with P(X <= k) >= u."""
    if mean * (1 - p) < FEW:
        k, is_sure = _summed(u, mean, p)
    else:
        k, is_sure = expanded(normal.quantile(u), mean, p)
    if is_sure:
        return k
    k = min(k, np.rint(mean / p))
    while not _reaches(k, u, mean, p):
        k += 1
    while k > 0 and _reaches(k - 1, u, mean, p):
        k -= 1
    return k


def mass_at_0(mean: float, p: float) -> float:
    """Return P(X = 0)."""
    return math.exp(mean / p * math.log1p(-p) if p > 0 else -mean)


def _summed(u: float, mean: float, p: float) -> tuple[float, bool]:
    """Return the quantile by summing the masses from 0, and whether it is sure.

    Very near to 1 it is not, since the rounding of the sum would show.
    """
    mass = mass_at_0(mean, p)
    k, left = 0.0, min(u, 1 - normal.FAR) - mass
    while left > 0:
        mass *= _growth(k, mean, p)
        k, left = k + 1, left - mass
    return k, u < 1 - normal.FAR


def expanded(w: float, mean: float, p: float) -> tuple[float, bool]:
    """Return the quantile at the normal quantile `w`, and whether it is sure.

    The method is that of Giles (2016), and of Giles and Beentjes (2024).

    The quantile is the floor of a series in 1 / sd. It is sure unless the terms that are left out
    could take the series across a whole number, by more than the rounding of the mean could.
    """
    q = 1 - p
    sd = math.sqrt(mean * q)
    r, pq, w2 = 1 / sd, p * q, w * w
    first = (2 + 2 * p + (q - p) * w2) * (1 / 6)
    second = w * (14 * pq - 2 - (1 + 2 * pq) * w2) * (1 / 72)
    third = (p - q) * (2 + pq) * (16 - w2 * (7 + 3 * w2)) * (1 / 1620)
    x = mean + (sd * w + first + r * (second + r * third))
    left_out = (0.02 + 0.01 * abs(w) * w2 * w2) * r * r * r
    is_clear = abs(x - np.rint(x)) > left_out
    return max(np.floor(x), 0.0), is_clear | (left_out < _EPSILON * mean)


def _reaches(k: float, u: float, mean: float, p: float) -> bool:
    """Say whether P(X <= k) >= u. Both tails are summed in units of the mass at k."""
    below, mass, j = 1.0, 1.0, k
    while j > 0 and mass > _EPSILON * below:
        j -= 1
        mass /= _growth(j, mean, p)
        below += mass
    above, mass, j = 0.0, 1.0, k
    while mass > _EPSILON * above:
        mass *= max(_growth(j, mean, p), 0.0)
        above, j = above + mass, j + 1
    return below * (1 - u) >= above * u


def _growth(k: float, mean: float, p: float) -> float:
    """Return the ratio P(X = k + 1) / P(X = k)."""
    return (mean - k * p) / ((k + 1) * (1 - p))
