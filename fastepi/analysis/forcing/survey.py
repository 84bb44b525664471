"""What a wave does between the times at which the steps read it."""

import functools
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...batch.keys import T0
from ...parameters.terms import Term, Wave

# How many times a Function is read. A million take about 10 ms, which a sweep of its arguments
# cannot afford for each of them.
_SAMPLES, _SWEPT_SAMPLES = 2**20, 2**16
_STANDS_OUT = 4  # a jump is this many times the changes two samples away
_NOISE = 1e-9  # of a wave's range: a smaller jump is rounding
_MOST_JUMPS = 2**14  # that are located; any others are left to the cuts
_BISECTIONS = 48  # take a jump from between two samples to between two floats
_FIRST_PIECES = 16  # of a period, before any is halved
_RESOLVED = 1e-8  # of a wave's whole integral: Simpson's error on a piece that needs no cut


class Survey(NamedTuple):
    """A wave over one period, or over the run if it has none."""

    low: float
    high: float
    jumps: Floats  # for each, the first time after it
    cuts: Floats  # between these and the jumps, a parabola follows the wave


def survey(batch: Batch, term: Term, group: int, t_end: float | None) -> Survey:
    """Return the range, the jumps and the peaks of one group's wave, found by sampling it."""
    assert term.wave is not None
    shape = tuple(float(x) for x in batch.shape(term, group))
    first = float(batch.of_group(T0, group))
    period = term.wave.period(shape)
    last = t_end if period is None else first + float(period)
    is_swept = any(np.ndim(x) for x in batch.shape(term))
    return _survey(term.wave, shape, first, last, _SWEPT_SAMPLES if is_swept else _SAMPLES)


@functools.lru_cache(maxsize=1024)  # each chunk of a call, and each trial of a root, asks again
def _survey(wave: Wave, shape: tuple[float, ...], first: float, last: float, count: int) -> Survey:
    """Survey a wave from its values at `count` even intervals from `first` to `last`."""
    t = np.linspace(first, last, count + 1)
    values = wave(t, shape)
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    changes = np.diff(values)
    before_jump = _jumps(np.abs(changes), high - low)
    jumps = _located(wave, shape, t[before_jump], t[before_jump + 1])
    changes[before_jump] = 0
    size = float(np.abs(values[:-1]).mean())
    cuts = t[_cuts(np.append(0, changes.cumsum()), size)]
    return Survey(low, high, jumps, cuts)


def _jumps(changes: Floats, swing: float) -> Ints:
    """Return the indices of the changes that stand out from those nearby. `swing` is the range."""
    padded = np.pad(changes, 2)
    around = np.maximum(padded[:-4], padded[4:])
    return np.flatnonzero(changes > _STANDS_OUT * around + _NOISE * swing)[:_MOST_JUMPS]


def _located(wave: Wave, shape: tuple[float, ...], left: Floats, right: Floats) -> Floats:
    """Return the first time after each jump, by bisecting from between `left` and `right`."""
    if not len(left):
        return right
    at_left, at_right = wave(left, shape), wave(right, shape)
    for _ in range(_BISECTIONS):
        middle = (left + right) / 2
        value = wave(middle, shape)
        has_jumped = np.abs(value - at_right) < np.abs(value - at_left)
        left = np.where(has_jumped, left, middle)
        right = np.where(has_jumped, middle, right)
    return right


def _cuts(values: Floats, size: float) -> Ints:
    """Return the indices at which to cut the samples, so that Simpson's rule fits each piece.

    Each piece on which it misses the integral of the samples is halved.
    """
    count = len(values) - 1
    integral = np.append(0, np.cumsum(values[1:] + values[:-1]) / 2)
    width = count // _FIRST_PIECES
    starts = np.arange(0, count, width)
    cuts = [starts]
    while len(starts) and width > 2:
        middles, ends = starts + width // 2, starts + width
        simpson = width * (values[starts] + 4 * values[middles] + values[ends]) / 6
        rough = np.abs(simpson - (integral[ends] - integral[starts])) > _RESOLVED * size * count
        cuts.append(middles[rough])
        starts = np.concatenate([starts[rough], middles[rough]])
        width //= 2
    return np.concatenate(cuts)


def surveys(batch: Batch, term: Term, t_end: float | None) -> tuple[list[Survey], Ints]:
    """Return a survey for each distinct shape of the wave, and which one each group has."""
    shape = [np.broadcast_to(x, batch.groups) for x in (0.0, *batch.shape(term))]
    first, inverse = unique_rows(shape)
    return [survey(batch, term, group, t_end) for group in first], inverse


def wave_bounds(batch: Batch, term: Term, t_end: float | None) -> Floats:
    """Return the least and the greatest value of a wave, as an array of (2, group)."""
    assert term.wave is not None
    if (bounds := term.wave.bounds(batch.shape(term))) is not None:
        return np.array([np.broadcast_to(x, batch.groups) for x in bounds])
    found, which = surveys(batch, term, t_end)
    return np.array([(x.low, x.high) for x in found])[which].T
