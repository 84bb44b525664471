"""Take a disease-free system from a state to an equilibrium or a periodic orbit.

The method is Newton's, from newton.py. A *cell* is one setting of the model's numbers, and states
`x` are (row, cell), at t0. `batch.waves` are the parameters that vary in time. A *ring* is the
stored history of one delayed value. A *multiplier* is an eigenvalue of the Jacobian of one period
of the forcing, or without forcing of one step.
"""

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
    """Say for each cell whether Newton's method can find its orbit. Without a delay it can.

    A delay's history is left out of the unknowns, so it must be constant, which rules out forcing.
    It counts in the eigenvalues, so it must be short too.
    """
    equations = batch.equations
    is_small = equations.size + len(equations.rings) * batch.ring_length() <= MOST_DIMENSIONS
    return (is_small[batch.group] & (not batch.waves)) | (not equations.rings)


def _problem(batch: Batch, is_given: bool) -> newton.Problem:
    """Return the equations for Newton's method: that a period of steps leaves the state unchanged.

    At h = 0 they are that the vector field is 0. If the start `is_given` by the user, the method
    must keep close to the model's own path from it. Otherwise any attractor will do.
    """
    cycles = Cycles(batch, is_stepped=bool(batch.h.all()))
    is_signed = batch.equations.mask(batch.equations.signed)
    return cycles.problem()._replace(is_signed=is_signed, follows_closely=is_given)


def refined(batch: Batch, x: Floats) -> Floats:
    """Return the state on the isolated orbit that each cell's `x` is near, or NaN if none is."""
    return newton.refined(_problem(batch, is_given=True), x)


def solved(
    batch: Batch, x: Floats, is_given: bool, iterations: int | None = None
) -> newton.Solution:
    """Return the orbit that each cell's `x` leads to, and whether it attracts.

    Its state is NaN where none is found. If the start `is_given` by the user, the method keeps
    close to the model's own path from it. `iterations` is the most to take: None for the usual
    limit, and 0 only to check whether `x` is on an orbit already.
    """
    problem = _problem(batch, is_given)
    problem.noise[:] += 4 * drift_of_steps(batch, x)
    found = newton.solve(problem, x, iterations)
    # Newton's method has ignored the delays' history, which can make an equilibrium unstable.
    if batch.equations.rings and len(lanes := np.flatnonzero(found.attracts)):
        growth = _growth_with_history(batch.take(lanes), found.x[:, lanes])
        found.attracts[lanes] = growth <= ROUNDING
        found.is_isolated[lanes] &= growth < -ROUNDING
    return found


def drift_of_steps(batch: Batch, x: Floats) -> Floats:
    """Return for each cell the share by which RK4's error moves a neutral orbit in one period.

    An orbit is neutral if a multiplier should be exactly 1, as when seasonal births balance deaths.
    The result is how far RK4 puts that multiplier from 1, if that is a little and falls fast when
    the step is halved. It is 0 otherwise, and under any other scheme or without forcing.
    """
    drift = np.zeros(len(batch))
    if batch.scheme != "rk4" or not batch.waves:
        return drift

    def nearest_to_1(cells: Batch, x: Floats) -> Floats:
        """Return for each cell the least distance of a multiplier from 1."""
        _, matrix = Cycles(cells).later(x, periods=1)
        return np.abs(eigenvalues(matrix) - 1).min(axis=1)

    coarse = nearest_to_1(batch, x)
    if len(lanes := np.flatnonzero((coarse > 16 * EPSILON) & (coarse < SMALL))):
        finer = nearest_to_1(intervals.halved(batch.take(lanes)), x[:, lanes])
        drift[lanes] = np.where(finer < coarse[lanes] / 4, coarse[lanes], 0)
    return drift


def _growth_with_history(batch: Batch, x: Floats) -> Floats:
    """Return for each cell the log of a step's largest multiplier, at the equilibrium `x`.

    The delays' history is perturbed along with the state. `held` gives that history for a state
    that has always been `x`.
    """
    growth = np.empty(len(batch))
    lengths = batch.ring_length()[batch.group]
    for length in np.unique(lengths):
        cells = np.flatnonzero(lengths == length)
        part, own = batch.take(cells), x[:, cells]
        scale = np.maximum(np.abs(own), GONE)
        varying, start, past, unit = with_history(part, own, held(part, own), scale)
        growth[cells] = monodromy(varying, start, unit, history=past).log_radius()
    return growth
