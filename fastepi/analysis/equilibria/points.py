"""The bifurcations within steps along a branch, by test functions (Kuznetsov 2004, chapter 10).

A branch *turns* where its tangent has no part along the parameter. A mode *crosses* where its
growth is 0. Each step that holds such a zero is cut into many, again and again.

A *step* is a pair of neighbouring points on a branch. A *mode* is an eigenvalue or a multiplier,
numbered from the least stable, and its *growth* is its real part or the logarithm of its modulus.
In `Points` the last axis is the points. `values` and `growth` are (mode, point), `edge` is the
error of a growth, and the last row of `y` and of `tangent` is the parameter's.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints, Reals
from ...results import Bifurcation
from ..tolerances import EPSILON, SMALL
from ..vectors import put
from .continuation import PAST_A_CROSSING
from .family import Family, Points
from .roots import returns_sooner

_CUTS = (np.arange(15) + 0.9417) / 16  # uneven, since no point can be found at a branch point
_ROUNDS = 5  # leave a millionth of a step, over which the test function is a straight line
_ON_THE_BRANCH = 0.9  # cosine between a cut's tangent and its step
_HALVED = SMALL / 8  # a cycle that returns so closely after half its period is at a flip
_TURN = -1  # in place of a mode's number


class Events(NamedTuple):
    """The bifurcations that were found within some steps."""

    at: Points
    kind: Ints  # a `Bifurcation` for each
    step: Ints  # the one in which it lies
    rising: Floats  # 1 if the mode grows as the parameter rises, -1 if as it falls; 0 at a turn


def located(family: Family, before: Points, after: Points) -> Events:
    """Return the bifurcations in the steps from each of `before` to its `after`."""
    turns = before.turns_before(after)
    fewer, more = np.sort([before.unstable, after.unstable], axis=0)
    numbers = np.arange(len(before.growth))[:, None]
    # Each zero to be found is a pair of a step and a mode that grows at only one of its ends, or of
    # a step and `_TURN`.
    mode, step = np.nonzero((fewer <= numbers) & (numbers < more))
    mode, step = np.append(mode, [_TURN] * turns.sum()), np.append(step, np.flatnonzero(turns))
    mode, step = mode.astype(np.int64), step.astype(np.int64)
    a, b = before.take(step), after.take(step)
    if not len(step):
        return Events(a, mode, step, np.zeros(0))

    # A mode counts as growing beyond the edge of its rounding, but it crosses at 0.
    least = np.minimum(_test(a, mode, level=0), _test(b, mode, level=0))
    level = np.where(least < 0, 0, np.maximum(least, np.minimum(a.edge, b.edge)))
    swing = np.abs(_test(b, mode, level) - _test(a, mode, level))
    rising = np.sign(_test(b, mode, level) * (b.y[-1] - a.y[-1])) * (mode != _TURN)
    is_fold = a.parity != b.parity
    # Nearer to a branch point, rounding hides which branch a point is on.
    is_crossing = a.crosses_before(b) & ~turns[step]
    for _ in range(_ROUNDS):
        own = np.flatnonzero(~is_crossing | (a.length(b.y - a.y) > 2 * PAST_A_CROSSING))
        if len(own):
            narrowed = _narrowed(family, a.take(own), b.take(own), mode[own], level[own])
            for end, new in zip((a, b), narrowed, strict=True):
                put(end, own, new)

    left, right = _test(a, mode, level), _test(b, mode, level)
    share = np.nan_to_num(left / (left - right), nan=0.5)
    at = a._replace(y=a.y + share * (b.y - a.y))
    value = np.where(left > 0, *(x.values[mode, np.arange(len(mode))] for x in (a, b)))
    kind = np.where(mode == _TURN, of_a_turn(family, at, is_fold), _of_a_mode(family, at, value))

    # The real mode that crosses at a turn is the same event as the turn, so it is dropped.
    is_the_turn = (mode != _TURN) & turns[step] & (kind == Bifurcation.BRANCH)
    # Far from the leading mode, one may come into view with a jump as rounding lets it be seen.
    has_jumped = (mode > 0) & ~is_crossing & ~(np.abs(right - left) < SMALL * swing)
    kept = np.flatnonzero(~(is_the_turn | has_jumped))
    return Events(at.take(kept), kind[kept], step[kept], rising[kept])


def _test(points: Points, mode: Ints, level: Reals) -> Floats:
    """Return the test function at each point, which changes sign at the bifurcation.

    It is the growth of that point's `mode` less `level`, or -inf if the growth is NaN. Where `mode`
    is `_TURN`, it is the tangent's part along the parameter.
    """
    growth = points.growth[mode, np.arange(len(mode))] - level
    return np.where(mode == _TURN, points.tangent[-1], np.nan_to_num(growth, nan=-np.inf))


def _narrowed(
    family: Family, a: Points, b: Points, mode: Ints, level: Floats
) -> tuple[Points, Points]:
    """Return the ends of the first part of each step in which the test function changes sign.

    The steps go from `a` to `b`, and `mode` and `level` are as for `_test`. A *cut* is a new point
    on the branch, at one of the shares `_CUTS` of the step. One that fails is passed over.
    """
    count = len(mode)
    again = np.tile(np.arange(count), len(_CUTS))
    near, s = a.take(again), np.repeat(_CUTS, count)
    chord = (b.y - a.y)[:, again]
    length = near.length(chord)
    # Hermite's cubic stays on this branch even near another.
    bends = (
        x.tangent[:, again] * length / near.length(x.tangent[:, again]) - chord for x in (a, b)
    )
    guess = near.y + s * chord + s * (1 - s) * ((1 - s) * next(bends) - s * next(bends))
    cuts = family.corrected(near, guess, chord)

    is_sound = near.dot(cuts.tangent, chord) > _ON_THE_BRANCH * length
    is_sound &= near.length(cuts.y - guess) < length / len(_CUTS)
    has_changed = (_test(cuts, mode[again], level[again]) > 0) != (_test(a, mode, level) > 0)[again]
    # These two are (cut, step): the sound cuts beyond the change of sign, and those before it.
    is_past = (is_sound & has_changed).reshape(-1, count)
    is_short = is_sound.reshape(-1, count) & ~np.logical_or.accumulate(is_past)
    a, b = a.take(np.arange(count)), b.take(np.arange(count))
    last_short = len(_CUTS) - 1 - is_short[::-1].argmax(axis=0)
    for end, exists, cut in (a, is_short, last_short), (b, is_past, is_past.argmax(axis=0)):
        own = np.flatnonzero(exists.any(axis=0))
        put(end, own, cuts.take(cut[own] * count + own))
    return a, b


def of_a_turn(family: Family, at: Points, is_fold: Bools) -> Ints:
    """Return the `Bifurcation` at each of the points `at`, where a branch turns back.

    It is FOLD where `is_fold`, which says that a real mode changes stability there, and otherwise
    BRANCH, the tip of a pitchfork. But it is FLIP where a cycle has merged with one of a shorter
    period.
    """
    kind = np.where(is_fold, Bifurcation.FOLD, Bifurcation.BRANCH)
    if family.example.period % 2 == 0:
        halves = returns_sooner(family.cycles(at.cell, at.parameter), at.y[:-1], _HALVED)
        kind[halves] = Bifurcation.FLIP
    return kind


def _of_a_mode(family: Family, at: Points, value: np.ndarray) -> Ints:
    """Return the `Bifurcation` at each point, where the eigenvalue or multiplier `value` crosses.

    It is HOPF for a complex one, FLIP for a negative multiplier, and otherwise BRANCH.
    """
    is_continuous = not family.example.batch.h.all()
    fastest = np.fmax.reduce(np.abs(at.values), axis=0) if is_continuous else 1
    # Rounding can split a double real eigenvalue into a pair with so large an imaginary part.
    is_complex = np.abs(value.imag) > 16 * EPSILON**0.5 * fastest
    flips = (value.real < 0) & (not is_continuous)
    return np.select([is_complex, flips], [Bifurcation.HOPF, Bifurcation.FLIP], Bifurcation.BRANCH)
