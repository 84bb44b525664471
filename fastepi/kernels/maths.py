"""exp, log, powers and tanh without calls or loops. A call into libm would stop vectorisation.

Each is within 4 ulp, and gives what NumPy gives at 0, infinity, NaN and negative arguments.
Every `a if c else b` becomes a blend of two vectors, not a branch.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from .._types import Floats
from .bits import SHIFT, from_bits, square_root, to_bits
from .options import OPTIONS

Real = TypeVar("Real", float, Floats)

_LOG2_E = 1 / math.log(2)
_LN2_HIGH = 0.6931471803691238  # its last 21 bits are 0, so a multiple of it is exact
_LN2_LOW = 1.9082149292705877e-10
_MANTISSA = 52  # the bits of a float below its exponent
_BIAS = 1023  # the exponent of 1.0
_SQRT_HALF = 0x3FE6A09E667F3BCD  # its bits
_LEAST_NORMAL = 2.0**-1022
_EXP_RANGE = 750.0  # beyond it exp is 0 or inf
_TWOS_RANGE = 1100.0  # and beyond this 2**x
_NEGLIGIBLE = 40.0  # exp(-40) is lost beside 1
_TINY = 1e-200  # below it expm1(x) and log1p(x) are x
_MOST_FACTORS = 4  # x**n as a product stays within 4 ulp up to this n

# Chebyshev fits, highest power first. (exp(r) - 1 - r) / r**2 for |r| <= ln(2)/2:
_EXP = (
    2.510038319586702e-08,
    2.7620085455018414e-07,
    2.7557268464831627e-06,
    2.4801521302241082e-05,
    0.00019841269863050506,
    0.001388888891720967,
    0.008333333333330063,
    0.041666666666624136,
    0.16666666666666669,
    0.5000000000000001,
)
# (2 atanh(s) - 2s) / s**3 in powers of s**2, for |s| <= 3 - sqrt(8):
_ATANH = (
    0.14616585424888623,
    0.15331710618210773,
    0.18182889455674947,
    0.22222211130259878,
    0.2857142862600327,
    0.39999999999899444,
    0.666666666666667,
)

_inlined = register_jitable(**OPTIONS)


def exp(x: Real) -> Real:
    """The exponential, e**x.

    In a model it is the same as `np.exp` and `math.exp`: all three vectorise.

    Parameters
    ----------
    x : float or array
        The exponent.

    Returns
    -------
    float or array
        e**x. In a model, a value below 2.2e-308 may be 0.

    Examples
    --------
    >>> import fastepi as fe
    >>> float(fe.exp(0.0))
    1.0
    """
    return np.exp(x)


def expm1(x: Real) -> Real:
    """e**x - 1, with all its digits near x = 0.

    Write the chance of infection as `-expm1(-force)`: `1 - exp(-force)` is 0 for a tiny force.
    In a model it is the same as `np.expm1` and `math.expm1`: all three vectorise.

    Parameters
    ----------
    x : float or array
        The exponent.

    Returns
    -------
    float or array
        e**x - 1.

    Examples
    --------
    >>> import fastepi as fe
    >>> float(-fe.expm1(-1e-20)), float(1 - fe.exp(-1e-20))
    (1e-20, 0.0)
    """
    return np.expm1(x)


@overload(exp, jit_options=OPTIONS, strict=False)
def _compiled_exp(x: types.Type) -> Callable:
    """Tell numba what to compile for `exp`: fastepi's own for a number, else NumPy's."""
    return (lambda x: scalar_exp(float(x))) if isinstance(x, types.Number) else lambda x: np.exp(x)


@overload(expm1, jit_options=OPTIONS, strict=False)
def _compiled_expm1(x: types.Type) -> Callable:
    """Tell numba what to compile for `expm1`: fastepi's own for a number, else NumPy's."""
    if isinstance(x, types.Number):
        return lambda x: scalar_expm1(float(x))
    return lambda x: np.expm1(x)


@_inlined
def scalar_exp(x: float) -> float:
    """Return exp(x), as 2**n exp(r) with r near 0."""
    x = clamp(x, -_EXP_RANGE, _EXP_RANGE)
    shifted = x * _LOG2_E + (SHIFT + 2 * _BIAS)
    n = shifted - (SHIFT + 2 * _BIAS)
    return _scaled_exp(x - n * _LN2_HIGH - n * _LN2_LOW, shifted)


@_inlined
def scalar_expm1(x: float) -> float:
    """Return exp(x) - 1, as 2 (s expm1(r) + s - 1/2). s = 2**(n - 1) cannot overflow."""
    clamped = clamp(x, -_NEGLIGIBLE, 710.0)
    shifted = clamped * _LOG2_E + (SHIFT + _BIAS - 1)
    n = shifted - (SHIFT + _BIAS - 1)
    s = from_bits(to_bits(shifted) << _MANTISSA)
    half = s * _expm1_near_0(clamped - n * _LN2_HIGH - n * _LN2_LOW) + (s - 0.5)
    return x if abs(x) < _TINY else 2 * half


@_inlined
def sqrt(x: float) -> float:
    return square_root(x)


@_inlined
def tanh(x: float) -> float:
    """Return tanh(x), as (exp(2x) - 1) / (exp(2x) + 1)."""
    grown = scalar_expm1(clamp(2 * abs(x), 0.0, _NEGLIGIBLE))
    return math.copysign(grown / (grown + 2), x)


@_inlined
def frexp(x: float) -> tuple[float, float]:
    """Return (m, k) with x = m * 2**k and m near 1, for x >= 0. k is -inf for 0, NaN for inf."""
    k = (to_bits(x) - _SQRT_HALF) >> _MANTISSA
    m = from_bits(to_bits(x) - (k << _MANTISSA))
    return m, -math.inf if x == 0 else k + 0 * x


@_inlined
def log(x: float) -> float:
    """Return ln(x), as k ln(2) + ln(m) with m near 1."""
    k, f, excess = _log_parts(x)
    return math.nan if x < 0 else k * _LN2_HIGH + (f + (k * _LN2_LOW - excess))


@_inlined
def log1p(x: float) -> float:
    """Return ln(1 + x), with a first-order term for what the sum has lost."""
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded if 0 < rounded < math.inf else 0.0
    return x if abs(x) < _TINY else log(rounded) + lost


@_inlined
def power(x: float, y: float) -> float:
    """Return x**y, with the special cases of C's pow. It is exact for y = 0, 1 and 2."""
    size = 1.0 if y == 0 or abs(x) == 1 else _positive_power(abs(x), y)
    is_whole = np.floor(y) == y
    is_odd = is_whole & (np.floor(0.5 * y) != 0.5 * y)
    signed = math.copysign(size, x) if is_odd else size
    result = math.nan if (x < 0) & (x > -math.inf) & (not is_whole) else signed
    return x if y == 1 else x * x if y == 2 else result


@_inlined
def whole_power(x: float, n: int) -> float:
    """Return x**n. For a small constant n, LLVM keeps only the multiplications."""
    if not -_MOST_FACTORS <= n <= _MOST_FACTORS:
        return power(x, float(n))
    product = 1.0
    for factor in range(_MOST_FACTORS):
        product = product * x if factor < abs(n) else product
    return 1 / product if n < 0 else product


@_inlined
def _positive_power(x: float, y: float) -> float:
    """Return x**y for x >= 0, as 2**(y k) exp(y ln(m)).

    Taking n from y k before it is rounded keeps the digits.
    """
    k, f, excess = _log_parts(x)
    twos = y * (k + (f - excess) * _LOG2_E)
    shifted = clamp(twos, -_TWOS_RANGE, _TWOS_RANGE) + (SHIFT + 2 * _BIAS)
    n = shifted - (SHIFT + 2 * _BIAS)
    rest = y * k - n
    r = (y * f + rest * _LN2_HIGH) + (rest * _LN2_LOW - y * excess)
    return _scaled_exp(0.0 if abs(twos) > _TWOS_RANGE else r, shifted)


@_inlined
def _log_parts(x: float) -> tuple[float, float, float]:
    """Return (k, f, f - ln(m)), where x = m * 2**k and f = m - 1 is small.

    At 0 and inf, k is ln(x).
    """
    is_subnormal = x < _LEAST_NORMAL
    bits = to_bits(x * 2.0**_MANTISSA if is_subnormal else x)
    exponent = (bits - _SQRT_HALF) >> _MANTISSA
    f = from_bits(bits - (exponent << _MANTISSA)) - 1
    k = float(np.int32(exponent)) - (_MANTISSA if is_subnormal else 0.0)
    k = k if x < math.inf else x
    k = -math.inf if x == 0 else k

    s = f / (2 + f)  # ln(1 + f) = 2 atanh(s), and 2s = f - s f
    return k, f, s * (f - s * s * polynomial(_ATANH, s * s))


@_inlined
def _scaled_exp(r: float, shifted: float) -> float:
    """Return 2**n exp(r), where `shifted` is SHIFT + 2 _BIAS + n.

    2**n may not fit in a float, but its two halves do.
    """
    both = to_bits(shifted)
    half = both >> 1
    first = from_bits(half << _MANTISSA)
    second = from_bits((both - half) << _MANTISSA)
    return (_expm1_near_0(r) * first + first) * second


@_inlined
def _expm1_near_0(r: float) -> float:
    """Return exp(r) - 1 for r within ln(2)/2 of 0, by the polynomial `_EXP`."""
    c9, c8, c7, c6, c5, c4, c3, c2, c1, c0 = _EXP
    r2 = r * r  # two short chains of multiply-adds overlap better than one long one
    even = (((c8 * r2 + c6) * r2 + c4) * r2 + c2) * r2 + c0
    odd = (((c9 * r2 + c7) * r2 + c5) * r2 + c3) * r2 + c1
    return (odd * r + even) * r2 + r


@_inlined
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Return a polynomial's value by Horner's rule, highest power first. LLVM unrolls it."""
    value = coefficients[0]
    for c in coefficients[1:]:
        value = value * x + c
    return value


@_inlined
def clamp(x: float, low: float, high: float) -> float:
    """Return x, kept between `low` and `high`. NaN stays NaN."""
    x = low if x < low else x
    return high if x > high else x
