"""Profile likelihoods, and the ends of the intervals that they give (Raue et al. 2009).

The cost is minus the log-likelihood. A number's *profile* is the least cost that the others can
reach at each of its values. It is followed from the optimum in steps, on either side, until it has
risen to a threshold. Its *height* is sqrt(2 * rise), which is nearly linear in the number. Each
side of each number is a lane. The other words are those of evolution.py.
"""

import enum
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ..tolerances import ROUGH, SMALL
from .evolution import Cost, Searches, evolved
from .overall import Minimum, descended

CONVERGED = 1e-5  # how near the least cost the estimate is
_SETTLED = 2e-3  # and how near to the profile each of its points
_NO_WORSE = 10 * _SETTLED  # two costs that differ by less fit equally well
_STEPS = 4.5  # up to the threshold, so that the last one passes it
_LONGEST, _GAIN = 0.1, 3.0  # a step, in ranges, and the most by which it outgrows the last
_AT_THE_THRESHOLD = 0.02  # of height; a secant then finds the end
_MOST_STEPS, _MOST_GENERATIONS, _MOST_RESTARTS = 80, 100, 10
_INWARDS = 0.064  # from the end of a range, this is 1% of it


class End(enum.IntEnum):
    """What has become of one side of a profile."""

    LOST = 0  # as far as is known; it may still be going
    FOUND = 1
    OUT_OF_RANGE = 2
    AT_ANOTHERS_BOUND = 3
    AT_A_CLIFF = 4


class Profiles(NamedTuple):
    """The profiles of each cell. A lane is (side, number), flattened, and a side may be either."""

    ends: Floats  # (cell, lane, number): the point at which each reaches the threshold
    fate: Ints  # (cell, lane): an `End`
    z: Floats  # (cell, lane, step): the lane's own number, with NaN after its last step
    costs: Floats  # the same for the profile


def profiles(
    cost: Cost, found: Minimum, threshold: float, rng: np.random.Generator
) -> tuple[Minimum, Profiles]:
    """Return the optimum and the profiles about it, each up to the height `threshold`.

    If one of them finds a better point, the optimum is sought again from there.
    """
    for _ in range(_MOST_RESTARTS):
        result, best, least = _followed(cost, found, threshold, rng)
        if not (is_better := least < found.search.least - _NO_WORSE)[found.has_converged].any():
            return found, result
        again = Searches.at(best, found.search.root_for(_NO_WORSE))
        found = Minimum(*descended(cost, again, rng, 1.0, CONVERGED), found.is_flat)
    return found._replace(has_converged=found.has_converged & ~is_better[:, 0]), result


def _followed(
    cost: Cost, found: Minimum, threshold: float, rng: np.random.Generator
) -> tuple[Profiles, Floats, Floats]:
    """Return the profiles, and each cell's best point on them with its cost, as one lane.

    It stops early if that is better than the optimum that was `found`.
    """
    best, least = found.search.best, found.search.least
    size = best.shape[-1]
    own = np.tile(np.eye(size), (2, 1))  # (lane, number): picks each lane's own number
    # The optimum's covariance gives the first step, how the others move with it, and their spread.
    root = found.search.root_for(size / 2)
    rows = own @ root[:, 0]
    slope = (rows @ root[:, 0].swapaxes(1, 2)) / (rows**2).sum(axis=-1, keepdims=True)
    step = np.repeat([-1, 1], size) * np.linalg.norm(rows, axis=-1) * threshold / _STEPS
    root = root @ np.linalg.svd(rows[..., None, :]).Vh[..., 1:, :].swapaxes(-2, -1) / 2
    root *= 1 - own[..., None]

    at, height, ends = best + 0 * own, np.zeros(step.shape), best + 0 * own
    low, fate, has_passed = np.floor(at * own).sum(axis=-1), height.astype(np.int64), height > 0
    is_going, path = (found.has_converged & ~found.is_flat)[:, None] | has_passed, []
    for _ in range(_MOST_STEPS):
        here = (at * own).sum(axis=-1)
        goal = np.clip(here + np.clip(step, -_LONGEST, _LONGEST), low, low + 1)
        move = np.where(is_going, goal - here, 0)[..., None]
        new = _settled(cost, Searches.at(at + slope * move, root), is_going, rng)
        is_going &= new.has_converged(_SETTLED) | (new.least == np.inf)
        path.append(np.where(is_going & (new.least < np.inf), [goal, new.least], np.nan))
        leader = new.taken(np.where(is_going, new.least, np.inf).argmin(axis=1, keepdims=True))
        if (is_better := leader.least < least - _NO_WORSE).any():
            best = np.where(is_better[..., None], leader.best, best)
            least = np.where(is_better, leader.least, least)
            break

        reached = np.sqrt(2 * np.maximum(new.least - least, 0))
        is_inside, rate = reached < threshold, np.maximum(reached - height, 0)
        has_jumped = ~is_inside & (
            np.abs(move[..., 0]) <= ROUGH * np.abs(goal - (best * own).sum(axis=-1))
        )
        is_there = (np.abs(reached - threshold) < np.minimum(_AT_THE_THRESHOLD, rate)) | has_jumped
        cases = [has_jumped & (reached == np.inf), is_there, is_inside & (goal == low + (step > 0))]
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

    fate[(fate == End.FOUND) & _is_held_back(cost, ends, own)] = End.AT_ANOTHERS_BOUND
    return Profiles(ends, fate, *np.moveaxis(np.array(path), 0, -1)), best, least


def _settled(cost: Cost, searches: Searches, is_going: Bools, rng: np.random.Generator) -> Searches:
    """Return the searches once those that are going have converged, or have only
    rejected points.
    """
    searches, is_open = Searches._make(map(np.copy, searches)), is_going
    for _ in range(_MOST_GENERATIONS):
        if not is_open.any():
            break
        lanes = np.argsort(~is_open, kind="stable")[:, : is_open.sum(axis=1).max()]
        for whole, part in zip(searches, evolved(cost, searches.taken(lanes), rng), strict=True):
            whole[np.arange(len(lanes))[:, None], lanes] = part
        is_open = is_going & ~searches.has_converged(_SETTLED) & (searches.least < np.inf)
    return searches


def _is_held_back(cost: Cost, ends: Floats, own: Floats) -> Bools:
    """Say for each lane whether another number than its own presses against an end of its range.

    That number fits as well on the bound as where it is, and worse a little inside it.
    """
    others = (1 - own)[:, None] * np.eye(own.shape[1])  # (lane, number that is moved, number)
    points = ends[:, :, None]
    trials = [points + others * (np.rint(points) + x - points) for x in (0, _INWARDS)]
    here, on_it, inside = np.split(
        cost(np.concatenate([points, *trials], axis=2)), [1, -own.shape[1]], axis=2
    )
    return np.asarray(((on_it <= here + _NO_WORSE) & (inside > here + _NO_WORSE)).any(axis=-1))
