"""Arithmetic on times: floors that forgive rounding, and periods counted in steps.

The functions of a `Time` serve NumPy and staged code alike, so that a lane with its own clock
follows the very rule that fills a table.
"""

import functools
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from .._types import Floats, Ints, Reals
from ..compiler.codegen.staging import Value, intrinsic

Time = TypeVar("Time", Floats, Value)

_NEAR = 1e-9  # of a unit: closer than this to a boundary, a time is meant to be on it
_ROUNDING = 1e-14  # relative: what a few dozen roundings can lose
_LAST_DIGITS = 1e-15  # relative: what writing a number down and one or two operations can lose


def slack(x: Time | float, unit: Time | float = 1) -> Time:
    """Return how far below a boundary `x` may be and still count as on it."""
    return _NEAR * unit + _ROUNDING * abs(x)  # type: ignore


def round_down(x: Time) -> Time:
    """Return the plain floor of an array, or of a value in staged code."""
    return intrinsic("floor", x) if isinstance(x, Value) else np.floor(x)


def equal(x: Value | Floats, number: float) -> Value | np.ndarray:
    """Say where an array, or a value in staged code, equals `number`."""
    return x.equals(number) if isinstance(x, Value) else x == number


def whole_part(x: Time, before: bool = False) -> Time:
    """Return the floor of `x`, forgiving rounding, so that 0.3 / 0.1 gives 3.

    With `before`, return its limit from the left, in which 3 gives 2.
    """
    return round_down(x - slack(x) if before else x + slack(x))


def floor(x: Reals, before: bool = False) -> Ints:
    """Return `whole_part` as integers."""
    return whole_part(np.asarray(x), before).astype(np.int64)


def last_digits(t: Reals, t0: Reals) -> Reals:
    """Return how wrong t - t0 can be. On a calendar clock that is far more than its rounding."""
    return _LAST_DIGITS * np.maximum(np.abs(t), np.abs(t0))


def steps_until(t: Reals, t0: Reals, h: Reals) -> Floats:
    """Return how many whole steps from `t0` end at or before `t`."""
    return whole_part(np.asarray((t - t0 + last_digits(t, t0)) / h))


def repeats_after(h: Floats, periods: Sequence[Reals], most: int) -> Ints:
    """Return the fewest steps of length `h` that make whole periods of all; 0 if over `most`."""
    steps = np.ones(len(h), dtype=np.int64)
    for period in periods:
        steps = np.lcm(steps, _denominators((h / period).tobytes(), most))
        steps[steps > most] = 0
    return steps


@functools.lru_cache(maxsize=16)  # a call asks about the same few ratios again and again
def _denominators(ratio_bytes: bytes, most: int) -> Ints:
    """Return for each ratio the least q up to `most` that makes it p / q, or else 0.

    The candidates are the convergents of its continued fraction. The ratios come as the bytes of an
    array of floats, since an array cannot be a key of the cache.
    """
    ratios = np.frombuffer(ratio_bytes)
    found = np.zeros(len(ratios), dtype=np.int64)
    index = np.flatnonzero(np.isfinite(ratios))
    ratio = ratios[index]
    rest = ratio - np.floor(ratio)
    earlier, q = np.zeros(len(index)), np.ones(len(index))
    while len(index):
        fits = np.abs(np.rint(ratio * q) / q - ratio) <= _LAST_DIGITS * ratio
        found[index[fits]] = q[fits]
        inverse = 1 / np.maximum(rest, 0.5 / most)
        term = np.floor(inverse)
        earlier, q = q, term * q + earlier
        rest = inverse - term
        going = ~fits & (q <= most)
        index = index[going]
        ratio, rest, earlier, q = (x[going] for x in (ratio, rest, earlier, q))
    return found
