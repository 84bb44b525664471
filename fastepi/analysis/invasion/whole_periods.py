"""The growth rate on an orbit that repeats: an eigenvalue, or a Floquet exponent.

The batches are `linearised`: their uninfected rows follow a disease-free orbit, and their infected
rows hold the *tangent*, an infinitely small infection. A *cell*, or *lane*, is one setting of the
numbers, and a *group* is the cells that share a step h and a forcing. States are (row, cell).
`batch.shared[REPEAT]` is the steps after which each group's forcing repeats, and a *window* is a
whole number of those repeats.
"""

from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from ...batch.keys import REPEAT
from ...systems.code import Code
from ...systems.derived import uncancelled
from ...systems.structure import has_linear_tangents
from ..newton import fastest
from ..tangents import MOST_DIMENSIONS, as_map, monodromy
from ..tolerances import FLOOR, ROUNDING
from ..vectors import apart, eigenvalues, leading, put, relative_change
from .averages import (
    DRIFT,
    SHORTEST,
    Average,
    has_left_floats,
    is_memoryless,
    noise,
    shortest_window,
    tolerance,
)
from .subsystem import DRIFTING, Invasion

_SMALL_MATRIX = 64  # rows; the eigenvalues of a larger one cost more than power iteration
_LONG = 2**12  # steps; a longer window of whole periods is repeated, not doubled
_ROUNDS = 8  # the most windows; also the lengths of a delay in which its first past is forgotten
_STEP_ROUNDING = 2.0**-44  # of a state: what rounding may move it by in a step, 256 times EPSILON


def is_a_matrix(batch: Batch, most_rows: int = _SMALL_MATRIX) -> bool:
    """Say whether the infection's equations are linear, in no more than `most_rows` elements.

    Their derivative must be exact, and not a finite difference. A delay rules them out, since its
    history would add to the rows.
    """
    equations = batch.equations
    is_plain = equations.is_exact and not equations.rings
    is_small = len(equations.infected_rows) <= most_rows
    return is_plain and is_small and has_linear_tangents(Code.of(equations, batch.scheme))


def by_eigenvalues(batch: Batch, x: Floats) -> Average:
    """Return the growth rate at an unforced equilibrium `x`, from the dominant eigenvalue.

    That is of one step's matrix at h > 0, and of the vector field's Jacobian at h = 0. The rate is
    inf where the matrix is not finite.
    """
    unit = np.ones((len(batch.equations.infected_rows), len(batch)))
    if batch.h.all():
        rate = monodromy(batch, x, unit).log_radius() / batch.by_cell(batch.h)
        error = noise(batch, slice(None), rate)
    else:
        modes = eigenvalues(monodromy(as_map(batch), x, unit).whole)
        # Rounding is in proportion to the terms of the field, even where they cancel.
        terms = as_map(replace(batch, equations=uncancelled(batch.equations)))
        size = np.maximum(np.abs(modes).max(axis=1), fastest(monodromy(terms, x, unit).whole))
        rate, error = modes.real.max(axis=1), ROUNDING * size
    return Average(np.where(np.isnan(rate), np.inf, rate), error, np.full(len(batch), True), x)


def over_periods(batch: Batch, x: Floats, is_still: bool) -> Average:
    """Return the mean growth rate over whole periods, once the orbit and the tangent repeat.

    Windows of growing length are run from `x`, until the rate converges or `_ROUNDS` are done.
    `is_still` says that the orbit is an equilibrium, so that the warm-up need not last whole
    periods. The rate is NaN where an uninfected state underflows or overflows.
    """
    run = Invasion(batch, x, is_weighted=False)
    repeat = batch.shared[REPEAT]
    steps = repeat * -(-shortest_window(batch) // repeat)  # rounded up to whole repeats
    if not is_memoryless(batch):  # the tangent forgets its start, while the orbit stays in phase
        warm_up = np.maximum(SHORTEST, _ROUNDS * batch.longest_delay())
        warm_up = np.maximum(warm_up, np.minimum(repeat // 4, 2 * _LONG))
        warm_up = warm_up if is_still else repeat * -(-warm_up // repeat)
        run.lanes.advance(-warm_up, 0)

    result = Average.missing(x)
    active = np.arange(len(batch))
    # Rows that grow or shrink for ever are scaled back at each step, which a matrix cannot do.
    has_rescaled_rows = any(key.startswith(DRIFTING) for key in batch.per_cell)
    for number in range(_ROUNDS):
        # Where two windows have not been enough, power iteration is too slow.
        if (
            number == 2
            and not (is_memoryless(batch) or has_rescaled_rows)
            and is_a_matrix(batch, MOST_DIMENSIONS)
        ):
            _turn_to_the_eigenvector(run, active, steps)
        active = active[~_one_window(run, active, steps, result)]
        if not len(active):
            break
        if number and is_still and run.state.depth and not batch.waves:
            _smooth_the_history(run, active, result.rate[active])
        steps = np.where(steps < _LONG, 2 * steps, steps)
    result.rate[has_left_floats(batch, x, result.x)] = np.nan
    return result


def _one_window(run: Invasion, lanes: Ints, steps: Ints, result: Average) -> Bools:
    """Run these lanes for a window of `steps` (by group), and write their rates into `result`.

    Return for each of the lanes whether it is done: its rate has converged, or is not finite.
    """
    batch = run.batch
    run.restart(lanes)
    before, earlier_history = run.point(lanes), run.history(lanes)
    run.lanes.advance(0, steps, lanes)
    after = run.point(lanes)
    group = batch.group[lanes]
    duration = (steps * batch.h)[group]
    rate = run.log_growth(lanes) / duration

    # The true rate lies between those of the slowest and the fastest infected element (Collatz
    # 1942), and `gains` is each element's rate less that of the whole. But one that nothing else
    # feeds, as a weaker strain, is always slow. So the change since the last window may stand in.
    gains = np.log(after[run.rows] / before[run.rows]) / duration
    gains = np.where(np.abs(after[run.rows]) < FLOOR * run.unit[:, lanes], 0, gains)
    history = run.history(lanes)
    of_history = relative_change(earlier_history, history) / duration
    greatest_turn = np.maximum(np.abs(gains).max(axis=0), of_history.max(axis=(0, 1), initial=0))
    # A long delay makes waves of infection, between which two windows can end alike. So the history
    # as a whole must have come to rest too.
    moved, size = (
        np.abs(x[run.rings]).max(axis=(0, 1), initial=0)
        for x in (history - earlier_history, history)
    )
    change = np.fmax(apart(rate, result.rate[lanes]), moved / size / duration)
    unsure = np.maximum(gains.max(axis=0), np.fmin(greatest_turn, change))
    moves = relative_change(before, after)[batch.equations.uninfected_rows]
    # DRIFT is the share by which RK4's own error moves the orbit.
    drift = batch.per_cell[DRIFT][lanes] if DRIFT in batch.per_cell else 0
    has_returned = (moves <= (_STEP_ROUNDING + drift) * steps[group]).all(axis=0)
    floor = noise(batch, lanes, rate)
    is_converged = ((unsure <= tolerance(floor)) & has_returned) | np.isinf(rate)

    error = floor + np.where(np.isinf(rate), 0, 2 * np.abs(unsure))
    put(result, lanes, Average(rate, error, is_converged, after))
    return is_converged | np.isnan(rate)


def _smooth_the_history(run: Invasion, lanes: Ints, rate: Floats) -> None:
    """Give these lanes the past of an infection that has always grown at this `rate`.

    Without forcing that is the eigenfunction, which waves would take thousands of delays to reach.
    """
    history, batch = run.state.history, run.batch
    between_values = (batch.h * batch.longest_delay() / batch.ring_length())[batch.group[lanes]]
    ages = np.arange(run.state.depth)
    at = np.ix_(run.rings, ages, lanes)
    smooth = history[at][:, :1] * np.exp(-rate * between_values * ages[:, None])
    history[at] = np.where(np.isfinite(smooth), smooth, history[at])


def _turn_to_the_eigenvector(run: Invasion, lanes: Ints, steps: Ints) -> None:
    """Set these lanes' tangents to the dominant eigenvector of the matrix of so many steps.

    Power iteration is slow where two multipliers are close. Squaring the matrix is not.
    """
    x = run.point(lanes)
    unit = np.ones((len(run.rows), len(lanes)))
    cells = run.batch.take(lanes)
    matrix = monodromy(cells, x, unit, steps[run.batch.group[lanes]]).matrix
    turned = leading(matrix, x[run.rows]) * run.unit[:, lanes] * run.state["size"][lanes]
    turns = np.isfinite(turned).all(axis=0)
    run.state["x"][np.ix_(run.rows, lanes[turns])] = turned[:, turns]
