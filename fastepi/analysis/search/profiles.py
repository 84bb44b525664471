"""Profile likelihoods, and the ends of the intervals that they give (Raue et al. 2009).

The cost is minus the log-likelihood. A number's *profile* is the least cost that the others can
reach at each of its values. It is followed from the optimum in steps, on either side, until it has
risen to a threshold. Its *height* is sqrt(2 * rise), which is nearly linear in the number. Each
side of each number is a lane. The other words are those of evolution.py.
"""

import enum
import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ..tolerances import EPSILON, ROUGH, SMALL
from .evolution import Cost, Searches, evolve
from .overall import Minimum, descended

CONVERGED = 1e-5  # how near the least cost the estimate is
_SETTLED = 2e-3  # and how near to the profile each of its points
_NO_WORSE = 10 * _SETTLED  # two costs that differ by less fit equally well
_STEPS = 4.5  # up to the threshold, so that the last one passes it
_LONGEST, _GAIN = 0.1, 3.0  # a step, in ranges, and the most by which it outgrows the last
_AT_THE_THRESHOLD = 0.02  # of height; a secant then finds the end
_MOST_STEPS, _MOST_GENERATIONS, _MOST_RESTARTS = 80, 100, 10
_SIDES = np.array([[-1], [1]])  # outwards, from the lower end and from the upper
_INWARDS = 0.064  # from the end of a range, this is 1% of it


class End(enum.IntEnum):
    """What has become of one side of a profile."""

    LOST = 0  # as far as is known; it may still be going
    FOUND = 1
    OUT_OF_RANGE = 2
    AT_ANOTHERS_BOUND = 3
    AT_A_CLIFF = 4


class Profiles(NamedTuple):
    """The profiles of each cell. Each z in it is folded to lie from 0 to 1."""

    ends: Floats  # (cell, side, number), the lower first: where each has ended
    fate: Ints  # the same for its `End`
    z: Floats  # (cell, point, number), with NaN for a point that is not used
    costs: Floats  # the same for the profile


def profiles(
    cost: Cost, found: Minimum, threshold: float, stops_at_0: Bools, rng: np.random.Generator
) -> tuple[Minimum, Profiles, Bools]:
    """Return the optimum, its profiles up to the height `threshold`, and whether there are rivals.

    If a profile finds a better point, the optimum is sought again from there. A *rival* is another
    minimum below the threshold, whose profiles then count too. `stops_at_0` (cell, number) says
    which ranges begin at 0.
    """
    fall, is_sound = threshold**2 / 2, found.has_converged & ~found.is_flat
    for _ in range(_MOST_RESTARTS):
        search, has_rivals = found.search, np.full(len(is_sound), False)
        follow = functools.partial(_followed, cost, search.least[:, :1], threshold, stops_at_0, rng)
        result, better = follow(search.taken(np.zeros((len(is_sound), 1), np.int64)), is_sound)
        for lane in range(1, search.least.shape[1]):
            rival = search.taken(np.full((len(is_sound), 1), lane))
            is_beyond = (_folded(rival.best) - result.ends) * _SIDES > 0
            is_new = (is_beyond & (result.fate == End.FOUND)).any(axis=(1, 2))
            is_new &= rival.least[:, 0] < search.least[:, 0] + fall - _NO_WORSE
            if better is None and is_new.any():
                other, better = follow(rival, is_new)
                result, has_rivals = _joined(result, other, is_new), has_rivals | is_new
        if better is None:
            return found, result, has_rivals
        again = Searches._make(map(np.hstack, zip(better, search, strict=True)))
        found = Minimum(*descended(cost, again, rng, 1.0, CONVERGED, fall), found.is_flat)
    return found._replace(has_converged=found.has_converged & False), result, has_rivals


def _folded(z: Floats) -> Floats:
    """Return the z from 0 to 1 that stands for the same values."""
    return np.abs(z - 2 * np.rint(z / 2))


def _joined(first: Profiles, other: Profiles, cells: Bools) -> Profiles:
    """Return the outer ends of two optima's profiles in these `cells`, and the lower points."""
    is_outer = ((other.ends - first.ends) * _SIDES > 0) & cells[:, None, None]
    for cell, k in itertools.product(np.flatnonzero(cells), range(first.z.shape[-1])):
        curves = [(x.z[cell, :, k], x.costs[cell, :, k]) for x in (first, other)]
        in_order = [np.array(x)[:, np.argsort(x[0])[: np.isfinite(x[0]).sum()]] for x in curves]
        for (z, costs), rest in zip(curves, in_order[::-1], strict=True):
            z[costs > np.interp(z, rest[0], rest[1], np.inf, np.inf)] = np.nan
    ends, fate = (np.where(is_outer, b, a) for a, b in zip(first[:2], other[:2], strict=True))
    return Profiles(
        ends, fate, np.hstack([first.z, other.z]), np.hstack([first.costs, other.costs])
    )


def _followed(
    cost: Cost,
    least: Floats,
    threshold: float,
    stops_at_0: Bools,
    rng: np.random.Generator,
    start: Searches,
    cells: Bools,
) -> tuple[Profiles, Searches | None]:
    """Return the profiles of these `cells`, from a minimum that is the one lane of `start`.

    If they meet a point below the optimum's cost, `least`, they stop there. The second result is
    then a search that begins at each cell's best point.
    """
    best, better = _folded(start.best), None
    start = start._replace(
        root=start.root * np.sign(np.sin(np.pi * start.best) + EPSILON)[..., None]
    )
    size = best.shape[-1]
    own = np.tile(np.eye(size), (2, 1))  # (lane, number): picks each lane's own number
    # The optimum's covariance gives the first step, how the others move with it, and their spread.
    root = start.root_for(size / 2)
    rows = own @ root[:, 0]
    slope = (rows @ root[:, 0].swapaxes(1, 2)) / (rows**2).sum(axis=-1, keepdims=True)
    step = np.repeat([-1, 1], size) * np.linalg.norm(rows, axis=-1) * threshold / _STEPS
    root = root @ np.linalg.svd(rows[..., None, :]).Vh[..., 1:, :].swapaxes(-2, -1) / 2
    root *= 1 - own[..., None]

    at, ends, fate = best + 0 * own, best + 0 * own, np.zeros(step.shape, np.int64)
    height, has_passed = np.sqrt(2 * (start.least - least)) + fate, fate > 0
    is_going = cells[:, None] & ~has_passed
    path = [np.where(is_going & (step > 0), [(at * own).sum(axis=-1), start.least + fate], np.nan)]
    for _ in range(_MOST_STEPS):
        here = (at * own).sum(axis=-1)
        goal = np.clip(here + np.clip(step, -_LONGEST, _LONGEST), 0, 1)
        move = np.where(is_going, goal - here, 0)[..., None]
        new = _settled(cost, Searches.at(at + slope * move, root), is_going, rng)
        is_going &= new.has_converged(_SETTLED) | (new.least == np.inf)
        path.append(np.where(is_going & (new.least < np.inf), [goal, new.least], np.nan))
        leader = new.taken(np.where(is_going, new.least, np.inf).argmin(axis=1, keepdims=True))
        if (is_better := leader.least < least - _NO_WORSE).any():
            better = Searches.at(
                np.where(is_better[..., None], leader.best, best), start.root_for(_NO_WORSE)
            )
            break

        reached = np.sqrt(2 * np.maximum(new.least - least, 0))
        is_inside, rate = reached < threshold, np.maximum(reached - height, 0)
        has_jumped = ~is_inside & (
            np.abs(move[..., 0]) <= ROUGH * np.abs(goal - (best * own).sum(axis=-1))
        )
        is_there = (np.abs(reached - threshold) < np.minimum(_AT_THE_THRESHOLD, rate)) | has_jumped
        cases = [has_jumped & (reached == np.inf), is_there, is_inside & (goal == (step > 0))]
        fate += is_going * np.select(cases, [End.AT_A_CLIFF, End.FOUND, End.OUT_OF_RANGE])
        beyond = np.nan_to_num((reached - threshold) / rate)[..., None]
        ends = np.where(is_going[..., None], new.best - beyond * own * move, ends)
        if not (is_going := is_going & (fate == End.LOST)).any():
            break

        # A point beyond the threshold is not built on, since its search may have gone astray.
        moves_on = (is_going & is_inside)[..., None]
        slope, at = np.where(moves_on, [(new.best - at) / move, new.best], [slope, at])
        root = np.where(moves_on[..., None], new.root_for(size / 8), root)
        height = np.where(is_inside, reached, height)
        # Where secants keep passing the threshold, as at a jump, the steps are halved instead.
        most = np.where(
            is_inside, _GAIN - has_passed, np.where(has_passed | (rate == np.inf), 0.5, 1)
        )
        has_passed |= ~is_inside
        gain = np.where(has_passed, threshold - height, threshold / _STEPS) / rate
        step = move[..., 0] * np.where(rate < np.inf, np.clip(gain, SMALL, most), most)

    holders = _holders(cost, ends, own)
    # A rate that ends at 0 has met a true limit, if the data do tell how large it can be.
    is_told = ((fate == End.FOUND) & ~holders.any(axis=-1))[:, size:]
    holders &= ~((stops_at_0 & is_told)[:, None] & (_folded(ends) < 0.5))
    fate[(fate == End.FOUND) & holders.any(axis=-1)] = End.AT_ANOTHERS_BOUND
    parts = (ends * own).sum(axis=-1), fate, *np.moveaxis(np.array(path), 0, 2)
    return Profiles._make(x.reshape(len(x), -1, size) for x in parts), better


def _settled(cost: Cost, searches: Searches, is_going: Bools, rng: np.random.Generator) -> Searches:
    """Return the searches once those that are going have converged, or have only
    rejected points.
    """
    is_open = is_going
    for _ in range(_MOST_GENERATIONS):
        if not is_open.any():
            break
        evolve(cost, searches, is_open, rng)
        is_open = is_going & ~searches.has_converged(_SETTLED) & (searches.least < np.inf)
    return searches


def _holders(cost: Cost, ends: Floats, own: Floats) -> Bools:
    """Say (cell, lane, number) which other numbers than a lane's own press against a bound.

    Such a number fits as well on the bound as where it is, and worse a little inside it.
    """
    others = (1 - own)[:, None] * np.eye(own.shape[1])  # (lane, number that is moved, number)
    points = ends[:, :, None]
    trials = [points + others * (np.rint(points) + x - points) for x in (0, _INWARDS)]
    here, on_it, inside = np.split(
        cost(np.concatenate([points, *trials], axis=2)), [1, -own.shape[1]], axis=2
    )
    return (on_it <= here + _NO_WORSE) & (inside > here + _NO_WORSE)
