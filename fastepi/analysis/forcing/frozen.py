"""The model with its forcing made constant, or *frozen*.

A *cell* is one setting of the model's numbers, and a *group* is the cells that share a step and a
forcing. A `Term` is a coefficient, taken apart as scale * (1 + amplitude * wave), or scale * wave.
The *wave* is a function of time, and its *shape* is the numbers that define it, such as its period.
`t_end` ends the time over which a wave without a period is read.
"""

from dataclasses import replace

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...batch.binding import bind
from ...batch.frame import one_step
from ...batch.keys import DT, REPEAT, T0, H
from ...batch.layout import State
from ...checks import lowest
from ...parameters.pieces import Fitted
from ...parameters.terms import Term, combine
from ...parameters.waves import fit_of


def frozen(batch: Batch, t_end: float | None, level: float) -> Batch:
    """Return the cells without pulses, and with each coefficient constant.

    A `level` of 0 puts each at its least value over time, and 1 at its greatest. The cells then
    form one group with h = 1. Each keeps its own dt, by which a step multiplies the rates, or gets
    1 if that was 0.
    """
    values = {term.name: _at_level(batch, term, t_end, level) for term in batch.coefficient_waves}
    constant = batch.unsolved().fixing({term.name: 0 for term in batch.waves})
    shared = {key: x for key, x in constant.shared.items() if np.ndim(x) == 0}
    shared |= {H: np.ones(1), DT: np.ones(1), REPEAT: np.ones(1, dtype=np.int64)}
    dt = batch.each(DT)
    per_cell = {**constant.per_cell, **values, DT: np.where(dt > 0, dt, 1.0)}
    group = np.zeros(len(batch), dtype=np.int64)
    equations = replace(constant.equations, pulses={})
    return replace(
        constant,
        equations=equations,
        per_cell=per_cell,
        shared=shared,
        group=group,
        own_clocks=False,
    )


def extremes(batch: Batch, t_end: float | None) -> list[Batch]:
    """Return two batches: the cells frozen at their least coefficients, and at their greatest.

    If no coefficient varies in time, there is only one.
    """
    return [frozen(batch, t_end, level) for level in ((0, 1) if batch.coefficient_waves else (1,))]


def _at_level(batch: Batch, term: Term, t_end: float | None, level: float) -> Floats:
    """Return each cell's coefficient at `level` of the way from its least to its greatest value."""
    amplitude = batch.each(term.amplitude) if term.amplitude else None
    bounds = batch.by_cell(wave_bounds(batch, term, t_end))
    a, b = (combine(batch.each(term.name), amplitude, wave) for wave in bounds)
    return (1 - level) * np.minimum(a, b) + level * np.maximum(a, b)


def step_once(cells: Batch, x: Floats) -> Floats:
    """Return the states of frozen cells one step after `x` (row, cell). Delays see the present."""
    state = State(x)
    bind(cells, one_step, state).advance(0, 1)
    return state["x"]


def fits(batch: Batch, term: Term, t_end: float | None) -> tuple[list[Fitted], Ints]:
    """Return a fit of the term's wave for each distinct shape, and for each group its fit's index.

    A fit comes from sampling the wave over a period, or from t0 to `t_end`. It has the wave's `low`
    and `high` values, and the `edges` between which it is smooth.
    """
    shape = batch.shape(term)
    # The leading 0 gives `unique_rows` a column even if the shape has no numbers.
    by_group = [np.broadcast_to(x, batch.groups) for x in (0.0, *shape)]
    first, which = unique_rows(by_group)
    # For `fit_of`: the first time, the last, and whether the shape is swept.
    span = lowest(batch.shared[T0]), t_end, any(map(np.ndim, shape))
    return [
        fit_of(term.wave, tuple(float(x[k]) for x in by_group[1:]), *span) for k in first
    ], which


def wave_bounds(batch: Batch, term: Term, t_end: float | None) -> Floats:
    """Return the least and the greatest value of a wave, as an array of (2, group)."""
    assert term.wave is not None
    if (bounds := term.wave.bounds(batch.shape(term))) is not None:
        return np.array([np.broadcast_to(x, batch.groups) for x in bounds])
    found, which = fits(batch, term, t_end)
    return np.array([(x.low, x.high) for x in found])[which].T
