"""Many searches at once, each by an evolution strategy that adapts its covariance (Hansen 2016).

A search draws a *generation* of candidates from a normal distribution, which then moves to the
better half of them. That needs no smoothness. A generation is so large that the distribution can
be estimated from it alone. Each also holds the minimum of a quadratic that was fitted to the last
(Hansen 2019), which ends a smooth search early.

A *cell* is one of the problems, and may have several searches, its *lanes*. Arrays start with the
axes (cell, lane), and a point z is their last axis. No z is out of bounds: `shares` folds each
number into its range, whose ends are at the whole numbers.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._types import Bools, Floats, Ints, Reals
from ..tolerances import EPSILON, SMALL

# From points (cell, ..., number) to their costs (cell, ...). A rejected point costs inf.
Cost: TypeAlias = Callable[[Floats], Floats]

MOST_GENERATIONS = 500
_KEPT = 0.1  # of the last covariance, so that chance alone takes no direction away
_ON_A_SLOPE = 1.5  # the most by which it widens in a generation, about
_REACH = 4.0  # standard deviations, beyond which a quadratic is not trusted
_WIDEST = 0.5  # standard deviation, in ranges; a wider search would only fold over itself
_NARROWEST = 1e-11  # and one that is narrower in all directions has converged


def shares(z: Floats) -> Floats:
    """Return how far through its range each number is, from 0 to 1.

    An optimum at an end of the range is then as smooth as any other.
    """
    return np.sin(np.pi / 2 * z) ** 2


def generation_size(numbers: int) -> int:
    """Return the least size at which Hansen's formula lets a generation replace the covariance."""
    return 4 * (numbers + 2) ** 2


class Searches(NamedTuple):
    """The state of each search. The points of a generation are `mean + root @ normal`."""

    mean: Floats
    root: Floats  # (cell, lane, number, direction); a row of 0 holds that number fixed
    guess: Floats  # a further candidate for the next generation
    best: Floats  # the best point so far
    least: Floats  # and its cost
    spread: Floats  # how much more than the best of the last generation its median has cost
    doubt: Floats  # by how much the cost could still fall, as far as that generation shows

    @staticmethod
    def at(z: Floats, root: Floats) -> "Searches":
        """Return searches that are to begin about these points."""
        unknown = np.full(z.shape[:-1], np.inf)
        fields = z, root + 0 * z[..., None], z, z, unknown, unknown, unknown
        return Searches._make(map(np.copy, fields))

    def has_converged(self, tolerance: Reals) -> Bools:
        """Say which searches cannot lower their cost by more than the `tolerance`."""
        is_narrow = np.abs(self.root).max(axis=(-2, -1), initial=0) < _NARROWEST
        return (self.doubt <= tolerance) | is_narrow

    def root_for(self, spread: float) -> Floats:
        """Return `root` at the size at which a generation would have about this `spread`."""
        factor = np.sqrt(spread / np.clip(self.spread, EPSILON, spread / SMALL))
        return _narrow_enough(self.root * factor[..., None, None])

    def taken(self, lanes: Ints) -> "Searches":
        """Return these `lanes` (cell, lane) of each cell."""
        return Searches._make(x[np.arange(len(x))[:, None], lanes] for x in self)


def _narrow_enough(root: Floats) -> Floats:
    return root / np.maximum(np.linalg.norm(root, axis=-1, keepdims=True) / _WIDEST, 1)


def evolve(cost: Cost, searches: Searches, is_open: Bools, rng: np.random.Generator) -> None:
    """Take the searches that are open one generation further, in place.

    All the cells share each call of `cost`, so a few others may move on too.
    """
    lanes = np.argsort(~is_open, kind="stable")[:, : is_open.sum(axis=1).max()]
    for whole, part in zip(searches, _evolved(cost, searches.taken(lanes), rng), strict=True):
        whole[np.arange(len(lanes))[:, None], lanes] = part


def _evolved(cost: Cost, old: Searches, rng: np.random.Generator) -> Searches:
    """Return the searches one generation later."""
    directions = old.root.shape[-1]
    normal = rng.standard_normal((generation_size(directions) // 2, directions))
    normal = np.vstack([normal, -normal])
    points = old.mean[..., None, :] + normal @ old.root.swapaxes(-2, -1)
    points = np.concatenate([points, old.guess[..., None, :]], axis=-2)
    costs = cost(points)
    drawn, least = costs[..., :-1], costs.min(axis=-1)
    best = np.take_along_axis(points, costs.argmin(axis=-1)[..., None, None], axis=-2)[..., 0, :]

    # Those that tie share a weight, so a search on a plateau stays as it is.
    from scipy import stats  # which is slow to import

    ranks = stats.rankdata(drawn, axis=-1)
    weights = np.maximum(np.log((len(normal) + 2) / 2 / ranks), 0) * (ranks < len(normal))
    weights /= weights.sum(axis=-1, keepdims=True)
    scatter = (weights[..., None, :] * normal.T) @ normal
    root = old.root @ np.linalg.cholesky((1 - _KEPT) * scatter + _KEPT * np.eye(directions))
    # A search whose mean moves far is on a slope, and must not narrow before it has come down.
    shift = weights @ normal
    root *= np.maximum(_ON_A_SLOPE * np.linalg.norm(shift, axis=-1), 1)[..., None, None]

    step, floor, misfit = _quadratic(normal, drawn)
    mean, guess = (old.mean + (old.root @ x[..., None])[..., 0] for x in (shift, step))
    spread = np.nan_to_num(np.median(drawn, axis=-1) - drawn.min(axis=-1), nan=np.inf)
    best, least = (
        np.where((least < old.least)[..., None], best, old.best),
        np.fmin(least, old.least),
    )
    behind = np.nan_to_num(drawn.min(axis=-1) - least)  # the best point, where it then goes on from
    mean = np.where((behind > spread)[..., None], best, mean)
    doubt = np.fmin(spread + behind, misfit + np.abs(least - floor))
    return Searches(mean, _narrow_enough(root), guess, best, least, spread, doubt)


def _quadratic(normal: Floats, costs: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit a quadratic to the `costs` (cell, lane, candidate) at the points `normal`.

    Return where it is least within reach, its value there, and how far it misses the costs. The
    last two are NaN unless all the costs are finite.
    """
    count, size = normal.shape
    rows, columns = np.triu_indices(size)
    terms = np.hstack([np.ones((count, 1)), normal, normal[:, rows] * normal[:, columns]])
    lowest = costs.min(axis=-1)
    rises = costs - lowest[..., None]
    fitted = np.where(np.isfinite(rises), rises, 0) @ np.linalg.pinv(terms).T
    half = np.zeros((*lowest.shape, size, size))
    half[..., rows, columns] = fitted[..., size + 1 :]
    bends, axes = np.linalg.eigh(np.nan_to_num(half + half.swapaxes(-2, -1)))
    slopes = (fitted[..., None, 1 : size + 1] @ axes)[..., 0, :]
    moves = np.nan_to_num(-slopes / np.maximum(bends, np.abs(slopes) / _REACH))
    floor = lowest + fitted[..., 0] + (moves * (slopes + bends * moves / 2)).sum(axis=-1)
    return (axes @ moves[..., None])[..., 0], floor, (rises - fitted @ terms.T).std(axis=-1)
