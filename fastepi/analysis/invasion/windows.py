"""The growth rate as a weighted Birkhoff average, which serves on any orbit.

That is a mean over a *window* of steps, with weights that fall smoothly to 0 at both ends. A *cell*
is one setting of the numbers. It may have several *runs*, which start at different phases of the
forcing. They come in *sets* of evenly spaced phases, and the sets' disagreement is part of the
error.
"""

import numpy as np

from ..._types import Bools, Floats
from ...batch.batch import Batch
from ..forcing.sampling import Sampling
from ..vectors import apart, put, total
from .averages import Average, has_left_floats, is_memoryless, noise, shortest_window, tolerance
from .subsystem import Invasion

_SAMPLED_BUDGET, _BUDGET = 2**12, 2**16  # steps of a run: if a set has many runs, and if it has one
_PATIENCE = 32  # times the budget, for an average that promises to converge
_REMEMBERED = 5  # windows whose estimates are kept
# Each of these is a share of an earlier change from one window to the next.
_SLOWING = 1 / 4  # a mean that has converged changes by less, where a drift as 1/n only halves
_KEEPS_PACE = 0.9  # a rate that keeps changing by more, and all one way, has no limit
_CLOSING = 0.01  # a change that has fallen to this promises to converge


def by_windows(batch: Batch, x: Floats, plan: Sampling, is_settled: bool) -> Average:
    """Return each cell's growth rate, from windows of doubling length until the mean settles.

    `batch` is `linearised`, and `x` is (row, run, cell). `plan` has the runs' starting times, as
    `shifts` (set, phase, group), and the `steps` of the first window. `is_settled` says that `x` is
    on an orbit that repeats with the forcing. Otherwise the rate is NaN where an uninfected state
    underflows or overflows.
    """
    sets, count, _ = plan.shifts.shape
    runs = batch.shifted(plan.runs)
    run = Invasion(runs, x.reshape(len(x), -1), is_weighted=True)
    lane_of = np.arange(len(runs)).reshape(sets, count, len(batch))
    steps = np.tile(np.maximum(plan.steps, shortest_window(batch)), sets * count)
    begin = np.zeros_like(steps)
    needed = 2 if is_settled and is_memoryless(batch) else 3  # windows before the first verdict
    budget = _SAMPLED_BUDGET if count > 1 else _BUDGET

    result = Average.missing(x[:, 0])
    active = np.arange(len(batch))
    estimates = np.empty((0, len(batch)))
    while len(active):
        lanes = lane_of[..., active]
        run.open_window(steps * runs.h)
        run.lanes.advance(begin, begin + steps, lanes.ravel())
        by_set = total(run.weighted_rate()[lanes].swapaxes(0, 1)) / count
        estimates = np.vstack([estimates[1 - _REMEMBERED :], total(by_set) / sets])
        begin, steps = begin + steps, 2 * steps
        if len(estimates) >= needed:
            spread = apart(by_set.max(axis=0), by_set.min(axis=0))
            floor = noise(batch, active, estimates[-1])
            spent = begin[batch.group[active]] / budget
            *found, is_done = _verdict(estimates, spread, floor, spent)
            put((result.rate, result.error, result.is_converged), active, found)
            active, estimates = active[~is_done], estimates[:, ~is_done]
    if not is_settled:
        result.rate[has_left_floats(batch, x[:, 0], run.state["x"][:, : len(batch)])] = np.nan
    return result


def _verdict(
    estimates: Floats, spread: Floats, floor: Floats, spent: Floats
) -> tuple[Floats, Floats, Bools, Bools]:
    """Return each cell's rate, its error, whether it has converged, and whether to stop.

    `estimates` (window, cell) are the rates of the last few windows. `spread` is how far the sets
    of phases disagree, `floor` the noise of rounding, and `spent` the share of the budget of steps
    that is used. The rate is the last estimate, or NaN if the estimates keep moving one way without
    slowing.
    """
    changes = apart(estimates[1:], estimates[:-1])
    last, recent = changes[-1], changes[-3:].max(axis=0)
    is_slowing = len(changes) < 2 or (last <= floor) | (last <= _SLOWING * changes[-2])
    is_converged = (np.maximum(last, spread) <= tolerance(floor)) & is_slowing
    error = 2 * (np.where(is_converged, last, recent) + spread) + floor

    rises = estimates[1:] > estimates[:-1]
    goes_one_way = (rises == rises[-1]).all(axis=0) & (last > tolerance(floor) + 2 * spread)
    keeps_pace = (changes[1:] >= _KEEPS_PACE * changes[:-1]).all(axis=0)
    rate = np.where(goes_one_way & keeps_pace & ~is_converged, np.nan, estimates[-1])

    # A slow transient or cycle is worth waiting for. Chaos, whose error goes as 1/sqrt(n), is not.
    promises = goes_one_way | ((last < _CLOSING * recent) & (spread <= tolerance(floor)))
    is_spent = (len(estimates) == _REMEMBERED) & (spent >= np.where(promises, _PATIENCE, 1))
    return rate, error, is_converged, is_converged | is_spent | ~(estimates[-1] < np.inf)
