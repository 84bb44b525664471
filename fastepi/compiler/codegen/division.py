"""Division by a number that is written in the model, without the CPU's slow divider.

The product with the reciprocal is mended by its exact remainder, which gives the bits of a true
division (Brisebarre, Muller and Raina 2004). Below 1e-290 the remainder underflows, and the last
bit may differ.
"""

from .cpu import registers
from .staging import Value, intrinsic, select

_ORDINARY = 1e-15, 1e15  # divisors that leave the remainder room


def has_shortcut(divisor: float) -> bool:
    """Say whether `quotient` can replace a division by this number, with the same result.

    That needs a positive divisor of ordinary size, and a CPU with a fused multiply-add. NaN gives
    False.
    """
    return bool(_ORDINARY[0] < divisor < _ORDINARY[1]) and registers().has_fma


def quotient(x: Value, divisor: float) -> Value:
    """Return x / divisor, as x times the reciprocal, corrected by the remainder of that."""
    reciprocal = 1 / float(divisor)
    estimate = x * reciprocal
    excess = intrinsic("fma", estimate, float(divisor), -x)  # fma(a, b, c) rounds a*b + c just once
    mended = intrinsic("fma", excess, -reciprocal, estimate)
    return select(mended.equals(mended), mended, estimate)  # for an infinite x, `mended` is NaN
