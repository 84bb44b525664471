"""Take a disease-free system from a state to an equilibrium or a periodic orbit."""

import numpy as np

from ..._types import Bools, Floats
from ...batch.batch import Batch
from ...batch.binding import held
from .. import newton
from ..forcing import intervals
from ..periodic.cycles import Cycles
from ..tangents import MOST_DIMENSIONS, monodromy, with_history
from ..tolerances import EPSILON, GONE, ROUNDING, SMALL
from ..vectors import eigenvalues


def suits_newton(batch: Batch) -> Bools:
    """Say for each cell whether Newton's method can find its orbit.

    A delay's history is left out of the unknowns, so it must stand still. It counts in the
    eigenvalues, so it must be short too.
    """
    equations = batch.equations
    is_small = equations.size + len(equations.rings) * batch.ring_length() <= MOST_DIMENSIONS
    return (is_small[batch.group] & (not batch.waves)) | (not equations.rings)


def _problem(batch: Batch, is_given: bool) -> newton.Problem:
    """Return the periodic problem of the steps themselves, or at h = 0 of the vector field."""
    cycles = Cycles(batch, is_stepped=bool(batch.h.all()))
    is_signed = batch.equations.mask(batch.equations.signed)
    return cycles.problem()._replace(is_signed=is_signed, follows_closely=is_given)


def refined(batch: Batch, x: Floats) -> Floats:
    """Return the isolated orbit that each cell's `x` is near, or NaN if there is none."""
    return newton.refined(_problem(batch, is_given=True), x)


def solved(
    batch: Batch, x: Floats, is_given: bool, iterations: int | None = None
) -> newton.Solution:
    """Return the orbit that each cell's `x` leads to, and whether it attracts."""
    problem = _problem(batch, is_given)
    problem.noise[:] += 4 * drift_of_steps(batch, x)
    found = newton.solve(problem, x, iterations)
    if batch.equations.rings and len(lanes := np.flatnonzero(found.attracts)):
        growth = _growth_with_history(batch.take(lanes), found.x[:, lanes])
        found.attracts[lanes] = growth <= ROUNDING
        found.is_isolated[lanes] &= growth < -ROUNDING
    return found


def drift_of_steps(batch: Batch, x: Floats) -> Floats:
    """Return how far RK4 moves an orbit in a period, along a direction that is neutral.

    So it is when seasonal births balance deaths. That multiplier comes to 1 as the step shrinks.
    """
    drift = np.zeros(len(batch))
    if batch.scheme != "rk4" or not batch.waves:
        return drift

    def nearest_to_1(cells: Batch, x: Floats) -> Floats:
        _, matrix = Cycles(cells).later(x, 1)
        return np.abs(eigenvalues(matrix) - 1).min(axis=1)

    coarse = nearest_to_1(batch, x)
    if len(lanes := np.flatnonzero((coarse > 16 * EPSILON) & (coarse < SMALL))):
        finer = nearest_to_1(intervals.halved(batch.take(lanes)), x[:, lanes])
        drift[lanes] = np.where(finer < coarse[lanes] / 4, coarse[lanes], 0)
    return drift


def _growth_with_history(batch: Batch, x: Floats) -> Floats:
    """Return the log of a step's largest multiplier, at an equilibrium with delays."""
    growth = np.empty(len(batch))
    lengths = batch.ring_length()[batch.group]
    for length in np.unique(lengths):
        cells = np.flatnonzero(lengths == length)
        part, own = batch.take(cells), x[:, cells]
        scale = np.maximum(np.abs(own), GONE)
        varying, start, past, unit = with_history(part, own, held(part, own), scale)
        growth[cells] = monodromy(varying, start, unit, history=past).log_radius()
    return growth
