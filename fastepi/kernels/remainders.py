"""`%` and `//` of floats, without a call into libm where the divisor is a whole number."""

import numpy as np
from numba.extending import register_jitable

from .options import OPTIONS
from .quick import give_up_if_quick

_EXACT = 2.0**52  # below it, a whole multiple of the divisor and what is left are both exact


@register_jitable(**OPTIONS)
def remainder(x: float, y: float) -> float:
    """Return x % y, to the last bit."""
    if not (abs(x) < _EXACT and 0 < y < _EXACT and np.floor(y) == y):
        give_up_if_quick()
        return x % y
    rest = x - np.floor(x / y) * y
    return rest + y if rest < 0 else rest  # the quotient may have been rounded up


@register_jitable(**OPTIONS)
def floor_divide(x: float, y: float) -> float:
    """Return x // y."""
    return np.rint((x - remainder(x, y)) / y) if y != 0 else x / y
