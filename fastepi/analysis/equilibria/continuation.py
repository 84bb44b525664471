"""Pseudo-arclength continuation (Keller 1977), of many paths at once.

Each path starts at one end of an interval, and goes round any folds until it comes to either end.

A *path* is a sequence of points on a curve of equilibria or cycles, and the *interval* is a range
of one parameter. A point's `y` is (row, point): the unknowns, and a last row for the parameter,
which runs from BOTTOM to TOP across the interval. Its `tangent` is the direction in which the path
goes on. Lengths are measured with each row divided by its `scale`.
"""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ..tolerances import CLOSE, ROUGH
from ..vectors import put
from .family import BOTTOM, TOP, Family, Points

_LONGEST, _SHORTEST = 0.35, 2.0**-24  # steps; an interval is 1 wide
# Two near folds look like a branch point from afar, so a step past one is at most so long. Where
# the path turns, as a pitchfork's does, their gap is wider, and rounding hides more.
PAST_A_CROSSING, _PAST_A_PITCHFORK = 2.0**-13, 2.0**-7
_BEND = 0.3  # radians that a step may turn; one that turns half as far may double
_CORRECTION = 0.2  # of a step: a point that is further from its guess may be on another branch
_APPROACH = 7 / 8  # of the way to 0, that a state may go in one step
_UNBOUNDED = 2.0**14  # times its scale at the start
_MOST_STEPS = 400


class Stop(enum.IntEnum):
    """Why a path has ended."""

    LOST = 0
    LANDED = 1  # on an end of its interval
    AT_ZERO = 2  # where a state would turn negative
    UNBOUNDED = 3


class Paths(NamedTuple):
    """Paths along the curves of solutions, with all their points in one list."""

    points: Points  # path by path, in order along each
    first: Ints  # path k has the points from first[k] up to first[k + 1]
    stop: Ints  # for each path, its `Stop`

    @property
    def ends(self) -> Points:
        """The last point of each path."""
        return self.points.take(self.first[1:] - 1)

    def take(self, paths: Ints) -> "Paths":
        """Return the paths with these numbers, in this order."""
        lengths = np.diff(self.first)[paths]
        first = np.append(0, lengths.cumsum())
        rows = np.arange(first[-1]) + np.repeat(self.first[paths] - first[:-1], lengths)
        return Paths(self.points.take(rows), first, self.stop[paths])

    @staticmethod
    def joined(parts: Sequence["Paths"]) -> "Paths":
        """Return the paths of all the parts, one after another."""
        first = np.append(0, np.concatenate([np.diff(x.first) for x in parts]).cumsum())
        stop = np.concatenate([x.stop for x in parts])
        return Paths(Points.joined(x.points for x in parts), first, stop)


def followed(family: Family, starts: Points, care: float = 1, minds_gaps: bool = True) -> Paths:
    """Return the path from each start along its tangent, in steps `care` times smaller than usual.

    Each step predicts a point along the tangent and corrects it by Newton's method. One that strays
    or bends too far is tried again, shorter. If `minds_gaps` is true, so is a long step past a
    branch point, which may have jumped the gap between two separate branches.
    """
    count = len(starts.cell)
    is_nonnegative = np.append(family.example.is_nonnegative, False)
    now, length = starts.take(np.arange(count)), np.full(count, _LONGEST / care)
    beyond = np.full(now.y.shape, np.nan)  # a point of the curve that was outside the interval
    # `paths` numbers those that are still going. Each counts as LOST until it ends in another way.
    stop, paths = np.full(count, Stop.LOST), np.arange(count)
    points, owners = [starts], [paths]

    for _ in range(int(_MOST_STEPS * care**0.5)):
        room = distance_to_zero(now.take(paths), is_nonnegative).min(axis=0)
        stop[paths[room < CLOSE]] = Stop.AT_ZERO
        paths, room = paths[room >= CLOSE], room[room >= CLOSE]
        if not len(paths):
            break
        old = now.take(paths)
        guess, lands = _predicted(
            old, np.minimum(length[paths], _APPROACH * room), beyond[:, paths]
        )
        # The correction is at right angles to this. On landing it keeps the parameter fixed.
        across = old.tangent.copy()
        across[:, lands] = 0
        across[-1, lands] = np.where(guess[-1, lands] == BOTTOM, -1, 1)
        new = family.corrected(old, guess, across)
        new.y[-1, lands] = guess[-1, lands]

        taken, bend = old.length(guess - old.y), care * old.length(new.tangent - old.tangent)
        is_close = old.length(new.y - guess) <= _CORRECTION / care * taken + _SHORTEST / 16
        stays_up = (new.y >= guess / 4)[is_nonnegative].all(axis=0)
        allowed = np.where(old.turns_before(new), _PAST_A_PITCHFORK, PAST_A_CROSSING)
        may_have_jumped = old.crosses_before(new) & (taken > allowed) & minds_gaps
        is_sound = is_close & (bend < _BEND) & stays_up & ~may_have_jumped
        is_outside = (new.y[-1] < BOTTOM) | (new.y[-1] > TOP)
        beyond[:, paths] = np.where(is_sound & is_outside, new.y, np.nan)
        is_accepted = is_sound & ~is_outside
        gain = np.select([~is_sound, bend < _BEND / 2], [0.4, 2], 1)
        length[paths] = np.minimum(taken * gain, _LONGEST / care)

        moved = paths[is_accepted]
        new = _rescaled(new.take(is_accepted), starts.scale[:, moved])
        put(now, moved, new)
        points.append(new)
        owners.append(moved)
        is_huge = (new.scale > _UNBOUNDED * starts.scale[:, moved]).any(axis=0)
        stop[moved] = np.select(
            [lands[is_accepted], is_huge], [Stop.LANDED, Stop.UNBOUNDED], Stop.LOST
        )
        paths = paths[(stop[paths] == Stop.LOST) & (length[paths] > _SHORTEST)]

    # Rounding, as in 1 - exp(-x), may stop a path just short of 0.
    is_all_but_there = distance_to_zero(now, is_nonnegative).min(axis=0) < ROUGH
    stop[(stop == Stop.LOST) & is_all_but_there] = Stop.AT_ZERO
    owner = np.concatenate(owners)
    first = np.append(0, np.bincount(owner, minlength=count).cumsum())
    return Paths(Points.joined(points).take(np.argsort(owner, kind="stable")), first, stop)


def distance_to_zero(points: Points, is_nonnegative: Bools) -> Floats:
    """Return (row, point): how far along the tangent a state that may not be negative meets 0."""
    falls = is_nonnegative[:, None] & (points.tangent < 0) & (points.y > 0)
    return np.where(falls, -points.y / points.tangent, np.inf)


def _predicted(old: Points, length: Floats, beyond: Floats) -> tuple[Floats, Bools]:
    """Return a guess (row, point) for each next point, and whether it is on the interval's end.

    The guess lies `length` along the tangent, or at `beyond` where that is not NaN: a point that
    the last try found outside the interval. A guess that is outside is drawn back to the interval's
    end.
    """
    guess = np.where(np.isnan(beyond), old.y + length * old.tangent, beyond)
    end = np.clip(guess[-1], BOTTOM, TOP)
    lands = end != guess[-1]
    share = np.where(lands, (end - old.y[-1]) / (guess[-1] - old.y[-1]), 1)
    guess = old.y + share * (guess - old.y)
    guess[-1] = end
    return guess, lands


def _rescaled(points: Points, least: Floats) -> Points:
    """Return the points with scales that fit their present sizes, but are no less than `least`.

    The tangents have length 1 in the new scales.
    """
    scale = np.maximum(least, scale_of(points.y[:-1]))
    points = points._replace(scale=scale)
    return points._replace(tangent=points.tangent / points.length(points.tangent))


def scale_of(z: Floats) -> Floats:
    """Return the scale (row, point) of each row of y, whose unknowns are `z`.

    The parameter's is 1. The others are such that all the unknowns together weigh as much as it.
    """
    return np.vstack([np.abs(z) * np.sqrt(len(z)), np.ones(z.shape[1])])
