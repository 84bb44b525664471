"""The polynomials of one step, as staged code: their values, zeros and extremes.

A polynomial is a list of coefficients, the constant first. Its argument u is the time since the
step began, as a share of the length that was tried.

Staged code runs once, to write machine code. Each `Value` in it is a number for each of several
cells (*lanes*), so a loop goes on for as long as any lane needs it, and `variables.set(where,
name=value)` assigns only in the lanes where the condition holds.
"""

from collections.abc import Sequence

from ..compiler.codegen.staging import (
    Operand,
    Value,
    floats,
    in_any_lane,
    intrinsic,
    lanes,
    least,
    local,
    most,
    repeat,
    select,
    when,
)
from ..compiler.codegen.variables import Variables
from .control import MARGIN, MOST_GAIN

_PEAK = 2.0**-40  # of a value: a new extreme that is no further out is not sought


class Polynomials:
    """Memory for `rows` polynomials of one degree, laid out as (coefficient, row)."""

    def __init__(self, rows: int, degree: int) -> None:
        self.rows, self.degree = rows, degree
        self.memory = vectors(rows * (degree + 1))

    def of_order(self, k: Operand) -> Value:
        """Return a pointer to the k-th coefficient of the first row. The other rows' follow it."""
        return self.memory.at(k * self.rows)

    def __getitem__(self, row: Operand) -> list[Value]:
        """Return the coefficients of one row's polynomial, the constant first."""
        return [self.of_order(k)[row] for k in range(self.degree + 1)]


def vectors(count: int) -> Value:
    """Return a pointer to new, unset memory for `count` numbers in each lane, and at least one."""
    return local(floats(lanes()), max(count, 1))


def value_at(polynomial: Sequence[Value], u: Operand) -> Value:
    """Return the polynomial's value, by Horner's rule."""
    value = polynomial[-1]
    for coefficient in polynomial[-2::-1]:
        value = value * u + coefficient
    return value


def bound(polynomial: Sequence[Value], u: Operand) -> Value:
    """Return an upper bound on the polynomial's absolute value between 0 and `u`."""
    return value_at([abs(x) for x in polynomial], u)


def derivative(polynomial: Sequence[Value]) -> list[Value]:
    """Return the coefficients of the polynomial's derivative with respect to u."""
    return [k * x for k, x in enumerate(polynomial) if k]


def integral(polynomial: Sequence[Value], u: Value) -> Value:
    """Return the polynomial's integral from 0 to `u`."""
    return u * value_at([x * (1 / k) for k, x in enumerate(polynomial, 1)], u)


def first_fall(polynomial: Sequence[Value], start: Operand, end: Value) -> Value:
    """Return a u just after the polynomial first turns negative beyond `start`, or else `end`.

    Each move goes as far as a parabola that lies below the polynomial stays positive. So no dip is
    passed over, however brief, and the moves converge on a zero as fast as Newton's.
    """
    size = bound(polynomial, end)
    # If the constant term outweighs all the others together, there is no zero to search for.
    search = Variables(u=select(size >= 2 * polynomial[0], start, end), reach=end)
    with repeat() as only_while:
        only_while(in_any_lane(search.u < end))
        scaled = [x * (1 / size) for x in polynomial]  # or the squares below could underflow
        u, height = search.u, value_at(scaled, search.u)
        is_open = (u < end) & ~(height < 0)
        only_while(in_any_lane(is_open))

        slope = value_at(derivative(scaled), u)
        bend = bound(derivative(derivative(scaled)), least(u + search.reach, end))
        root = intrinsic("sqrt", slope * slope + 2 * bend * height)
        move = select(slope < 0, 2 * height / (root - slope), (root + slope) / bend)
        # One that only touches 0, as u**3 does, is looked at again a little further on.
        nudge = MARGIN * u + select(root.equals(0.0), MARGIN**0.5 * end, MARGIN**4)
        move = most(least(move, search.reach), nudge)
        search.set(is_open, u=least(u + move, end), reach=MOST_GAIN * move)
    return search.u


def widened(low: Value, high: Value, polynomial: Sequence[Value], end: Value) -> list[Value]:
    """Return [low, high], widened to hold the polynomial's values for u from 0 to `end`.

    It walks from one zero of the slope to the next, and takes the value at each and at `end`.
    """
    first = polynomial[0]
    seen = Variables(u=0.0, low=least(first, low), high=most(first, high))
    # The polynomial stays within `swing` of its first value, which often rules out a new extreme.
    swing = bound(polynomial, end) - (1 + _PEAK) * abs(first)
    may_pass = (first - swing < seen.low) | (first + swing > seen.high)
    with when(in_any_lane(may_pass)), repeat() as only_while:
        is_open = may_pass & (seen.u < end)
        only_while(in_any_lane(is_open))
        slopes = derivative(polynomial)
        sign = select(value_at(slopes, seen.u) < 0, -1.0, 1.0)
        # With a margin, so that a slope that rounding flips to and fro ends no search at once.
        margin = _PEAK * bound(slopes, end)
        falling = [sign * slopes[0] + margin, *(sign * x for x in slopes[1:])]
        u = first_fall(falling, seen.u, select(is_open, end, 0.0))
        value = value_at(polynomial, u)
        seen.set(is_open, u=u, low=least(value, seen.low), high=most(value, seen.high))
    return [seen.low, seen.high]
