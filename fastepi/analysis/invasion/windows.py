"""The growth rate as a weighted Birkhoff average, which serves on any orbit."""

import numpy as np

from ..._types import Bools, Floats
from ...batch.batch import Batch
from ..forcing.sampling import Sampling
from ..vectors import apart, total
from .averages import Average, forgets, has_left_floats, noise, shortest_window, tolerance
from .subsystem import Invasion

_SAMPLED_BUDGET, _BUDGET = 2**12, 2**16  # steps of a run: one of many phases, or alone
_PATIENCE = 32  # times the budget, for an average that promises to converge
_REMEMBERED = 5  # windows


def by_windows(batch: Batch, x: Floats, plan: Sampling, is_settled: bool) -> Average:
    """Windows of doubling length, until each cell's answer stands still.

    `x` is (row, run, cell), with a run for each of the plan's shifts.
    """
    sets, count, _ = plan.shifts.shape
    runs = batch.shifted(plan.runs)
    run = Invasion(runs, x.reshape(len(x), -1), is_weighted=True)
    lane_of = np.arange(len(runs)).reshape(sets, count, len(batch))
    steps = np.tile(np.maximum(plan.steps, shortest_window(batch)), sets * count)
    begin = np.zeros_like(steps)
    needed = 2 if is_settled and forgets(batch) else 3
    budget = _SAMPLED_BUDGET if count > 1 else _BUDGET

    result = Average.missing(x[:, 0])
    active = np.arange(len(batch))
    history = np.empty((0, len(batch)))
    while len(active):
        lanes = lane_of[..., active]
        run.open_window(steps * runs.h)
        run.lanes.advance(begin, begin + steps, lanes.ravel())
        by_set = total(run.weighted_rate()[lanes].swapaxes(0, 1)) / count
        history = np.vstack([history[1 - _REMEMBERED :], total(by_set) / sets])
        begin, steps = begin + steps, 2 * steps
        if len(history) >= needed:
            spread = apart(by_set.max(axis=0), by_set.min(axis=0))
            floor = noise(batch, active, history[-1])
            verdict = _Verdict(history, spread, floor)
            result.rate[active] = verdict.rate()
            result.error[active] = verdict.error()
            result.is_converged[active] = verdict.is_converged
            goes_on = ~verdict.is_done(begin[batch.group[active]] / budget)
            active, history = active[goes_on], history[:, goes_on]
    if not is_settled:
        result.rate[has_left_floats(batch, x[:, 0], run.state["x"][:, : len(batch)])] = np.nan
    return result


class _Verdict:
    """On the last windows' estimates (window, cell). `spread` is between the sets of phases."""

    def __init__(self, history: Floats, spread: Floats, floor: Floats) -> None:
        self.history = history
        self.spread = spread
        self.floor = floor
        self.changes = apart(history[1:], history[:-1])
        last = self.changes[-1]
        is_slowing = len(self.changes) < 2 or (last <= floor) | (last <= self.changes[-2] / 4)
        self.is_converged = (np.maximum(last, spread) <= tolerance(floor)) & is_slowing
        rises = history[1:] > history[:-1]
        self.goes_one_way = (rises == rises[-1]).all(axis=0) & (
            last > tolerance(floor) + 2 * spread
        )

    def rate(self) -> Floats:
        keeps_pace = (self.changes[1:] >= 0.9 * self.changes[:-1]).all(axis=0)
        runs_away = self.goes_one_way & keeps_pace & ~self.is_converged
        return np.where(runs_away, np.nan, self.history[-1])

    def error(self) -> Floats:
        change = np.where(self.is_converged, self.changes[-1], self.changes[-3:].max(axis=0))
        return 2 * (change + self.spread) + self.floor

    def is_done(self, spent: Floats) -> Bools:
        """A slow transient or cycle is worth waiting for. Chaos, whose error goes as 1/sqrt(n),
        is not. `spent` is the share of the budget that is used."""
        is_closing = self.changes[-1] < self.changes[-3:].max(axis=0) / 100
        promises = self.goes_one_way | (is_closing & (self.spread <= tolerance(self.floor)))
        is_spent = (len(self.history) == _REMEMBERED) & (spent >= np.where(promises, _PATIENCE, 1))
        return self.is_converged | is_spent | ~(self.history[-1] < np.inf)
