"""sin and cos within 4 ulp, without a call into libm unless the angle is huge."""

import math

import numpy as np
from numba.extending import register_jitable

from .bits import SHIFT, from_bits, to_bits
from .maths import clamp, polynomial
from .options import OPTIONS
from .quick import ON_A_GPU, give_up_if_quick, linked_form

# They add up to pi. All but the last have 26 bits, so their multiples are exact up to _HUGE.
_PI = (
    3.1415926218032837,
    3.1786509424591713e-08,
    1.2246467202362698e-16,
    7.891108163557858e-24,
    1.69568553207378e-31,
)
_HUGE = 2.0**27
# A Chebyshev fit of (sin(r) - r) / r**3 in powers of r**2, for |r| <= pi/2, highest first.
_SINE = (
    2.7314368769379893e-15,
    -7.643969663988074e-13,
    1.6058977292642743e-10,
    -2.505210761669045e-08,
    2.7557319219160833e-06,
    -0.00019841269841254966,
    0.008333333333333316,
    -0.16666666666666666,
)


@register_jitable(**OPTIONS)
def sin(x: float) -> float:
    """Return sin(x). A huge angle is left to libm, where there is one."""
    if abs(x) > _HUGE:
        give_up_if_quick()
        return _sine(_reduced(x), 0.0) if linked_form() == ON_A_GPU else math.sin(x)
    return x if x == 0 else _sine(x, 0.0)  # -0.0 keeps its sign


@register_jitable(**OPTIONS)
def cos(x: float) -> float:
    """Return cos(x). A huge angle is left to libm, where there is one."""
    if abs(x) > _HUGE:
        give_up_if_quick()
        return _sine(_reduced(x), 0.5) if linked_form() == ON_A_GPU else math.cos(x)
    return _sine(x, 0.5)


@register_jitable(**OPTIONS)
def _reduced(x: float) -> float:
    """Return x less its whole turns, to 1e-15 for as long as x has any digit after its point."""
    turns = np.rint(x * (0.5 / math.pi))
    many = np.rint(turns * (2 / _HUGE)) * _HUGE  # half turns, in two parts with exact products
    few = 2 * turns - many
    for part in _PI:
        x = x - many * part - few * part
    return x


@register_jitable(**OPTIONS)
def _sine(x: float, lead: float) -> float:
    """Return sin(x + lead pi), as (-1)**n sin(r), where r = x - (n - lead) pi is at most pi/2."""
    shifted = (x * (1 / math.pi) + lead) + SHIFT
    half_turns = (shifted - SHIFT) - lead
    r = x - half_turns * _PI[0] - half_turns * _PI[1] - half_turns * _PI[2]
    r -= half_turns * _PI[3] + half_turns * _PI[4]
    r = from_bits(to_bits(r) ^ (to_bits(shifted) << 63))  # an odd n flips the sign
    return clamp(r + r * (r * r * polynomial(_SINE, r * r)), -1.0, 1.0)  # as arcsin needs it
