"""The polynomials of one step, as staged code: their values, zeros and extremes.

A polynomial is a list of coefficients, the constant first. Its argument u is the time since the
step began, as a share of the length that was tried.

Staged code runs once, to write machine code. Each `Value` in it is a number for each of several
cells (*lanes*), so a loop goes on for as long as any lane needs it, and `variables.set(where,
name=value)` assigns only in the lanes where the condition holds.
"""

import math
import operator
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
    raw,
    repeat,
    select,
)
from ..compiler.codegen.variables import Variables
from .control import MARGIN, MOST_GAIN, TINY

_PEAK = 2.0**-40  # of the greatest slope: one that is smaller counts as 0
_FIRST_TERMS = 8  # of a slope; they decide its sign, unless it comes near 0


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


def extremes(polynomial: Sequence[Value], start: Operand, end: Value, seen: Variables) -> None:
    """Widen `seen.low` and `seen.high` to hold the polynomial's values from `start` to `end`.

    Wherever `high` rises, `seen.at` becomes the u at which it has that value. It walks from one
    zero of the slope to the next, and takes the value at each and at both ends.
    """

    def visit(u: Operand, value: Value) -> None:
        seen.set(value > seen.high, high=value, at=u)
        seen.set(low=least(value, seen.low))

    visit(start, value_at(polynomial, start) if isinstance(start, Value) else polynomial[0])
    walk = Variables(u=select(_may_turn(polynomial, end), start, end))
    with repeat() as only_while:
        only_while(in_any_lane(walk.u < end))
        slopes = derivative(polynomial)
        sign = select(value_at(slopes, walk.u) < 0, -1.0, 1.0)
        # With a margin, so that a slope that rounds or underflows ends no search at once.
        margin = _PEAK * bound(slopes, end) + TINY
        falling = [sign * slopes[0] + margin, *(sign * x for x in slopes[1:])]
        u = first_fall(falling, walk.u, select(walk.u < end, end, 0.0))
        walk.set(walk.u < end, u=u)
        visit(walk.u, value_at(polynomial, walk.u))
    visit(end, value_at(polynomial, end))


def _may_turn(polynomial: Sequence[Value], end: Value) -> Value:
    """Say whether the polynomial's slope may change its sign from 0 to `end`.

    The slope's first terms lie between their coefficients in Bernstein's basis, and the later ones
    are small.
    """
    first, later = polynomial[1 : _FIRST_TERMS + 1], polynomial[_FIRST_TERMS + 1 :]
    power, terms = Value(raw(1.0)), list[Value]()
    for k, x in enumerate(first):
        terms.append(x * power * ((k + 1) / math.comb(len(first) - 1, k)))
        power = power * end
    rest = power * bound(later, end) * len(polynomial) if later else 0.0
    low = high = terms[0]
    while len(terms) > 1:  # Pascal's triangle
        terms = list(map(operator.add, terms, terms[1:]))
        low, high = least(terms[0], low), most(terms[0], high)
    return (low < rest) & (high > -rest)


def nears_a_pole(terms: Sequence[Value], u: Value) -> Value:
    """Say whether a series grows noticeably in size up to `u`, and faster than any exponential.

    For a pole of order m, p p'' / p'**2 is 1 + 1/m, and for an exponential it is 1.
    """
    slope, bend = terms[1] / terms[0], terms[2] / terms[0]
    return (slope * u > 1 / 64) & (2 * bend > 1.1 * slope * slope)
