"""The quantile of the standard normal distribution, to 16 digits (Wichura 1988, AS 241)."""

import math

from .maths import polynomial

# Each is a ratio of two polynomials, highest power first.
# fmt: off
_CENTRE = (
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665),
    (5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
)
_TAIL = (
    (0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
)
_FAR_TAIL = (
    (2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103),
    (2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
     0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0),
)
# fmt: on
_HALF_WIDTH = 0.425  # of the centre
FAR = math.exp(-25)  # the share that is in each far tail


def near_quantile(u: float) -> float:
    """Return the normal quantile of a `u` that is not in a far tail."""
    q = u - 0.5
    x, y = _HALF_WIDTH**2 - q * q, _depth(u) - 1.6
    is_central = abs(q) <= _HALF_WIDTH
    top = q * polynomial(_CENTRE[0], x) if is_central else math.copysign(polynomial(_TAIL[0], y), q)
    return top / (polynomial(_CENTRE[1], x) if is_central else polynomial(_TAIL[1], y))


def quantile(u: float) -> float:
    """Return the normal quantile of any `u` between 0 and 1."""
    y = _depth(u) - 5
    far = math.copysign(polynomial(_FAR_TAIL[0], y) / polynomial(_FAR_TAIL[1], y), u - 0.5)
    return far if min(u, 1 - u) < FAR else near_quantile(u)


def _depth(u: float) -> float:
    """Return how far out in its tail `u` is: the variable of the tails' polynomials."""
    return math.sqrt(-math.log(min(u, 1 - u)))
