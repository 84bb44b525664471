"""Narrow many brackets at once, however many decades they span.

A *cell* is one point of a sweep, and each has its own bracket. Arrays have a value for each cell.
Each search calls `measure(x)` with an x for every cell, and gets every cell's value at its own x,
or NaN where it has none. Cells that have finished are asked again at a point that they have already
tried.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Bools, Floats, Ints
from ..results import Outcome
from .roots import close_in

Measure: TypeAlias = Callable[[Floats], Floats]

_TOWARDS_ZERO = 1 / 16  # an end at 0 has no logarithm, so it is approached by this factor
_MOST_CUTS = 64  # enough to go 50 decades towards 0 and then gain six digits
_LOCAL = 0.75  # ends within a factor of 4: the values between them are the root's own scale
_GAP_DIGITS = 1e-3  # how closely the edge of a stretch without values is searched for a root
_BAND_DIGITS = 1e-6  # the edges of a band; each further digit costs three to six runs
_INSIDE_LEVELS = 3  # between two ends without a value, 1 + 2 + 4 points are tried


def middle(a: Floats, b: Floats) -> Floats:
    """Return the point halfway in decades, so that neither a bracket's width nor unit matters.

    That is the geometric mean. If one end is 0 it is a small share of the other, and between ends
    of opposite signs it is 0.
    """
    geometric = np.sign(a) * np.sqrt(np.abs(a)) * np.sqrt(np.abs(b))
    cases = [np.sign(a) == np.sign(b), (a == 0) | (b == 0)]
    return np.select(cases, [geometric, (a + b) * _TOWARDS_ZERO], 0.0)


def width(a: Floats, b: Floats) -> Floats:
    """Return the distance between two ends, as a share of the larger."""
    return np.abs(a - b) / np.maximum(np.abs(a), np.abs(b))


class Point(NamedTuple):
    """An x for each cell, and the measure's value there."""

    x: Floats
    value: Floats

    def replaced(self, where: Bools, other: "Point") -> "Point":
        """Return these points, with those of `other` in the cells `where`."""
        return Point(np.where(where, other.x, self.x), np.where(where, other.value, self.value))


class Crossing(NamedTuple):
    """What `find_crossing` has found in each cell."""

    x: Floats  # where the sign changes; NaN if that was not found
    left_over: Floats  # |value| there, as a share of the values nearby
    stopped: Floats  # where the search ended: x, or else a point without a value, or else `low`


def find_crossing(measure: Measure, low: Floats, high: Floats) -> Crossing:
    """Find where `measure` changes sign between the ends. It may be NaN on part of the way.

    Bisection in decades first finds a narrow bracket with a value at both ends, and SciPy then
    closes in on the root.
    """
    first = Point(low, measure(low))
    last = Point(high, measure(high))
    inside = _with_a_value(measure, first, last)
    unsolved = ~(np.sign(first.value) * np.sign(last.value) > 0)
    stopped = np.where(np.isnan(last.value), high, low)
    ends = np.full((2, len(low)), np.nan)
    # Bisect from each point that has a value towards an end, until the sign is seen to change.
    for start, goal in (first, last), (last, first), (inside, first), (inside, last):
        walking = unsolved & ~np.isnan(start.value)
        near, far = _walk(measure, start, goal, walking)
        stopped = np.where(walking & np.isnan(far.value), far.x, stopped)
        found = walking & ~np.isnan(far.value)
        ends[:, found] = np.sort([near.x, far.x], axis=0)[:, found]
        unsolved &= ~found

    trial = low.copy()

    def of_some(x: Floats, cells: Ints) -> Floats:
        """Return the measure at `x` for these `cells`, and note in `stopped` where it is NaN."""
        trial[cells] = x
        values = measure(trial)[cells]
        stopped[cells[np.isnan(values)]] = x[np.isnan(values)]
        return values

    x, left_over = close_in(of_some, *ends)
    return Crossing(x, left_over, np.where(np.isnan(x), stopped, x))


def _with_a_value(measure: Measure, first: Point, last: Point) -> Point:
    """Return for each cell a point between the ends at which the measure is not NaN.

    It is sought only where both ends are NaN, by halving. The result's value is NaN in the other
    cells, and where none is found.
    """
    found = Point(first.x, np.full(len(first.x), np.nan))
    wanted = np.isnan(first.value) & np.isnan(last.value)
    stretches = [(first.x, last.x)]
    for _ in range(2**_INSIDE_LEVELS - 1):
        if not wanted.any():
            break
        a, b = stretches.pop(0)
        x = np.where(wanted, middle(a, b), first.x)
        stretches += [(a, x), (x, b)]
        found = found.replaced(wanted, Point(x, measure(x)))
        wanted &= np.isnan(found.value)
    return found


def _walk(measure: Measure, near: Point, far: Point, walking: Bools) -> tuple[Point, Point]:
    """Bisect the brackets of the cells that are `walking`, and return their new ends, near and far.

    `near` has a value, and keeps its sign. `far` ends with another sign, or with NaN if no change
    of sign was met. A cell stops at an exact root, or once its bracket is narrow enough.
    """
    for _ in range(_MOST_CUTS):
        enough = np.where(np.isnan(far.value), _GAP_DIGITS, _LOCAL)
        at_a_root = (far.value == 0) | ((near.value == 0) & ~np.isnan(far.value))
        walking = walking & (width(near.x, far.x) > enough) & ~at_a_root
        if not walking.any():
            break
        x = np.where(walking, middle(near.x, far.x), near.x)
        tried = Point(x, measure(x))
        same_side = np.sign(tried.value) == np.sign(near.value)
        near = near.replaced(walking & same_side, tried)
        far = far.replaced(walking & ~same_side, tried)
    return near, far


def find_band(measure: Measure, low: Floats, high: Floats) -> tuple[Floats, Floats, Bools]:
    """Return the two edges of the band of x in which runs are neither extinct nor persistent.

    `measure` gives values of `Outcome`. The results are the last extinct x, the first persistent x,
    and whether the run at `low` or `high` is itself unresolved. The edges are NaN unless one end of
    the bracket is extinct and the other persistent.
    """
    at_low = measure(low)
    at_high = measure(high)
    rising = (at_low == Outcome.EXTINCT) & (at_high == Outcome.PERSISTENT)
    falling = (at_low == Outcome.PERSISTENT) & (at_high == Outcome.EXTINCT)
    # These are (edge, cell), with the extinct edge first. `known` is the furthest x that has the
    # edge's outcome, and `beyond` the nearest x past it that has not.
    known = np.select([rising, falling], [np.array([low, high]), np.array([high, low])], np.nan)
    beyond = known[::-1]
    for edge in (0, 1) * _MOST_CUTS:
        cutting = width(known[edge], beyond[edge]) > _BAND_DIGITS
        if cutting.any():
            x = np.where(cutting, middle(known[edge], beyond[edge]), low)
            matches = cutting & (measure(x) == [[Outcome.EXTINCT], [Outcome.PERSISTENT]])
            beyond = np.where(cutting & ~matches & _is_between(x, known, beyond), x, beyond)
            known = np.where(matches, x, known)
            # Forget an unresolved run that no longer lies between the two outcomes.
            beyond = np.where(_is_between(beyond, known, known[::-1]), beyond, known[::-1])
    return known[0], known[1], (at_low == Outcome.UNRESOLVED) | (at_high == Outcome.UNRESOLVED)


def _is_between(x: Floats, a: Floats, b: Floats) -> Bools:
    """Say where `x` lies strictly between `a` and `b`, whichever of those is the larger."""
    return np.sign(x - a) * np.sign(b - x) > 0
