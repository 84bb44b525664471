"""The least cost over the whole of the ranges, with no guess.

An even sample shows where to begin. One wide search starts from its best points together, and
several narrow ones from those that are the best of their neighbourhoods (Törn and Viitanen 1994).
A search is dropped once it has joined a better one, or cannot catch up with it. The words are those
of evolution.py.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Reals
from ..tolerances import EPSILON
from .evolution import MOST_GENERATIONS, Cost, Searches, evolve, generation_size

_SAMPLE = 8  # generations' worth of points
_MOST_ELITE = 128  # of those points, the best are compared with each other
_LANES = 8  # in each cell, at first
_HOPE = 8  # times its spread: how far a search's cost may yet fall
_DIGITS = 1e-10  # of the cost, or of its spread over the best of the sample if that is less


class Minimum(NamedTuple):
    """What the search has found in each cell."""

    search: Searches  # the best first
    has_converged: Bools  # that one
    is_flat: Bools  # the cost was the same at every point of the sample


def minimum(
    cost: Cost, cells: int, size: int, rng: np.random.Generator, tolerance: float, margin: float
) -> Minimum:
    """Return each cell's least cost over `size` numbers, to 10 digits or within the `tolerance`.

    Other minima are followed up too, if they may come within the `margin` of that.
    """
    from scipy.stats import qmc  # which is slow to import

    sample = qmc.Halton(size, rng=rng).random(_SAMPLE * generation_size(size))
    sample = np.arcsin(np.sqrt(sample)) * 2 / np.pi
    costs = cost(sample + np.zeros((cells, 1, 1)))
    order = np.argsort(costs, kind="stable")[:, : min(generation_size(size) // 2, _MOST_ELITE)]
    costs, elite = np.sort(costs), sample[order]

    # Each of the best points has a neighbourhood that reaches to the nearest better one.
    apart = np.linalg.norm(elite[:, :, None] - elite[:, None], axis=-1)
    apart = np.where(np.tri(order.shape[1], k=-1, dtype=bool), apart, np.inf).min(axis=-1)
    apart[np.isinf(costs[:, : order.shape[1]])] = 0
    starts = np.take_along_axis(elite, np.argsort(-apart)[:, : _LANES - 1, None], axis=1)
    starts = np.hstack([elite.mean(axis=1, keepdims=True), starts])
    widths = np.full(starts.shape, len(sample) ** (-1 / size) / 2)
    widths[:, 0] = elite.std(axis=1)
    searches = Searches.at(starts, widths[..., None] * np.eye(size))

    scale = np.nan_to_num(costs - costs[:, :1], posinf=0)[:, : order.shape[1]].max(axis=1)
    found = descended(cost, searches, rng, scale[:, None], tolerance, margin)
    return Minimum(
        *found, is_flat=(costs[:, 0] == costs[:, -1]) & (found[0].least[:, 0] == costs[:, 0])
    )


def descended(
    cost: Cost,
    searches: Searches,
    rng: np.random.Generator,
    scale: Reals,
    tolerance: float,
    margin: float,
) -> tuple[Searches, Bools]:
    """Evolve the searches, and return them with the best first, and whether that has converged.

    `scale` is how much the cost varies among the better parts of the ranges.
    """
    is_open = np.full(searches.least.shape, True)
    for _ in range(MOST_GENERATIONS):
        evolve(cost, searches, is_open, rng)
        order = np.argsort(searches.least, kind="stable")
        searches, is_open = searches.taken(order), np.take_along_axis(is_open, order, axis=1)
        size = np.abs(searches.least)
        allowed = _DIGITS * np.clip(size, _DIGITS * scale, scale) + 16 * EPSILON * size
        is_done = searches.has_converged(np.maximum(allowed, tolerance))
        is_open &= searches.least - _HOPE * searches.spread <= searches.least[:, :1] + margin
        is_open[:, 0] = True
        if not (is_open := is_open & ~is_done & ~_has_joined(searches) & (size < np.inf)).any():
            break
    return searches, is_done[:, 0] & (size[:, 0] < np.inf)


def _has_joined(searches: Searches) -> Bools:
    """Say for each lane whether it and an earlier one each have the other's mean within reach."""
    mean, size = searches.mean, searches.mean.shape[-1]
    gaps = (mean[:, None] - mean[:, :, None]) @ np.linalg.pinv(searches.root).swapaxes(-2, -1)
    is_near = (gaps**2).sum(axis=-1) < size
    return np.asarray(np.tril(is_near & is_near.swapaxes(1, 2), k=-1).any(axis=-1))
