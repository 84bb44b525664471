"""What the solver reads of a delay, by the discontinuous Galerkin method.

Time is cut into even intervals. Of each, a delay remembers the polynomial that is nearest to its
value, as its values at the middles of `POINTS` even parts. The delayed sum over an interval is
again the nearest polynomial. Nothing is lost or gained on the way, even across a pulse, and the
order is up to 8 (Brunner and Schötzau 2006).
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


_SHARES = (np.arange(POINTS) + 0.5) / POINTS  # of an interval, at which its values stand
_NODES, _WEIGHTS = gauss(POINTS)
_TO_POWERS, _FROM_VALUES = (
    np.linalg.inv(polynomial.polyvander(x, POINTS - 1)) for x in (_NODES, _SHARES)
)
_FACTORIALS = np.array([factorial(k) for k in range(POINTS)])
_TO_INTEGRALS = (polynomial.polyvander(1 - _NODES, POINTS - 1) / _FACTORIALS).T * _WEIGHTS
# An interval's values, from the repeated integrals over it of what the delay remembers.
FROM_INTEGRALS = np.linalg.inv(
    _TO_INTEGRALS @ polynomial.polyvander(_NODES, POINTS - 1) @ _FROM_VALUES
)


class Weights(NamedTuple):
    """How a delay's sum over one interval is made."""

    earlier: Floats  # (power, age): from the values of the earlier intervals, the latest first
    own: Floats  # from the value in this interval itself, and then from its repeated integrals


def weights(lags: Floats, masses: Floats, intervals: int) -> Weights:
    """Return the weights of a delay that has these `masses` at these `lags`, in intervals."""
    whole, part = np.divmod(lags, 1)
    by_age = np.zeros((intervals + 2, POINTS, POINTS))
    # A lag reads the start of one interval into the end of this one, and the rest from the last.
    for older, first, last in (0, part, np.ones_like(part)), (1, 0 * part, part):
        at = first[:, None] + (last - first)[:, None] * _NODES
        new = polynomial.polyvander(at, POINTS - 1) @ _TO_POWERS / _WEIGHTS @ _TO_POWERS.T
        old = polynomial.polyvander(at - part[:, None] + older, POINTS - 1) @ _FROM_VALUES
        overlaps = np.einsum("m,g,mgi,mgj->mij", masses * (last - first), _WEIGHTS, new, old)
        np.add.at(by_age, whole.astype(np.int64) + older, overlaps)

    # Within the interval, the density is the polynomial that has the same moments.
    near = masses * (whole == 0) * (lags > 0)
    hilbert = 1 / (1 + np.add.outer(range(POINTS), range(POINTS)))
    density = np.linalg.solve(hilbert, near @ polynomial.polyvander(part, POINTS - 1))
    own = np.append(masses[lags == 0].sum(), density * _FACTORIALS)
    return Weights(np.hstack(list(by_age[1:-1, :, ::-1])), own)
