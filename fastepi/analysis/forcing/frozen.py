"""The model with its forcing held still, and the step that RK4 can then take."""

from dataclasses import replace

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import one_step
from ...batch.keys import DT, MESH, REPEAT, H
from ...batch.layout import State
from ...memory import FLOATS_AT_ONCE
from ...parameters.terms import Term, combine
from .survey import wave_bounds

_STEPS: Floats = np.exp2(np.arange(-44.0, 45))  # the lengths that are tried, from 6e-14 to 2e13
_STEP_ERROR = 2.0**-9  # 0.2% of the states: by how much one step may differ from two half steps


def frozen(batch: Batch, t_end: float | None, level: float) -> Batch:
    """Return the cells without pulses, and with each coefficient held constant.

    A `level` of 0 holds it at its least value, and 1 at its greatest.
    """
    held = {term.name: _at_level(batch, term, t_end, level) for term in batch.coefficient_waves}
    constant = batch.fixing({term.name: 0 for term in batch.waves})
    shared = {key: x for key, x in constant.shared.items() if np.ndim(x) == 0 and key != MESH}
    shared |= {H: np.ones(1), DT: np.ones(1), REPEAT: np.ones(1, dtype=np.int64)}
    dt = batch.each(DT)
    per_cell = {**constant.per_cell, **held, DT: np.where(dt > 0, dt, 1.0)}
    group = np.zeros(len(batch), dtype=np.int64)
    return replace(constant, per_cell=per_cell, shared=shared, group=group, own_clocks=False)


def extremes(batch: Batch, t_end: float | None) -> list[Batch]:
    """Return the cells frozen at their least and their greatest coefficients; once if constant."""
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


def longest_step(batch: Batch, x: Floats, t_end: float | None) -> Floats:
    """Return the longest step, a power of 2, with which RK4 follows each cell from near `x`.

    One step is compared with two of half the length, so the unit of time does not matter. The
    answer is about the shortest time constant.
    """
    near = x * (1 + np.cos(np.arange(len(x)))[:, None] / 10)  # at rest every step would seem exact

    def compare(part: Batch, index: Ints) -> Floats:
        lanes = part.tiled(len(_STEPS)).with_numbers({DT: np.repeat(_STEPS, len(part))})
        start = np.tile(near[:, index], len(_STEPS))
        once = step_once(lanes, start)
        whole, halves = once[:, len(part) :], step_once(lanes, once)[:, : -len(part)]
        start = start[:, len(part) :]
        is_close = np.abs(whole - halves) <= _STEP_ERROR * (np.abs(start) + np.abs(halves))
        # A row that no step can move, or that is lost in every step, says nothing.
        is_lost = ~np.isfinite(np.tile(once[:, : len(part)], len(_STEPS) - 1))
        accurate = (is_close | (start == 0) | is_lost).all(axis=0).reshape(-1, len(part))
        return _STEPS[np.logical_and.accumulate(accurate).sum(axis=0)]

    most = max(1, FLOATS_AT_ONCE // (len(_STEPS) * len(x)))
    return np.min([cells.split(0, compare, most) for cells in extremes(batch, t_end)], axis=0)
