"""The growth rate along one orbit: choose the method that suits the orbit and the forcing.

The batches are `linearised`: their uninfected rows follow a disease-free orbit, and their infected
rows hold an infinitely small infection. `x` (row, cell) is their state at t0. A *cell* is one
setting of the numbers, and a *group* is the cells that share a step h and a forcing. h = 0 means
continuous time, which is solved in *intervals* that then count as steps.

The orbit's `Fate` says whether it is an equilibrium (STILL), REPEATS with the forcing, WANDERS on a
cycle of its own or in chaos, or ESCAPES. A *phase* is a time within the forcing's period.
`phases(batch)` is 0 for a group whose steps soon meet the same phases again, so that one run is
exact. Otherwise it is how many evenly spaced phases to start runs from, in each of the three SETS.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.keys import WHOLE
from ...memory import FLOATS_AT_ONCE
from ...systems.equations import Equations
from ..disease_free.settling import Fate
from ..disease_free.sharing import Search, free_systems, settled_again
from ..forcing import intervals
from ..forcing.sampling import SETS, Sampling, common_period, phases, sampling
from ..vectors import apart, put
from .averages import DRIFT, Average, is_memoryless, over_run
from .quadrature import by_quadrature
from .whole_periods import by_eigenvalues, is_a_matrix, over_periods
from .windows import by_windows

_WANDERING_STEPS = 2**10  # in a window, at least: a state in a longer trough would underflow
_BY_QUADRATURE = -1  # in place of a count of phases
_WITH_DELAYS = 2.0**-27  # 1e-8 of a rate: by how much the last halving of the interval may move it
_OF_DATA_ERROR = 2.0**-10  # or by this share of the far larger error of a mean over data
_MOST_FAILURES = 2  # halvings without a rate
_OTHER_START = 0.9  # of the uninfected states: a second start, to see how much the first matters


@dataclass(frozen=True)
class Measure:
    """Takes the growth rate of `linearised` cells, given what is known of the orbit they are on."""

    equations: Equations  # those that were linearised
    search: Search
    fate: Fate  # of the orbit
    is_isolated: bool  # whether all nearby starts come to the orbit
    halvings: int = 0  # how often the interval has been halved, with a delay at h = 0

    def __call__(self, batch: Batch, x: Floats) -> Average:
        """Return the rate from `x` (row, cell), for cells that all have h = 0 or all have h > 0."""
        if self.fate == Fate.STILL and not batch.waves and is_a_matrix(batch):
            return by_eigenvalues(batch, x)
        if not batch.h.all():
            batch = intervals.along(batch, x, self.search.t_end)
            return (
                self._with_delays(batch, x) if batch.equations.delays else self._discrete(batch, x)
            )
        # RK4's own error can move an orbit that nothing pulls back, and `_at_a_new_step` allows for
        # that.
        may_drift = batch.scheme == "rk4" and not self.is_isolated
        return self._at_a_new_step(batch, x, halvings=0) if may_drift else self._discrete(batch, x)

    def _with_delays(self, batch: Batch, x: Floats) -> Average:
        """Return the rate at h = 0 with a delay, by halving the interval until the rate settles.

        The change that the last halving made is added to the error. The rate is NaN unless the last
        two intervals both gave one.
        """
        result, is_open = Average.missing(x), np.full(len(batch), True)
        # One over the run's span of time gives the tolerance a scale where the rate is near 0.
        slowest = 1 / batch.by_cell(batch.shared[WHOLE]) + np.zeros(len(batch))
        for halvings, (cells, part) in enumerate(intervals.ever_finer(batch, is_open)):
            found = self._at_a_new_step(part, x[:, cells], halvings)
            change = apart(found.rate, result.rate[cells])
            noise = found.error * (1 if batch.periodic else _OF_DATA_ERROR)
            is_close = change <= np.maximum(
                _WITH_DELAYS * (np.abs(found.rate) + slowest[cells]), noise
            )
            put(
                result,
                cells,
                Average(found.rate, found.error + change, found.is_converged & is_close, found.x),
            )
            is_open[cells] = ~is_close & ~(np.isnan(found.rate) & (halvings >= _MOST_FAILURES))
        result.rate[np.isnan(result.error)] = np.nan
        return result

    def _at_a_new_step(self, batch: Batch, x: Floats, halvings: int) -> Average:
        """Return the rate for cells whose step may differ from that at which `x` was found.

        An orbit that repeats with the forcing is first settled again at this step, and any drift
        that RK4 gives it is allowed for in the error. `halvings` is how often the interval has been
        halved.
        """
        measure = replace(self, halvings=halvings)
        if self.fate != Fate.REPEATS or not batch.periodic:
            return measure._discrete(batch, x)
        moved, drift = settled_again(self._unlinearised(batch), x, self.is_isolated)
        found = measure._discrete(batch.with_numbers({DRIFT: drift}), moved)
        rows = batch.equations.uninfected_rows
        found.x[rows] = np.where(drift > 0, x[rows], found.x[rows])
        return found

    def _unlinearised(self, batch: Batch) -> Batch:
        """Return the same cells under the model's own equations again."""
        return replace(
            batch, equations=replace(self.equations, is_solved=batch.equations.is_solved)
        )

    def _discrete(self, batch: Batch, x: Floats) -> Average:
        """Return the rate at h > 0, or over intervals, by the method that suits the forcing."""
        if not batch.periodic:
            return _in_parts(self._without_period, batch, x, runs=1)
        counts = phases(batch)
        if self._depends_on_phase_alone(batch):
            counts[(counts > 0) & (common_period(batch) > 0)] = _BY_QUADRATURE

        def compute(part: Batch, index: Ints) -> Average:
            """Return the rate of the cells `index`, which all have the same count of phases."""
            own = x if len(part) == len(batch) else x[:, index]
            count = counts[batch.group[index[0]]]
            if count == _BY_QUADRATURE:
                return by_quadrature(part, own)
            if count == 0:
                return _in_parts(self._exact, part, own, runs=1)
            return _in_parts(self._sampled, part, own, runs=len(SETS) * count)

        return batch.split(batch.by_cell(counts), compute)

    def _depends_on_phase_alone(self, batch: Batch) -> bool:
        """Say whether the infection's growth in a step depends only on that step's phase.

        That needs one infected element at an equilibrium, with no delay and no pulse, and a step
        that reads the forcing at one time only.
        """
        is_plain = (
            batch.scheme in ("map", "euler") and batch.equations.is_exact and not batch.pulses
        )
        return self.fate == Fate.STILL and is_memoryless(batch) and is_plain

    def _exact(self, batch: Batch, x: Floats) -> Average:
        """Return the rate where the steps repeat their phases, so that one run meets them all.

        It is taken over whole periods. Cells in which that does not converge get a long average
        instead.
        """
        if self.fate == Fate.WANDERS:
            return self._wandering(batch, x)
        result = over_periods(batch, x, is_still=self.fate == Fate.STILL)
        rest = np.flatnonzero(~result.is_converged & ~np.isnan(result.rate))
        if len(rest):
            put(result, rest, self._wandering(batch.take(rest), result.x[:, rest]))
        return result

    def _wandering(self, batch: Batch, x: Floats) -> Average:
        """Return the rate on an orbit that does not repeat with the forcing, from one long run."""
        plan = sampling(batch, count=0)
        plan = self._long_enough(plan._replace(steps=4 * plan.steps))
        return by_windows(batch, x[:, None], plan, is_settled=False)

    def _long_enough(self, plan: Sampling) -> Sampling:
        """Return `plan`, with more `steps` in its first window of averaging if the orbit WANDERS.

        On a cycle of the orbit's own, the rate can stay constant through a long trough, and a short
        window would take that for convergence.
        """
        if self.fate != Fate.WANDERS:
            return plan
        return plan._replace(steps=np.maximum(plan.steps, _WANDERING_STEPS * 2**self.halvings))

    def _sampled(self, batch: Batch, x: Floats) -> Average:
        """Return the rate as a mean over runs that start at evenly spaced phases of the forcing."""
        plan = self._long_enough(sampling(batch, int(phases(batch)[0])))
        starts = np.tile(x, len(plan.runs))
        if self.fate == Fate.REPEATS:
            shifted = self._unlinearised(batch).shifted(plan.runs)
            starts = settled_again(shifted, starts, self.is_isolated).x
        starts = starts.reshape(len(x), -1, len(batch))
        return by_windows(batch, starts, plan, is_settled=self.fate >= Fate.REPEATS)

    def _without_period(self, batch: Batch, x: Floats) -> Average:
        """Return the rate under forcing that has no period, as a mean over the run to `t_end`.

        If that forcing moves the disease-free state too, and the user gave no start, the rate is
        also taken from a second start. The difference is added to the error.
        """
        assert self.search.t_end is not None
        found = over_run(batch, x, self.search.t_end)
        if self.search.given_start or free_systems(self._unlinearised(batch))[0].periodic:
            return found
        other = x.copy()  # slow states remember a past of which the data say nothing
        other[batch.equations.uninfected_rows] *= _OTHER_START
        rate = over_run(batch, other, self.search.t_end).rate
        return found._replace(error=found.error + apart(found.rate, rate))


def _in_parts(
    average: Callable[[Batch, Floats], Average], batch: Batch, x: Floats, runs: int
) -> Average:
    """Return `average(cells, x)` for all the cells, taking as many at a time as fit in memory.

    `runs` is how many runs `average` makes for each cell.
    """
    rows = 2 * batch.equations.size + len(batch.equations.rings) * batch.depth + 8
    most = max(1, FLOATS_AT_ONCE // (runs * rows))
    return batch.split(label=0, compute=lambda part, index: average(part, x[:, index]), most=most)
