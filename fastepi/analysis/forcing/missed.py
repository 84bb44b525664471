"""Whether the steps miss a part of a Cycle, a Series or a Function.

A *wave* is the shape in time of such a coefficient, or `Term`. `wave(t, shape)` gives its values,
where `shape` is the numbers that define it, such as its period. A *phase* is a time within that
period. A *cell* is one setting of the model's numbers, and a *group* is the cells that share a step
h and their waves.
"""

import functools

import numpy as np

from ..._types import Bools, Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.keys import REPEAT, T0
from ...parameters.terms import Term, Wave
from ...parameters.waves import StepWave
from .sampling import LONGEST_REPEAT

_MISSED = 0.01  # of a wave's mean
_FEW = 8  # cells along each number, for a quick check
_LONGEST_RUN = 2**22  # steps that are read at once
# Readings of a Function. Even the fewer put dozens in a pulse of a day in a year.
_SAMPLES = 2**17
_SWEPT_SAMPLES = 2**14


def skips_forcing(batch: Batch, t_end: float | None, is_quick: bool = False) -> Bools:
    """Say for each cell whether its steps miss over 1% of the mean of a wave.

    A wave without a period is judged up to `t_end`, and one with a period in the long run.
    If it `is_quick`, as for a warning, a swept wave is first judged at the extremes of each of its
    numbers and in a few cells between, and in all cells only if one of those is missed.
    """
    skips = np.zeros(batch.groups, dtype=bool)
    for term in batch.coefficient_waves:
        if term.wave is None or term.wave.smooth:
            continue
        counts = _steps_to_read(batch, term, t_end)
        samples = _SWEPT_SAMPLES if any(np.ndim(x) for x in batch.shape(term)) else _SAMPLES
        due = np.flatnonzero(counts)
        numbers = (x for x in (batch.h, *batch.shape(term)) if isinstance(x, np.ndarray))
        ranked = (due[np.argsort(x[due])].tolist() for x in numbers)
        few = [k for x in ranked for k in x[:: len(x) // _FEW + 1] + x[-1:]]
        for groups in (few, due.tolist()) if is_quick else (due.tolist(),):
            for group in groups:
                shape = tuple(float(x) for x in batch.shape(term, group))
                t0, h = float(batch.of_group(T0, group)), batch.h[group]
                skips[group] |= _misses(
                    term.wave, shape, t0, h, counts[group], batch.scheme, samples
                )
            if not skips.any():
                break
    return skips[batch.group]


def _steps_to_read(batch: Batch, term: Term, t_end: float | None) -> Ints:
    """Return for each group over how many steps to check the term's wave, or 0 for no check.

    They are the steps of the run to `t_end`, or those after which the same phases come again. There
    is no check at h = 0, where the steps meet so many phases that they cannot miss much, or where
    the run is too long to read.
    """
    h = np.where(batch.h > 0, batch.h, 1)
    alone = batch.fixing({other.name: 0 for other in batch.waves if other != term}).clocked(h, h)
    if alone.periodic:
        steps = alone.shared[REPEAT]
        is_worth_reading = steps <= _enough_phases(batch, term)
    else:
        assert t_end is not None
        steps = alone.steps(t_end)
        is_worth_reading = steps <= _LONGEST_RUN
    return np.where((batch.h > 0) & is_worth_reading, steps, 0)


def _enough_phases(batch: Batch, term: Term) -> Reals:
    """Return how many evenly spaced phases are sure to give the mean of a wave to within 1%.

    Their mean is off by at most the wave's variation over their number. The variation of a Cycle,
    whose wave is a `StepWave`, is the sum of its jumps. That of any other is not known, so it gets
    LONGEST_REPEAT. The result is one number, or one for each group.
    """
    if not isinstance(term.wave, StepWave):
        return LONGEST_REPEAT
    _, *swept_values = batch.shape(term)
    # With a period of 1 for the shape's first number, this reads the middle of each piece.
    values = term.wave(np.arange(0.5, term.wave.pieces)[:, None], [1.0, *swept_values])
    variation = np.abs(values - np.roll(values, 1, axis=0)).sum(axis=0)
    size = np.abs(values).mean(axis=0)
    return np.minimum(variation / (_MISSED * np.where(size > 0, size, 1)), LONGEST_REPEAT)


@functools.lru_cache(maxsize=1024)  # each chunk of a call asks again
def _misses(
    wave: Wave, shape: tuple[float, ...], t0: float, h: float, steps: int, scheme: str, samples: int
) -> bool:
    """Say whether the mean of a wave, as so many steps of `h` from `t0` read it, is over 1% off.

    The true mean is over one period, or without one over those steps. It is taken from `samples`
    readings if the wave's jumps are not known. The `scheme` decides at which times a step reads the
    wave.
    """
    period = wave.period(shape)
    if period is None and steps == 1:
        return False
    length = steps * h if period is None else float(period)
    edges = _edges(wave, shape, t0, t0 + length, samples)
    starts = t0 + h * np.arange(steps)
    both = wave(np.concatenate([starts, (edges[:-1] + edges[1:]) / 2]), shape)
    at_start, between_edges = np.split(both, [steps])
    mean = (between_edges * np.diff(edges)).sum() / length
    size = (np.abs(between_edges) * np.diff(edges)).sum() / length

    read = at_start.mean()
    if scheme == "rk4":  # by Simpson's rule
        at_middle = wave(starts + h / 2, shape)
        at_end = wave(starts + h, shape, before=True)
        read = (read + 4 * at_middle.mean() + at_end.mean()) / 6
    # To read the start of each step shifts a trend by half a step, which skips nothing.
    trend = np.ptp(at_start) / steps if period is None else 0
    return bool(abs(read - mean) > _MISSED * size + trend)


def _edges(wave: Wave, shape: tuple[float, ...], first: float, last: float, samples: int) -> Floats:
    """Return the times that cut `first` to `last` into parts, for a mean by the midpoint rule.

    They are the wave's jumps and corners if those are known, which makes the rule exact. Otherwise
    there are `samples` equal parts.
    """
    if wave.known:
        return np.concatenate([[first], wave.breaks(shape, first, last), [last]])
    return np.linspace(first, last, samples + 1)
