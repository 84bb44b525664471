"""The growth rate of a vanishing infection under a map with h > 0, and how far to trust it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..engine.lanes import Floats, Ints
from ..sweep.cells import Cells
from .orbit import Search, gap, settle, starts
from .probe import Probe
from .sampling import Sampling, phases, sampling

_BATCH = 2**20  # floats of state in one batch of runs
_ROUNDING = 1e-12  # a step's error in the log, with room for an orbit that rounding has stalled
_TOLERANCE = 1e-10
_MODERATE_SEEDS = 2.0**-16, 2.0**-22, 2.0**-28  # of the population


class Growth(NamedTuple):
    rate: Floats  # NaN where there is no one rate
    error: Floats
    attracts: Any  # whether the starts come to one orbit
    orbit: Floats  # (state, cell): a point on it
    steps: Ints  # how long a run it took


def discrete_growth(cells: Cells, search: Search) -> Growth:
    count = phases(cells)[cells.group] if cells.periodic else np.zeros(len(cells), dtype=int)
    rows = len(cells.equations.states) + 3 + cells.ring_length().max()

    def compute(part: Cells, index: Ints) -> Growth:
        if cells.periodic:
            return _periodic(part, search, sampling(part, count[index[0]]))
        return _any_seed(part, partial(_over_run, part, starts(part, search), search.t_end))

    return cells.split(count, compute, most=max(1, _BATCH // (rows * max(1, 3 * count.max()))))


def _periodic(cells: Cells, search: Search, plan: Sampling) -> Growth:
    settled = settle(cells, search, plan.runs)
    merged = settled.merged[settled.orbit]

    def compute(part: Cells, index: Ints) -> Growth:
        one = bool(merged[index[0]])
        orbit = settled.states[:, : 1 if one else None].take(settled.orbit[index], axis=-1)
        own = sampling(part, plan.delays.shape[1] * (len(plan.delays) > 1))
        return _any_seed(part, partial(_converged, part, orbit, own, one, search.patience))

    growth = cells.split(merged, compute)
    return growth._replace(steps=growth.steps + settled.steps[settled.orbit])


def _any_seed(cells: Cells, measure: Any) -> Growth:
    """A user's step may lose a tiny seed to rounding, as 1 - exp(-x) does, or may have no rate at
    all, as I**0.97. So it is measured with moderate seeds too, which must lead somewhere."""
    tiny: Growth = measure(None)
    if not cells.equations.custom or np.isnan(tiny.rate).all():
        return tiny
    free = [k for k, x in enumerate(cells.equations.states) if x not in cells.equations.infected]
    size = np.abs(tiny.orbit[free]).max(axis=0, initial=0)
    size = 2.0 ** np.ceil(np.log2(np.where(np.isfinite(size) & (size > 1e-30), size, 1)))
    large, middle, small = (measure(size * seed) for seed in _MODERATE_SEEDS)
    first, second = _apart(large.rate, middle.rate), _apart(middle.rate, small.rate)
    noise = 2.0**-52 / _MODERATE_SEEDS[-1] / cells.h[cells.group]
    # With a true rate, each seed is some 64 times closer to it than the one before.
    slack = tiny.error + small.error if cells.periodic else 0
    confirmed = _apart(tiny.rate, small.rate) <= second + slack + _rounding(cells, tiny.rate)
    converges = second <= first / 8 + 8 * noise + middle.error * cells.periodic
    converges &= ~np.isnan(tiny.rate)
    rate = np.where(confirmed, tiny.rate, np.where(converges, small.rate, np.nan))
    error = np.where(confirmed, tiny.error, small.error + second + noise)
    return tiny._replace(rate=rate, error=np.where(np.isnan(rate), np.nan, error))


def _apart(a: Floats, b: Floats) -> Floats:
    """Two rates of -inf, for an infection that ends at once, are not apart."""
    return np.where(a == b, 0, np.abs(a - b))


def _rounding(cells: Cells, rate: Floats, index: Any = slice(None)) -> Floats:
    return _ROUNDING * (1 / cells.h[cells.group[index]] + np.nan_to_num(np.abs(rate), posinf=0))


def _mean(rows: Any) -> Floats:
    """Over the first axis, in an order that does not depend on how many cells there are."""
    return sum(rows) / len(rows)  # type: ignore[return-value]


def _converged(
    cells: Cells, orbit: Floats, plan: Sampling, merged: bool, patience: int, seed: Any
) -> Growth:
    """Average over windows of doubling length, until each cell's answer stands still."""
    n_starts, (sets, count, _) = orbit.shape[1], plan.delays.shape
    runs = cells.shifted(plan.runs).tiled(n_starts)
    probe = Probe(runs, orbit, None if seed is None else np.tile(seed, len(runs) // len(cells)))
    layout = n_starts, sets, count, len(cells)
    h, ring = cells.h[cells.group], cells.ring_length()
    # One infected state without a delay has no memory, so on a settled orbit it is right at once.
    instant = merged and len(cells.equations.infected) == 1 and not ring.any()
    shortest = np.maximum(plan.steps, 1 if instant else np.maximum(16, 2 * ring))
    length, begin = -(-shortest // plan.block) * plan.block, np.zeros_like(plan.block)

    rate, error = np.full((2, len(cells)), np.nan)
    steps = np.zeros(len(cells), dtype=np.int64)
    active, history = np.arange(len(cells)), np.empty((0, n_starts, len(cells)))
    while len(active):
        everyone = len(active) == len(cells)
        chosen = None if everyone else np.arange(len(runs)).reshape(layout)[..., active].ravel()
        a, b, c = (np.tile(x, sets * count) for x in (begin, length, plan.block))
        probe.open_window(a, b, c)
        probe.lanes.advance(a, a + b, chosen)
        pick = slice(None) if chosen is None else chosen
        means = (probe.weighted[pick] / probe.weights[pick]).reshape(*layout[:3], -1)
        by_set = _mean(means.transpose(2, 1, 0, 3)) / h[active]  # (set, start, cell)
        history = np.concatenate([history[-4:], _mean(by_set)[None]])
        begin, length = begin + length, 2 * length
        steps[active] = begin[cells.group[active]]
        if len(history) < (2 if instant else 3):
            continue

        spread = _apart(by_set.max(axis=0), by_set.min(axis=0)).max(axis=0)
        floor = _rounding(cells, history[-1, 0], active)
        tolerance = floor + _TOLERANCE / np.maximum(h[active], 1)
        limit = patience * (2**12 if count > 1 else 2**16)
        done, rate[active], error[active] = _judge(
            history, spread, floor, tolerance, steps[active] / limit
        )
        active, history = active[~done], history[..., ~done]

    end = probe.orbit.reshape(len(orbit), n_starts, -1, len(cells))
    attracts = np.full(len(cells), True) if n_starts == 1 else gap(end, orbit).max(axis=0) < 1e-6
    bounded = np.isfinite(end[:, :, 0]).all(axis=(0, 1))
    return Growth(rate, error, attracts & bounded, end[:, 0, 0], steps)


def _judge(history: Floats, spread: Floats, floor: Floats, tolerance: Floats, spent: Floats) -> Any:
    """From the last estimates (round, start, cell): which cells are done, their rate and error.

    `spent` is the share of the usual budget of steps that is used up.
    """
    changes = _apart(history[1:], history[:-1])
    drift = changes.max(axis=1)
    slowing = len(drift) < 2 or (drift[-1] <= floor) | (drift[-1] <= drift[-2] / 4)
    converged = (drift[-1] <= tolerance) & slowing & (spread <= tolerance)
    rising = history[1:] > history[:-1]
    one_way = (rising == rising[-1]).all(axis=(0, 1)) & (drift[-1] > tolerance + 2 * spread)
    closing = drift[-1] < drift[-3:].max(axis=0) / 100  # as on a cycle, once a window spans it
    # A slow transient or cycle is worth waiting for. Chaos is not: its error falls only as 1/sqrt(n).
    exhausted = (len(history) == 5) & (
        spent >= np.where(one_way | closing & (spread <= tolerance), 64, 1)
    )
    runaway = one_way & (changes[1:] >= 0.9 * changes[:-1]).all(axis=(0, 1))

    own = 2 * (np.where(converged, drift[-1], drift[-3:].max(axis=0)) + spread) + floor
    rate, between = _mean(history[-1]), _apart(history[-1, 0], history[-1, -1])
    undefined = ~(between <= 5 * own + 100 * tolerance) | (runaway & ~converged) | ~(rate < np.inf)
    done = converged | exhausted | ~(rate < np.inf)
    return done, np.where(undefined, np.nan, rate), np.where(undefined, np.nan, own + between)


def _over_run(cells: Cells, first: Floats, t_end: float, seed: Any) -> Growth:
    """Without a period: the plain mean over the second half of the run.

    Its error is how much it depends on the part of that half, on the weights, and on the start.
    """
    n_starts, end = first.shape[1], cells.steps(t_end)
    probe = Probe(cells.tiled(n_starts), first, None if seed is None else np.tile(seed, n_starts))
    half = end // 2
    quarter = (half + end) // 2

    def per_time(total: Floats, steps: Ints) -> Floats:
        return total.reshape(n_starts, -1) / (steps * cells.h)[cells.group]

    probe.open_window(0 * half, half)
    probe.lanes.advance(0, half)
    midway = probe.orbit.reshape(first.shape).copy()
    probe.open_window(half, end - half)
    probe.lanes.advance(half, quarter)
    early = per_time(probe.plain, quarter - half)
    probe.lanes.advance(quarter, end)
    plain, smooth = per_time(probe.plain, end - half), per_time(probe.weighted / probe.weights, 1)

    last = probe.orbit.reshape(first.shape)
    attracts = gap(last, midway) < 1e-3
    rate, between = _mean(plain), _apart(plain[0], plain[-1])
    floor = _rounding(cells, rate)
    error = np.fmax(_apart(plain, early), 2 * _apart(plain, smooth)).max(axis=0) + between + floor
    defined = (rate < np.inf) & (attracts | (between <= 0.05 * np.abs(rate) + floor))
    rate, error = np.where(defined, rate, np.nan), np.where(defined, error, np.nan)
    return Growth(rate, error, attracts, last[:, 0], end[cells.group])
