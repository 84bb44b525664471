"""What every average of the infection's growth shares, and the plainest one: over a run.

The batches here are `linearised`: their uninfected rows follow a disease-free orbit, and their
infected rows hold the *tangent*, an infinitely small infection. A *cell* is one setting of the
numbers, and a *group* is the cells that share a step h and a forcing. States are (row, cell). A
*window* is a stretch of steps over which the growth is averaged.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from ..tolerances import DIFFERENCED, GONE, HUGE, ROUNDING, SETTLED
from ..vectors import apart
from .subsystem import Invasion

DRIFT = "@drift"  # the key of the share by which RK4's error moves a neutral orbit in a period
SHORTEST = 32  # steps in a window, for an infection with a memory


class Average(NamedTuple):
    """Each cell's mean growth rate along one orbit, with its error."""

    rate: Floats  # inf if the infection has no linearisation; NaN if the orbit or the mean is lost
    error: Floats
    is_converged: Bools
    x: Floats  # (row, cell): the best start at t0 for another run

    @staticmethod
    def missing(x: Floats) -> "Average":
        """Return a result with no rates yet, for cells that start at `x`."""
        count = x.shape[1]
        return Average(
            np.full(count, np.nan), np.full(count, np.nan), np.full(count, False), x.copy()
        )


def is_memoryless(batch: Batch) -> bool:
    """Say whether the infection is one element without a delay.

    Its tangent then has no direction to find, so each step's factor is right at once.
    """
    return len(batch.equations.infected_rows) == 1 and not batch.equations.rings


def noise(batch: Batch, cells: Ints | slice, rate: Floats) -> Floats:
    """Return the error that rounding, and any finite differences, leave in these cells' rates.

    `rate` has a value for each of `cells`. Any DRIFT that the cells carry counts as error too.
    """
    h = batch.h[batch.group[cells]]
    drift = batch.per_cell[DRIFT][cells] if DRIFT in batch.per_cell else 0
    # An interval of the solver rounds as much as `steps_within` plain steps.
    of_a_step = (ROUNDING * batch.steps_within if batch.equations.is_exact else DIFFERENCED) + drift
    return of_a_step / h + ROUNDING * np.where(np.isfinite(rate), np.abs(rate), 0)


def tolerance(noise: Floats) -> Floats:
    """Return by how much a rate may still change and count as converged: its noise, and more.

    The margin is to the noise as SETTLED is to ROUNDING.
    """
    return noise * (1 + SETTLED / ROUNDING)


def has_left_floats(batch: Batch, first: Floats, last: Floats) -> Bools:
    """Say for each cell whether an uninfected state has underflowed or overflowed in a run.

    `first` and `last` are the states at the run's two ends. Such a run has lost the disease-free
    orbit, so the growth rate along it is not to be trusted.
    """
    rows = batch.equations.uninfected_rows
    first, last = np.abs(first[rows]), np.abs(last[rows])
    return (((first > GONE) & (last == 0)) | ((first < HUGE) & (last > HUGE))).any(axis=0)


def shortest_window(batch: Batch) -> Ints:
    """Return for each group the fewest steps over which growth can be averaged."""
    if is_memoryless(batch):
        return np.ones(batch.groups, dtype=np.int64)
    return np.maximum(SHORTEST, 2 * batch.longest_delay())


def over_run(batch: Batch, x: Floats, t_end: float) -> Average:
    """Return the plain mean of the growth rate over the second half of a run from `x` to `t_end`.

    Its error comes from comparing it with two other means: that over the third quarter of the run
    alone, and that over the second half with weights that fall smoothly to 0 at both ends.
    """
    end, everyone = batch.steps(t_end), np.arange(len(batch))
    half = end // 2
    late = (half + end) // 2
    to_late, to_end = (late - half) * batch.h, (end - half) * batch.h
    run = Invasion(batch, x, is_weighted=True)
    run.lanes.advance(0, half)
    run.open_window(to_end)
    run.lanes.advance(half, late)
    early = run.log_growth(everyone) / batch.by_cell(to_late)
    run.lanes.advance(late, end)
    rate = run.log_growth(everyone) / batch.by_cell(to_end)

    floor = noise(batch, everyone, rate)
    unsure = np.fmax(apart(rate, early), 2 * apart(rate, run.weighted_rate()))
    return Average(rate, unsure + floor, unsure <= floor, x)
