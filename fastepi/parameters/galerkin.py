"""What the solver reads of a delay, by the discontinuous Galerkin method (Brunner and Schötzau 2006).

Time is cut into even intervals. Of each, a delay remembers the polynomial that is nearest to its
value, as `POINTS` values at Gauss's nodes. The delayed sum over an interval is again the nearest
polynomial. Nothing is lost or gained on the way, even across a pulse, and the order is up to 8.
"""

from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from .._types import Floats

POINTS = 4


def gauss(count: int) -> tuple[Floats, Floats]:
    """Return the nodes and the weights of Gauss's rule, from 0 to 1."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


SHARES, _WEIGHTS = gauss(POINTS)  # of an interval, at which its values stand
_TO_POWERS = np.linalg.inv(polynomial.polyvander(SHARES, POINTS - 1))
_FACTORIALS = np.array([factorial(k) for k in range(POINTS)])
# The values at the nodes, from the value's repeated integrals over the interval.
FROM_INTEGRALS = np.linalg.inv(
    (polynomial.polyvander(1 - SHARES, POINTS - 1) / _FACTORIALS).T * _WEIGHTS
)


class Weights(NamedTuple):
    """How a delay's sum over one interval is made."""

    earlier: Floats  # (node, power, age): from the earlier intervals, the latest first
    own: Floats  # from the value in this interval itself, and then from its repeated integrals


def weights(lags: Floats, masses: Floats, ages: int) -> Weights:
    """Return the weights of a delay that has these `masses` at these `lags`, in intervals."""
    whole, part = np.divmod(lags, 1)
    by_age = np.zeros((ages + 2, POINTS, POINTS))
    # A lag reads the start of one interval into the end of this one, and the rest from the last.
    for older, first, last in (0, part, np.ones_like(part)), (1, 0 * part, part):
        at = first[:, None] + (last - first)[:, None] * SHARES
        new, old = (
            polynomial.polyvander(x, POINTS - 1) @ _TO_POWERS
            for x in (at, at - part[:, None] + older)
        )
        overlaps = np.einsum("m,g,mgi,mgj->mji", masses * (last - first), _WEIGHTS, new, old)
        np.add.at(by_age, whole.astype(np.int64) + older, overlaps / _WEIGHTS @ _TO_POWERS.T)

    # Within the interval, the density is the polynomial that has the same moments.
    near = masses * (whole == 0) * (lags > 0)
    hilbert = 1 / (1 + np.add.outer(range(POINTS), range(POINTS)))
    density = np.linalg.solve(hilbert, near @ polynomial.polyvander(part, POINTS - 1))
    own = np.append(masses[lags == 0].sum(), density * _FACTORIALS)
    return Weights(by_age[1:-1].transpose(1, 2, 0), own)
