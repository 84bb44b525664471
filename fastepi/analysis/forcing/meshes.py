"""RK4's steps for the limit h = 0: they fill whole periods, and land on every jump and pulse."""

from dataclasses import replace

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...batch.keys import MESH, REPEAT, T0
from ...parameters import clock
from .sampling import common_period, is_smooth
from .survey import survey

_MOST_STEPS = 2**22  # in one period, or in the run
_LEAST_STEPS = 16  # in the shortest period, and in a delay
LONGEST_RING = 2**16  # steps in a delay, each of which must be kept
_FINEST_GRID = 4096  # parts of a period, among which even steps look for one that fits its jumps
_ON_GRID = 1e-6  # of such a part
_SAME_TIME = 1e-11  # of a period: cuts that are closer are one
_PAST_JUMP = 3e-14  # relative: more than a cut's rounding, and less than a limit from the left


def in_continuous_time(batch: Batch) -> Batch:
    """Return the same cells with h = 0."""
    return batch.clocked(0 * batch.h, 0 * batch.h)


def looped(batch: Batch, steps: Ints) -> Batch:
    """Return the cells with the forcing of their first `steps` repeated for ever."""
    return replace(batch, shared={**batch.shared, REPEAT: steps})


def needs_mesh(batch: Batch) -> bool:
    """Say whether to take uneven steps: the forcing is not smooth, and no delay forbids them."""
    return not is_smooth(batch) and not batch.equations.delays


def span(batch: Batch, t_end: float | None) -> Floats:
    """Return for each group the time that steps must fill: the common period, or else the run.

    It is 0 if there is no forcing, or if the periods have no common one.
    """
    if not batch.periodic:
        assert t_end is not None
        return np.broadcast_to(t_end - batch.shared[T0], batch.groups)
    return common_period(batch) if batch.waves else np.zeros(batch.groups)


def longest_time(batch: Batch, t_end: float | None) -> Floats:
    """Return for each group the least time that a run must cover."""
    return np.maximum(span(batch, t_end), batch.longest_period(0.0))


def shortest_affordable(batch: Batch, t_end: float | None, halvings: int) -> Floats:
    """Return for each cell the shortest step that can be afforded after so many halvings."""
    length = longest_time(batch, t_end)
    delay = np.max([np.zeros(batch.groups), *_delays(batch)], axis=0)
    return 2**halvings * np.maximum(length / _MOST_STEPS, delay / LONGEST_RING)[batch.group]


def first_steps(batch: Batch, longest: Floats, t_end: float | None, even: bool = False) -> Batch:
    """Return `batch` under RK4, with steps of at most `longest` for each cell.

    Either all of them have a `span`, or none has.
    """
    first, group = unique_rows([batch.group, longest])
    shared = {k: x[batch.group[first]] if np.ndim(x) else x for k, x in batch.shared.items()}
    batch = replace(batch, scheme="rk4", shared=shared, group=group)
    step = np.minimum(longest[first], _shortest_time(batch) / _LEAST_STEPS)
    whole = span(batch, t_end)
    if needs_mesh(batch) and whole.all() and not even:
        return _on_mesh(batch, step, whole, t_end)
    h = _even_step(batch, step, whole, t_end)
    return batch.clocked(h, h)


def through(batch: Batch, times: Floats) -> Batch:
    """Return `batch` with the coarsest steps for one run, which land on these `times` too.

    With a delay the steps are even, and land on the delays and the times only if a grid fits them.
    """
    length = np.broadcast_to(times[-1] - batch.shared[T0], batch.groups)
    whole = np.where(length > 0, length, 1)
    step = np.minimum(whole, _shortest_time(batch)) / _LEAST_STEPS
    step = np.maximum(step, whole / _MOST_STEPS)
    elapsed = times - (times[-1] - length[0])
    if not batch.equations.delays:
        return _on_mesh(batch, step, whole, times[-1], elapsed)
    parts = np.ones(batch.groups)
    for group, own in enumerate(whole):
        breaks = _cuts(batch, group, own, times[-1])[0]
        for places in [x[group] for x in _delays(batch)], elapsed:
            wider = np.append(breaks, places)
            breaks = wider if _fitting_grids(wider / own).size else breaks
        parts[group] = _grid_that_fits(breaks / own)
    h = _halved_to(whole / parts, step)
    return batch.clocked(h, h)


def stops(batch: Batch, times: Floats) -> Ints:
    """Return the number of steps (group, time) that are complete at each of the `times`."""
    elapsed = times - np.reshape(batch.shared[T0], (-1, 1))
    if MESH not in batch.shared:
        return np.maximum(clock.floor(elapsed / batch.h[:, None]), 0)
    reached = np.broadcast_to(
        elapsed + 2 * _SAME_TIME * elapsed[:, -1:], (batch.groups, len(times))
    )
    rows = zip(batch.shared[MESH], batch.shared[REPEAT], reached, strict=True)
    return np.array([np.searchsorted(edges[1 : n + 1], own, "right") for edges, n, own in rows])


def divided(batch: Batch, parts: int) -> Batch:
    """Return `batch` with each step cut into so many equal `parts`."""
    if MESH not in batch.shared:
        return batch.clocked(batch.h / parts, batch.h / parts)
    steps, shares = batch.shared[REPEAT], np.arange(parts) / parts
    edges = batch.shared[MESH][:, : steps.max() + 1]
    times = edges[:, :-1, None] + shares * np.diff(edges)[..., None]
    return batch.on_mesh(np.hstack([times.reshape(batch.groups, -1), edges[:, -1:]]), parts * steps)


def halved(batch: Batch) -> Batch:
    """Return `batch` with each step halved. They stay `looped` if the forcing has no period."""
    finer = divided(batch, 2)
    return finer if batch.periodic else looped(finer, 2 * batch.shared[REPEAT])


def steps_until(batch: Batch, t: float) -> Ints:
    """Return for each group how many steps, even or uneven, are complete at time `t`."""
    if MESH not in batch.shared:
        return batch.steps(t)
    elapsed = t - batch.shared[T0]
    ends = batch.shared[MESH][:, 1:]
    return np.minimum((ends <= elapsed + clock.slack(t, elapsed)).sum(axis=1), batch.shared[REPEAT])


def elapsed(batch: Batch, steps: Ints) -> Floats:
    """Return for each group the time that so many steps take, within one turn of a mesh."""
    if MESH not in batch.shared:
        return steps * batch.h
    return batch.shared[MESH][np.arange(batch.groups), steps]


def _delays(batch: Batch) -> list[Floats]:
    """Return the length of each delay, for each group."""
    return [batch.shape_by_group(line)[0] for line in batch.equations.lines]


def _shortest_time(batch: Batch) -> Floats:
    """Return for each group the shortest of its periods and delays; inf if it has none."""
    delays = (np.where(x > 0, x, np.inf) for x in _delays(batch))
    return np.min([batch.shortest_period(), *delays], axis=0)


def _halved_to(length: Floats, most: Floats) -> Floats:
    """Return `length`, halved until it is no more than `most`."""
    return length / 2 ** np.maximum(np.ceil(np.log2(length / most)), 0)


def _cuts(batch: Batch, group: int, length: float, t_end: float | None) -> tuple[Floats, Floats]:
    """Return the times after t0 at which a wave breaks, and further ones that resolve its peaks."""
    t0 = float(batch.of_group(T0, group))
    breaks, others = [np.empty(0)], [np.empty(0)]
    for term in batch.waves:
        assert term.wave is not None
        shape = [float(x) for x in batch.shape(term, group)]
        breaks.append(term.wave.breaks(shape, t0, t0 + length))
        if not term.wave.known:
            found = survey(batch, term, group, t_end)
            period = float(term.wave.period(shape) or length)
            later = period * np.arange(np.ceil(length / period))[:, None]
            jumps = (found.jumps + later).ravel()
            breaks.append(jumps + _PAST_JUMP * np.abs(jumps))
            others.append((found.cuts + later).ravel())
    return np.concatenate(breaks) - t0, np.concatenate(others) - t0


def _on_mesh(
    batch: Batch, step: Floats, whole: Floats, t_end: float | None, also: Floats | None = None
) -> Batch:
    """Return `batch` with uneven steps that fill the time `whole`, each group's by its `_edges`."""
    rows = [_edges(batch, k, step[k], whole[k], t_end, also) for k in range(batch.groups)]
    steps = np.array([len(row) - 1 for row in rows])
    times = np.repeat(whole[:, None], steps.max() + 1, axis=1)
    times[np.arange(steps.max() + 1) <= steps[:, None]] = np.concatenate(rows)
    return batch.on_mesh(times, steps)


def _edges(
    batch: Batch, group: int, step: float, length: float, t_end: float | None, also: Floats | None
) -> Floats:
    """Return the times, from 0 to `length`, between which one group's uneven steps go.

    They include every cut of the forcing and the times `also`, and are at most `step` apart.
    """
    if also is None:
        also = length * np.arange(1, 4) / 4  # a run without a period is judged by its quarters
    cuts = np.sort(np.concatenate([[0], also, *_cuts(batch, group, length, t_end), [length]]))
    cuts = cuts[(cuts >= 0) & (cuts <= length)]
    cuts = cuts[np.diff(cuts, append=np.inf) > _SAME_TIME * length]  # the last of each cluster
    counts = np.ceil(np.diff(cuts) / step).astype(np.int64)
    places = np.append(0, counts.cumsum())
    return np.interp(np.arange(places[-1] + 1), places, cuts)


def _even_step(batch: Batch, step: Floats, whole: Floats, t_end: float | None) -> Floats:
    """Return for each group an even step of at most `step`, with the forcing's breaks on its grid.

    It is the span, or else a period or a delay, cut to fit the breaks and then halved often enough.
    """
    for other in (batch.longest_period(0.0), *_delays(batch), step):
        whole = np.where(whole > 0, whole, other)
    parts = np.ones(batch.groups) if batch.periodic else np.full(batch.groups, 4.0)
    if not is_smooth(batch):
        for group, length in enumerate(whole):
            breaks = _cuts(batch, group, length, t_end)[0]
            parts[group] *= _grid_that_fits(breaks * parts[group] / length)
    return _halved_to(whole / parts, step)


def _grid_that_fits(places: Floats) -> int:
    """Return the fewest parts of 1 that put an edge at each place, or else one between any two."""
    if len(counts := _fitting_grids(places)):
        return int(counts[0])
    gaps = np.diff(np.unique(places))
    return int(min(np.ceil(1 / gaps[gaps > _SAME_TIME].min(initial=1)), _FINEST_GRID))


def _fitting_grids(places: Floats) -> Ints:
    """Return every number of equal parts of 1 that puts an edge at each of the `places`."""
    counts = np.arange(1, _FINEST_GRID + 1)
    for place in places:
        counts = counts[np.abs(place * counts - np.rint(place * counts)) < _ON_GRID]
        if not len(counts):
            break
    return counts
