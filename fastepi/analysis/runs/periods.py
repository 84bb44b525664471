"""After how many samples a run repeats itself. Each element is measured in its own units.

An *element* is one row of the state, and its `scale` (element, cell) is its typical size. `ranges`
has its least and greatest values in the last two quarters of the run. A *lag* is a number of
samples.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from .ranges import UNDERFLOW, Quarters

_SAME = 1e-7  # the relative distance within which samples repeat
_DISTINCT = 1e-5  # how much better a period must fit than any shorter lag
_EXACT = 1e-11  # no fit counts as better than this, which rounding alone can reach
_LONGEST = 1024  # lags; the search's cost grows with their square
_DYING = 1e-7  # of its scale: an element that falls below this no longer has to repeat
_DEAD = 1e-13  # of its scale: only rounding is left, which need not fall
_STILL_TO_GO = 1e-5  # the relative distance from its orbit at which a run counts as on it
_ROUNDING = 1e-15  # the relative drift that rounding can cause in one step


class Fit(NamedTuple):
    """How well each cell's samples repeat."""

    period: Ints  # in samples; 0 if there is none
    drift: Floats  # how far the samples move in one period, relative to their size
    mismatch: Floats  # the distance left by the lag that fits best


def fit_period(samples: Floats, scale: Floats, ranges: Quarters) -> Fit:
    """Return the least lag after which each cell's samples (element, cell, sample) repeat.

    Where a shorter lag nearly fits too, the orbit is still settling, and has shown no period.
    """
    _, cells, count = samples.shape
    unit = _units(samples, scale, ranges)
    fit = Fit(np.zeros(cells, dtype=np.int64), np.zeros(cells), np.full(cells, np.inf))
    active = np.arange(cells)
    for lag in range(1, min(count // 2, _LONGEST) + 1):
        distance = _distance(samples, unit, active, lag)
        fits = distance <= _SAME
        distinct = _DISTINCT * fit.mismatch[active] > np.maximum(distance, _EXACT)
        fit.period[active[fits & distinct]] = lag
        fit.drift[active] = distance / ((count - 1) // lag)
        fit.mismatch[active] = np.minimum(fit.mismatch[active], distance)
        active = active[~fits]
        if not len(active):
            break
    return fit


def _distance(samples: Floats, unit: Floats, cells: Ints, lag: int) -> Floats:
    """Return for each of these cells how far its samples are from repeating after `lag`.

    That is the greatest difference, in `unit` (element, cell), between a sample and its counterpart
    among the first `lag`. The last sample is tried first. If it alone is far off, its difference is
    returned, since the rest can change no verdict.
    """
    counterpart = np.arange(samples.shape[2]) % lag
    last = np.abs(samples[:, cells, -1] - samples[:, cells, counterpart[-1]])
    distance = (last / unit[:, cells]).max(axis=0)
    close = distance <= _SAME / _DISTINCT
    x = samples[:, cells[close]]
    worst = np.abs(x - x[..., counterpart]).max(axis=2)
    distance[close] = (worst / unit[:, cells[close]]).max(axis=0)
    return distance


def _units(samples: Floats, scale: Floats, ranges: Quarters) -> Floats:
    """Return the unit (element, cell) in which differences between samples are measured.

    It is the samples' greatest magnitude. For an element that is dying out it is its `scale`, so
    that its steady fall does not hide a period.
    """
    half = samples.shape[2] // 2
    sizes = np.abs(samples)
    early = sizes[..., :half].max(axis=2)
    late = sizes[..., half:].max(axis=2)
    size = np.maximum(early, late)
    rising = (late > 2 * early) | (sizes[..., -half:] > sizes[..., :half]).all(axis=2)
    # The samples may be a short arc of a spiral, on which a dying element rises.
    spirals_in = ranges.fourth.size < np.minimum(ranges.third.size, _DYING * scale)
    dying = (size < _DYING * scale) & ((late < early) | spirals_in)
    dead = (size < _DEAD * scale) & ~rising
    return np.where(dying | dead | (size < UNDERFLOW), scale, size)


def is_still_creeping(drift: Floats, log_multiplier: Floats, steps: Ints) -> Bools:
    """Say where a run that seems to repeat is still far from its cycle.

    A slow orbit moves only by `drift` in a period, but has far to go: about drift / (1 -
    multiplier). A drift that the rounding of the period's `steps` could cause does not count.
    """
    return drift > np.maximum(_STILL_TO_GO * np.abs(np.expm1(log_multiplier)), _ROUNDING * steps)
