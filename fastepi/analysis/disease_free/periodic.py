"""The problem that Newton's method is set: an equilibrium, or a fixed point of the period map."""

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from ...batch.binding import held
from ...batch.keys import REPEAT
from .. import newton
from ..forcing import meshes
from ..tangents import MOST_DIMENSIONS, as_map, jacobian, monodromy, varied, with_history
from ..tolerances import EPSILON, GONE, ROUNDING, SMALL
from ..vectors import eigenvalues


def suits_newton(batch: Batch) -> Bools:
    """For each cell. A delay's history is left out of the unknowns, so it must stand still.

    It counts in the eigenvalues, so it must be short too.
    """
    equations = batch.equations
    is_small = equations.size + len(equations.rings) * batch.ring_length() <= MOST_DIMENSIONS
    return (is_small[batch.group] & (not batch.waves)) | (not equations.rings)


def _problem(batch: Batch, is_given: bool) -> newton.Problem:
    is_map, size = bool(batch.h.all()), batch.equations.size
    stepping = varied(batch if is_map else as_map(batch))
    steps = stepping.shared[REPEAT][batch.group]

    def residual(lanes: Ints, x: Floats) -> tuple[Floats, Floats]:
        later, matrix = jacobian(stepping.take(lanes), x, steps[lanes])
        return (later - x, matrix - np.eye(size)) if is_map else (later, matrix)

    is_signed = batch.equations.mask(batch.equations.signed)
    noise = is_map * 2 * EPSILON * np.sqrt(steps)
    return newton.Problem(residual, is_map, noise, is_signed, is_given)


def refined(batch: Batch, x: Floats) -> Floats:
    """The isolated orbit that each cell's `x` is near; NaN where it is not near enough."""
    return newton.refined(_problem(batch, is_given=True), x)


def solved(
    batch: Batch, x: Floats, is_given: bool, iterations: int | None = None
) -> newton.Solution:
    """The orbit that each cell's `x` leads to."""
    problem = _problem(batch, is_given)
    problem.noise[:] += 4 * drift_of_steps(batch, x)
    found = newton.solve(problem, x, iterations)
    if batch.equations.rings and len(lanes := np.flatnonzero(found.attracts)):
        growth = _growth_with_history(batch.take(lanes), found.x[:, lanes])
        found.attracts[lanes] = growth <= ROUNDING
        found.is_isolated[lanes] &= growth < -ROUNDING
    return found


def drift_of_steps(batch: Batch, x: Floats) -> Floats:
    """How far RK4 moves an orbit in a period, along a direction that is neutral in the equations.

    So it is when seasonal births balance deaths. That multiplier comes to 1 as the step shrinks.
    """
    drift = np.zeros(len(batch))
    if batch.scheme != "rk4" or not batch.waves:
        return drift

    def nearest_to_1(cells: Batch, x: Floats) -> Floats:
        _, matrix = jacobian(varied(cells), x, cells.shared[REPEAT][cells.group])
        return np.abs(eigenvalues(matrix) - 1).min(axis=1)

    coarse = nearest_to_1(batch, x)
    if len(lanes := np.flatnonzero((coarse > 16 * EPSILON) & (coarse < SMALL))):
        finer = nearest_to_1(meshes.halved(batch.take(lanes)), x[:, lanes])
        drift[lanes] = np.where(finer < coarse[lanes] / 4, coarse[lanes], 0)
    return drift


def _growth_with_history(batch: Batch, x: Floats) -> Floats:
    """The log of the largest multiplier of a step, at an equilibrium of a system with delays."""
    growth = np.empty(len(batch))
    lengths = batch.ring_length()[batch.group]
    for length in np.unique(lengths):
        cells = np.flatnonzero(lengths == length)
        part, own = batch.take(cells), x[:, cells]
        scale = np.maximum(np.abs(own), GONE)
        varying, start, past, unit = with_history(part, own, held(part, own), scale)
        growth[cells] = monodromy(varying, start, unit, history=past).log_radius()
    return growth
