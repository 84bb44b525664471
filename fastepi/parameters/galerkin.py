"""What the solver reads of a delay, by the discontinuous Galerkin method.

Time is cut into even intervals. Of each, a delay remembers the polynomial that is nearest to its
value, as its values at the middles of `POINTS` even parts. The delayed sum over an interval is
again the nearest polynomial. Nothing is lost or gained on the way, even across a pulse, and the
order is up to 8 (Brunner and Schötzau 2006).
"""

from collections.abc import Callable
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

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
# Clenshaw and Curtis's rule, from just inside the ends. So no jump hides from two runs alike.
_WITH_ENDS = 0.5 + (0.5 - 2.0**-12) * chebyshev.chebpts2(11)
_THEIR_WEIGHTS = np.linalg.inv(legendre.legvander(2 * _WITH_ENDS - 1, 10))[0]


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

    # Within the interval, the distribution function is its nearest polynomial too.
    powers = np.arange(1, POINTS + 1)
    moments = masses * (whole == 0) @ (1 - part[:, None] ** powers) / powers
    own = np.linalg.solve(1 / np.add.outer(powers, powers - 1), moments) * _FACTORIALS
    return Weights(np.hstack(list(by_age[1:-1, :, ::-1])), own)


def projected(read: Callable[[Floats], Floats], cuts: Floats) -> Floats:
    """Return the values (ring, age, cell) that stand for a past, the latest first.

    `read` gives it at some ages, in intervals. It is smooth between the `cuts`, which include every
    whole age.
    """
    width, interval = np.diff(cuts), cuts[:-1].astype(np.int64)
    ages = cuts[:-1] + width * _WITH_ENDS[:, None]
    past = read(ages.ravel())
    terms = (
        polynomial.polyvander(ages - interval, POINTS - 1) / _FACTORIALS @ FROM_INTEGRALS[::-1].T
    )
    terms *= (_THEIR_WEIGHTS[:, None] * width)[..., None]
    nodes = zip(np.split(past, len(ages), axis=1), terms, strict=True)
    of_pieces = sum(values[:, :, None] * own[..., None] for values, own in nodes)
    firsts = np.flatnonzero(np.diff(interval, prepend=-1))
    return np.add.reduceat(of_pieces, firsts, axis=1).reshape(len(past), -1, past.shape[-1])
