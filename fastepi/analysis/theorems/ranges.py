"""How coefficients, and responses that depend on them, range over the long run.

A *cell* is one point of a sweep, and a *group* is the cells that share a step h and their seasons.
A coefficient's *wave* is its shape in time, and a *phase* is a time within the wave's period. A
*response* is a function of the state, such as an incidence, that is plugged into a published model.
`t_end` is None unless some wave has no period. The *long run* is then the second half of the time
from t0 to `t_end`, and otherwise all the phases that the steps visit.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch, parts_by_label
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.keys import REPEAT, T0
from ...batch.layout import State
from ...compiler.lower.rule import Rule
from ...engine.kernel import Update
from ...engine.windows import WINDOW
from ...parameters import clock
from ...parameters.terms import Term, combine
from ...systems.theorem import Range
from ..forcing.frozen import fits
from ..forcing.sampling import LONGEST_REPEAT, common_period
from .extremes import with_extremes

_DENSE = 4096  # samples of a period, where the steps come to visit all of it
_DENSE_ERROR = 1e-3  # relative: what a Function's extreme can hide between its samples
_PERIODS_WITHOUT_COMMON = 64  # of the longest wave, which are read if there is no common period
_RUN_SAMPLES = 2**16  # of a run at h = 0
_CELLS_AT_ONCE = 64  # each has a row of thousands of times
_SCAN = np.linspace(0, 1, 65)  # shares of a range of I, at which a response is first read
_SCAN_WIDTHS = 0.5 ** np.arange(7, 25)  # of the steps that then close in on each extreme
_SMOOTH = 1e-8  # the upper half of a smooth function's spectrum is below this share of its peak


def _is_dense(batch: Batch, group: int, t_end: float | None) -> bool:
    """Say whether a group's steps come to visit every phase of periodic forcing.

    They do at h = 0, and where they take over LONGEST_REPEAT steps to repeat, or never do.
    """
    repeats = batch.h[group] > 0 and 0 < batch.shared[REPEAT][group] <= LONGEST_REPEAT
    return t_end is None and not repeats


def _long_run(batch: Batch, group: int, t_end: float | None) -> tuple[float, int, int]:
    """Return (h, first, last): the times t0 + h * range(first, last) stand for a group's long run.

    That h is the group's own step, or that of a fine grid if its steps visit every time. Without
    forcing, one time is enough.
    """
    t0, h = batch.shared[T0], batch.h[group]
    if not batch.waves:
        return 1.0, 0, 1
    if t_end is not None:
        h = h or (t_end - t0) / _RUN_SAMPLES
        last = int(clock.steps_until(t_end, t0, h))
        return h, last // 2, last
    if _is_dense(batch, group, t_end):
        longest = batch.longest_period(otherwise=1.0)[group]
        periods = round(common_period(batch)[group] / longest) or _PERIODS_WITHOUT_COMMON
        return longest / _DENSE, 0, _DENSE * periods
    return h, 0, batch.shared[REPEAT][group]


def _times(batch: Batch, group: int, t_end: float | None) -> Iterator[Floats]:
    """Yield the times of a group's long run, in arrays of up to WINDOW of them."""
    h, first, last = _long_run(batch, group, t_end)
    for begin in range(first, last, WINDOW):
        yield batch.shared[T0] + h * np.arange(begin, min(begin + WINDOW, last))


def coefficient_range(batch: Batch, name: str, t_end: float | None) -> Range:
    """Return each cell's least and greatest value of a coefficient over the long run.

    A coefficient is scale * (1 + amplitude * wave), so its extremes lie at those of its wave. The
    third result is their relative error.
    """
    term, scale = batch.terms[name], batch.each(name)
    if not term.wave:
        return Range(scale, scale)
    amplitude = batch.each(term.amplitude) if term.amplitude else None
    by_group = [_wave_range(batch, term, group, t_end) for group in range(batch.groups)]
    low, high, error = np.transpose(by_group)[:, batch.group]
    a, b = combine(scale, amplitude, low), combine(scale, amplitude, high)
    return Range(np.minimum(a, b), np.maximum(a, b), error)


def _wave_range(batch: Batch, term: Term, group: int, t_end: float | None) -> Sequence[float]:
    """Return the least and the greatest value of one group's wave, and their relative error."""
    assert term.wave is not None
    if not _is_dense(batch, group, t_end):
        values = (batch.wave(term, group, t) for t in _times(batch, group, t_end))
        lows, highs = zip(*((x.min(), x.max()) for x in values), strict=True)
        return min(lows), max(highs), 0.0
    if bounds := term.wave.bounds(batch.shape(term, group)):
        return float(bounds[0]), float(bounds[1]), 0.0
    (found,), _ = fits(batch.take(np.flatnonzero(batch.group == group)[:1]), term, t_end)
    return found.low, found.high, _DENSE_ERROR


def least_gap(batch: Batch, larger: str, smaller: str, t_end: float | None) -> Floats:
    """Return each cell's least value over time of one coefficient minus another."""

    def compute(part: Batch, index: Ints) -> Floats:
        times = _times(part, part.group[index[0]], t_end)
        gaps = (part.value(larger, index, t) - part.value(smaller, index, t) for t in times)
        return np.min([x.min(axis=1) for x in gaps], axis=0)

    return _each_distinct(batch, (larger, smaller), compute)


def steepest(batch: Batch, names: Sequence[str], rate: Callable[..., Floats]) -> Floats:
    """Return each cell's greatest absolute slope in time of `rate(*coefficients)`.

    `rate` is given the values of the coefficients `names`, in that order, as arrays that broadcast
    to (cell, time). The slope is NaN unless the result is smooth and the waves have a common
    period.
    """

    def compute(part: Batch, index: Ints) -> Floats:
        period = common_period(part)[part.group[index[0]]]
        t = period * np.arange(_DENSE) / _DENSE
        values = rate(*(part.value(name, index, t) for name in names))
        values = np.broadcast_to(values, (len(index), _DENSE))
        return np.array([_greatest_slope(row) for row in values]) / (period or np.nan)

    return _each_distinct(batch, names, compute) if batch.periodic else np.full(len(batch), np.nan)


def _greatest_slope(values: Floats) -> float:
    """Return the greatest slope, per period, of a periodic function given by its samples.

    The derivative is taken in the spectrum, and is NaN unless the function is smooth.
    """
    if np.ptp(values) == 0:
        return 0.0
    spectrum = np.fft.rfft(values - values[0])
    size = np.abs(spectrum)
    if not size[len(size) // 2 :].max() <= _SMOOTH * size[1:].max():
        return np.nan  # it has a jump or a corner
    slope = np.abs(np.fft.irfft(2j * np.pi * np.arange(len(size)) * spectrum, len(values)))
    k = int(slope.argmax())
    before, peak, after = slope[k - 1], slope[k], slope[(k + 1) % len(slope)]
    # The top of the parabola through these three samples is this much above the middle one.
    above_the_samples = (after - before) ** 2 / (8 * (2 * peak - before - after) or np.inf)
    return float(peak + above_the_samples)


def _each_distinct(
    batch: Batch, names: Sequence[str], compute: Callable[[Batch, Ints], Floats]
) -> Floats:
    """Return a value for each cell, computed once for cells with the same coefficients `names`.

    `compute(distinct, index)` is given the batch of all the distinct cells and the indices of a few
    that are in one group. It returns a value for each of those.
    """
    batch, inverse = batch.distinct(names)
    lots = parts_by_label(batch.group, np.arange(len(batch)), _CELLS_AT_ONCE)
    return np.concatenate([compute(batch, lot) for lot in lots])[inverse]


def response_range(batch: Batch, rule: Rule, up_to: Floats, t_end: float | None) -> Range:
    """Return each cell's range of `rule`, a function of I, over time and I from 0 to `up_to`.

    Only the parameters of the responses that `rule` reads count. All other coefficients are fixed,
    so that their seasons do not lengthen the period that must be scanned.
    """
    # Each response, or law, fills a named slot, and a rule gets its parameters as "<slot>_args".
    laws = batch.equations.laws.items()
    read = {name for slot, law in laws if f"{slot}_args" in rule.names for name in law.names}
    batch = batch.fixing(dict.fromkeys(batch.terms.keys() - read, 1)).clocked(batch.h, dt=batch.h)
    runs = [_long_run(batch, group, t_end) for group in range(batch.groups)]
    h, first, last = map(np.array, zip(*runs, strict=True))
    state = State(np.zeros((batch.equations.size, len(batch))), low=0, high=0)
    lanes = bind(batch.clocked(h, h), _scanning, state, rule)

    def greatest(row: str, sign: int) -> Floats:
        """Return the extreme over I: the least "low" for a `sign` of -1, the greatest "high" for 1.

        It is found by a coarse scan, and then by ever smaller steps about the best point.
        """

        def at(share: Floats | float) -> Floats:
            """Return `sign` times the extreme over time, with every state at `share * up_to`."""
            state["x"] = share * up_to
            state["low"] = np.inf
            state["high"] = -np.inf
            lanes.advance(first, last)
            return sign * state[row]

        coarse = np.array([at(share) for share in _SCAN])
        best, best_share = coarse.max(axis=0), _SCAN[coarse.argmax(axis=0)]
        for width in _SCAN_WIDTHS:
            for trial in np.clip([best_share - width, best_share + width], 0, 1):
                value = at(trial)
                best_share = np.where(value > best, trial, best_share)
                best = np.maximum(value, best)
        return sign * best

    return Range(greatest("low", -1), greatest("high", 1))


def _scanning(frame: Frame, rule: Rule) -> Update:
    """Widen "low" and "high" to hold the value of `rule` at this step's time.

    The state stays as it is. This function is traced once to compile the step, and reads as if for
    one cell.
    """
    (value,) = frame.apply(rule, frame.x)
    return with_extremes(frame, value)
