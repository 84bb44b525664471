"""A function of time as polynomials, piece by piece: what the solver reads of it.

A user's function is read at many times. It is cut at each jump and corner that those show, and the
pieces are then halved until a polynomial fits each (Pachón, Platte and Trefethen 2010).
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._types import Floats

Read: TypeAlias = Callable[[Floats], Floats]  # a function's values at a flat array of times

DEGREE = 8
_FITS = 2.0**-38  # of a piece's greatest value; 4e-12
_NOISE = 2.0**-48  # of the function's greatest value, and of a time: what rounding can explain
_NOTHING = 2.0**-200  # of that greatest value: 1e-60, below which a tail is not followed
_HELPS = 8  # a piece's miss falls by far more than this when it is halved, unless it is noise
_ROUGH = 2.0**-21  # single precision: as near as a function with noise of its own can be fitted
_MOST_PIECES = 2**16  # that are halved at once
_STANDS_OUT = 4  # a corner bends this many times as much as the function does three readings away
_ZOOM, _ZOOMS = np.linspace(0, 1, 33), 11  # each narrows a corner's place to a sixteenth


class Fitted(NamedTuple):
    """What reading a function over a stretch of time has shown."""

    edges: Floats  # between which a polynomial of `DEGREE` follows it
    low: float
    high: float
    is_found: bool  # False if it changes too often to be followed


def polynomials(read: Read, left: Floats, right: Floats, degree: int) -> Floats:
    """Return the coefficients (..., power) of each piece, in the time since its `left` end."""
    nodes = (1 + chebyshev.chebpts1(degree + 1)) / 2
    width = np.where((right > left) & (right - left < np.inf), right - left, 1)[..., None]
    t = np.where((right > left)[..., None], left[..., None] + width * nodes, left[..., None])
    values = (flat := read(t.ravel())).reshape(*flat.shape[:-1], *t.shape)
    # Less the first value, so that a constant piece is exact. No piece affects another's bits.
    to_powers = np.linalg.inv(polynomial.polyvander(nodes, degree))
    found = sum(
        (values - values[..., :1])[..., k, None] * to_powers[:, k] for k in range(degree + 1)
    )
    return found / width ** np.arange(degree + 1) + values[..., :1] * (np.arange(degree + 1) == 0)


def fitted(read: Read, first: float, last: float, readings: int) -> Fitted:
    """Fit a function from `first` to `last`. What passes between two `readings` may be missed."""
    t = np.linspace(first, last, readings + 1)
    values = read(t)
    size, blur = np.abs(values).max(), _NOISE * max(abs(first), abs(last))
    edges = [np.array([first, last]), _corners(read, t, values, _NOISE * size)]
    cuts = np.unique(np.concatenate(edges))
    left, right, is_found = cuts[:-1], cuts[1:], True
    before = np.full(len(left), np.inf)  # by how much each piece's parent was missed
    while len(left):
        found = polynomials(read, left, right, DEGREE)
        inside = (right - left - 2 * blur)[:, None] * np.linspace(0, 1, 2 * DEGREE + 1) + blur
        seen = read(np.clip(left[:, None] + inside, first, last).ravel()).reshape(inside.shape)
        misses = np.abs(polynomial.polyval(inside.T, found.T, tensor=False).T - seen).max(axis=1)
        allowed = _FITS * np.abs(seen).max(axis=1) + _NOTHING * size
        allowed += blur * np.ptp(seen, axis=1) / (right - left)
        starts, ends = np.searchsorted(t, [left + blur, right - blur])
        for k in np.flatnonzero((misses <= allowed) & (ends > starts + 2 * DEGREE)):
            own = slice(starts[k], ends[k])  # a narrow peak shows only in the readings
            misses[k] = np.abs(polynomial.polyval(t[own] - left[k], found[k]) - values[own]).max()

        # A faint tail needs its digits too. Halving helps with that, once it is no longer steep.
        halves = np.sort([np.abs(x).max(axis=1) for x in np.array_split(seen, 2, axis=1)], axis=0)
        is_noise = (
            (misses <= _NOISE * size)
            & (_HELPS * misses > before)
            & (halves[1] < _HELPS * halves[0])
        )
        is_open = (misses > 2 * allowed) & (right - left > 8 * blur) & ~is_noise
        if is_open.sum() > _MOST_PIECES:
            is_found = bool(misses.max() <= _ROUGH * size)
            break
        edges.append(middle := (left + right)[is_open] / 2)
        left, right = np.append(left[is_open], middle), np.append(middle, right[is_open])
        before = np.tile(misses[is_open], 2)
    return Fitted(np.unique(np.concatenate(edges)), values.min(), values.max(), is_found)


def _corners(read: Read, t: Floats, values: Floats, noise: float) -> Floats:
    """Return the first time after each jump or corner that the `values` at the times `t` show."""
    bends = np.pad(np.abs(np.diff(values, 2)), 3)
    own = bends[3:-3]
    stands_out = own > _STANDS_OUT * np.maximum(bends[:-6], bends[6:]) + 2**6 * noise
    places = np.flatnonzero(stands_out & (own >= bends[2:-4]) & (own > bends[4:-2]))
    left, right, rows = t[places], t[places + 2], np.arange(len(places))
    for _ in range(_ZOOMS if len(places) else 0):
        times = left[:, None] + (right - left)[:, None] * _ZOOM
        sharpest = np.abs(np.diff(read(times.ravel()).reshape(times.shape), 2)).argmax(axis=1)
        left, right = times[rows, sharpest], times[rows, sharpest + 2]
    return right
