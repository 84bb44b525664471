"""At h = 0, which is continuous time: the intervals at which an analysis looks at the solution.

In a *solved* batch, one step is the ODE solver's solution over an *interval*, and `batch.h` is that
interval's length. Without a delay the intervals change no value, since the solver takes its own
steps within each. A delay remembers one polynomial of each interval, so its intervals are halved
until two results agree.

A *cell* is one setting of the model's numbers, and a *group* is the cells that share a step, a
forcing and delays. `batch.waves` are the parameters that vary in time, and `equations.lines` the
delays. `t_end` is needed only for forcing without a period.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame, one_step
from ...batch.keys import END, REPEAT, STEP_LIMIT, T0, WHOLE
from ...batch.layout import State
from ...engine.kernel import Update
from ...parameters.lines import Distributed, in_steps
from ...solver.control import TO_ROUNDING
from ..tolerances import HUGE
from .sampling import common_period

_IN_A_PERIOD, _IN_A_RUN, _IN_A_DELAY = 16, 256, 8  # intervals, at least
_TRIAL_STEPS = 20  # of the solver, which show how long its steps are
_ENOUGH = 512  # in a period or a run; a short delay then need not have more than one
_MOST_FINER = 16  # times as many intervals are worth it, to have the delays end on them
_MOST_PARTS = 2**15  # the most intervals that `dividing` tries, to have the delays end on them
_ON_GRID = 1e-9  # of an interval: a time that is so near to its end counts as on it
# What one run may have: intervals, intervals in a delay, and terms of a distributed delay's sums.
MOST_INTERVALS, _MOST_AGES, _MOST_TERMS = 2**22, 2**14, 2**26


def in_continuous_time(batch: Batch) -> Batch:
    """Return the same cells with h = 0."""
    return batch.clocked(0 * batch.h, 0 * batch.h)


def looped(batch: Batch, steps: Ints) -> Batch:
    """Return the cells with the forcing of their first `steps` repeated for ever."""
    return replace(batch, shared={**batch.shared, REPEAT: steps})


def halved(batch: Batch) -> Batch:
    """Return `batch` with each step halved. They stay `looped` if the forcing has no period."""
    finer = batch.clocked(batch.h / 2, batch.h / 2)
    return finer if batch.periodic else looped(finer, 2 * batch.shared[REPEAT])


def span(batch: Batch, t_end: float | None) -> Floats:
    """Return for each group the time that intervals must fill: the common period, or else the run.

    It is the run from t0 to `t_end` if some forcing has no period. It is the longest period if the
    periods have no common one, and 0 without any forcing.
    """
    if not batch.periodic:
        assert t_end is not None
        return np.broadcast_to(t_end - batch.shared[T0], batch.groups)
    return np.maximum(
        common_period(batch) if batch.waves else 0.0, batch.longest_period(otherwise=0.0)
    )


def lags(batch: Batch) -> Floats:
    """Return the length of each delay, as (1 + delay, group).

    The first row is 0, so that a maximum over the rows exists even without delays.
    """
    return np.array(
        [np.zeros(batch.groups), *(batch.shape_by_group(x)[0] for x in batch.equations.lines)]
    )


def solved(batch: Batch, t_end: float | None, in_a_delay: int = _IN_A_DELAY) -> Batch:
    """Return forced or delayed cells as a solved batch, whose intervals divide the `span`.

    The intervals are short enough for the shortest period, and for the longest delay to have about
    `in_a_delay` of them.
    """
    whole = span(batch, t_end)
    # Without forcing the span is 0, and the longest delay stands in for it, or else 1.
    for other in lags(batch).max(axis=0), 1.0:
        whole = np.where(whole > 0, whole, other)
    # Without a common period the phases are sampled, which takes more.
    in_a_period = _IN_A_PERIOD * np.where(common_period(batch) > 0, 1, 4)
    longest = np.minimum(
        batch.shortest_period() / in_a_period, whole / (1 if batch.periodic else _IN_A_RUN)
    )
    h = dividing(
        batch,
        whole,
        np.minimum(longest, for_delays(batch, whole if batch.waves else 0.0, in_a_delay)),
    )
    return batch.solved(h, whole, np.inf if batch.periodic or t_end is None else t_end, TO_ROUNDING)


def for_delays(batch: Batch, whole: Reals, in_a_delay: int = _IN_A_DELAY) -> Floats:
    """Return for each group the longest interval that suits its delays, or inf without any.

    That is the longest delay over `in_a_delay`. It may be longer where `whole`, the time to be
    covered, would have many intervals: as long as the shortest delay while there are still
    `_ENOUGH`, and always long enough for a quarter of MOST_INTERVALS to do. A `whole` of 0 leaves
    the delays alone to decide.
    """
    lengths = np.where(lags(batch) > 0, lags(batch), np.inf)
    longest = np.maximum(lags(batch).max(axis=0) / in_a_delay, whole / MOST_INTERVALS * 4)
    found = np.maximum(longest, np.minimum(lengths.min(axis=0), whole / _ENOUGH))
    return np.where(lengths.min(axis=0) < np.inf, found, np.inf)


def dividing(batch: Batch, unit: Floats, longest: Floats, times: Floats | None = None) -> Floats:
    """Return for each group an interval of up to `longest` that divides the time `unit`.

    If that costs little, it also divides the delays, and as many as it can of the `times`
    (group, time), which count from t0.
    """
    parts = np.ones(batch.groups)
    for group, own in enumerate(lags(batch).T) if batch.equations.lines else ():
        # `counts` are the numbers of parts to try. Each time in turn keeps those that put it at the
        # end of a part, unless none does.
        counts = np.arange(1, min(_MOST_FINER * unit[group] / longest[group], _MOST_PARTS) + 2)
        for share in np.append(own[own > 0], () if times is None else times[group]) / unit[group]:
            fits = np.abs(share * counts - np.rint(share * counts)) < _ON_GRID
            counts = counts[fits] if fits.any() else counts
        parts[group] = counts[0]
    # Halve those parts until they are no longer than `longest`.
    return unit / parts / 2 ** np.maximum(np.ceil(np.log2(unit / parts / longest) - _ON_GRID), 0)


def ever_finer(batch: Batch, is_open: Bools) -> Iterator[tuple[Ints, Batch]]:
    """Yield the indices of some cells and their solved batch, with the interval halved each time.

    The first has all the cells. After each, the caller sets `is_open` to False for those that are
    done, and they are dropped. So are those that would cost too much at half the interval, which
    therefore stay open.
    """
    cells = np.arange(len(batch))
    is_spread = any(isinstance(line, Distributed) for line in batch.equations.lines)
    while True:
        yield cells, batch
        # After halving: the intervals in the whole run, and in the longest delay.
        count, ages = 2 * batch.shared[WHOLE] / batch.h, 2 * batch.longest_delay()
        is_dear = (
            (count > MOST_INTERVALS)
            | (ages > _MOST_AGES)
            | (is_spread * count * ages > _MOST_TERMS)
        )
        if not len(kept := np.flatnonzero(is_open[cells] & ~is_dear[batch.group])):
            return
        cells, batch = cells[kept], halved(batch.take(kept))


def own_steps(batch: Batch, x: Floats) -> Floats:
    """Return about how long the solver's steps are near `x` (row, cell), for each cell.

    It is the length that the solver has reached after a few trial steps, rounded down to a power of
    2.
    """
    pilot = batch.with_numbers({STEP_LIMIT: np.full(len(batch), _TRIAL_STEPS)})
    pilot = pilot.solved(
        np.full(batch.groups, HUGE),
        whole=1.0,
        end=batch.shared.get(END, np.inf),
        accuracy=TO_ROUNDING,
    )
    # Move each row by up to 10%, since at an equilibrium any step would do.
    state = State(x * (1 + np.cos(np.arange(len(x)))[:, None] / 10))
    lanes = bind(pilot, one_step if batch.equations.is_exact else _with_a_small_tangent, state)
    state["length"] = 1  # of the solver's next step
    lanes.advance(0, 1)
    return np.exp2(np.frexp(np.minimum(state["length"], HUGE))[1] - 1.0)


def _with_a_small_tangent(frame: Frame) -> Update:
    """Take one step of the model, while the solver keeps the infected rows near their first size.

    In linearised equations those rows hold a perturbation. If its derivative is a finite
    difference, that is accurate only while it stays small. This function is traced once to compile
    the step.
    """
    return frame.update(x=frame.step(frame.x, is_tangent=bool(frame.program.infected)).x)


def at_its_own_pace(batch: Batch, x: Floats) -> Batch:
    """Return the cells as a solved batch, whose intervals are as long as their `own_steps`."""
    h, end = own_steps(batch, x), batch.shared.get(END, np.inf)
    batch, first = batch.regrouped(h)
    return batch.solved(h[first], _IN_A_PERIOD * h[first], end, TO_ROUNDING)


def along(batch: Batch, x: Floats, t_end: float | None) -> Batch:
    """Return the cells as a solved batch for a run from `x` (row, cell).

    Their forcing and delays set the intervals. If they have neither, the solver's own steps near
    `x` do.
    """
    return (
        solved(batch, t_end) if batch.waves or batch.equations.lines else at_its_own_pace(batch, x)
    )


def until(batch: Batch, t_end: float) -> Ints:
    """Return for each group of a solved batch how many intervals it takes to reach `t_end`."""
    return np.ceil(in_steps(np.maximum(t_end - batch.shared[T0], 0), batch.h)).astype(np.int64)
