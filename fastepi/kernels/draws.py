"""Each distribution as a function of one uniform number `u`. A bad argument gives NaN.

Where it is the quantile, a greater `u` never gives less, so scenarios that share it stay close.
"""

import math

import numpy as np

from . import counts, normal
from .philox import further_pair


def random(u: float) -> float:
    return u


def uniform(u: float, low: float, high: float) -> float:
    return low + (high - low) * u


def exponential(u: float, scale: float) -> float:
    return -scale * math.log(1 - u) if scale >= 0 else math.nan


def standard_normal(u: float) -> float:
    return normal.quantile(u)


def gaussian(u: float, loc: float, scale: float) -> float:
    return loc + scale * normal.quantile(u)


def binomial(u: float, n: float, p: float) -> float:
    """Return the binomial quantile of `u`, with `n` rounded down. It counts the rarer outcome."""
    is_valid = (n >= 0) & (n < math.inf) & (p >= 0) & (p <= 1)
    if not is_valid:
        return math.nan
    n, rarer = np.floor(n), min(p, 1 - p)
    k = min(counts.quantile(1 - u if p > 0.5 else u, n * rarer, rarer), n) if n * rarer else 0.0
    return n - k if p > 0.5 else k


def poisson(u: float, lam: float) -> float:
    """Return the Poisson quantile of `u`."""
    if not 0 < lam < math.inf:
        return 0.0 if lam == 0 else math.nan
    return counts.quantile(u, lam, 0.0)


def gamma(u: float, shape: float, scale: float) -> float:
    """Draw from a gamma distribution by rejection (Marsaglia and Tsang 2000)."""
    if not (0 <= shape < math.inf and scale >= 0):
        return math.nan
    turn, x = 0.0, -1.0
    while x < 0:
        turn += 1
        x = gamma_attempt(u, turn, shape, scale)
    return x


def gamma_attempt(u: float, turn: float, shape: float, scale: float) -> float:
    """Return one turn's candidate for `gamma`, or -1 if it is rejected.

    A shape below 1 is raised by 1 for that.
    """
    d = shape + (shape < 1) - 1 / 3
    first, second = further_pair(u, turn)
    w = normal.quantile(first)
    c = w / math.sqrt(9 * d)
    growth = c * (3 + c * (3 + c))  # of (1 + c)**3, kept apart for a large shape's sake
    is_accepted = (c > -1) & (math.log(second) < w * w / 2 + d * (3 * math.log1p(c) - growth))
    return (
        scale * d * (1 + c) ** 3 * (u ** (1 / shape) if shape < 1 else 1.0) if is_accepted else -1.0
    )


def negative_binomial(u: float, n: float, p: float) -> float:
    """Draw a Poisson count whose mean has a gamma distribution. `n` need not be whole."""
    if not 0 < p <= 1:
        return math.nan
    return poisson(further_pair(u, 0.0)[0], gamma(u, n, (1 - p) / p))
