"""Which ends of Newton's method are solutions, how well each is known, and which are the same."""

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints, Reals
from .. import newton
from ..periodic.cycles import Cycles
from ..tolerances import FLOOR, ROUGH, ROUNDING
from ..vectors import inverses, put, times, total, uneven

_FORGIVEN = 2**8  # times its rounding: a residual that is smaller is 0
_MARGIN = 8  # times a solution's error: a point that is closer is the same
_ASIDE, _CORRECTIONS = 1 / 32, 5  # a step from a singular solution, and the iterations after it


class Roots(NamedTuple):
    """Solutions, as (row, lane) or (row, solution, cell). Where there is none, z is NaN."""

    z: Floats
    radius: Floats  # within which it is known; infinite if its Jacobian is singular

    @property
    def exists(self) -> Bools:
        return np.asarray(~np.isnan(self.z[0]))

    @property
    def is_singular(self) -> Bools:
        return np.asarray(np.isinf(self.radius[0]) & self.exists)

    @property
    def relative_error(self) -> Floats:
        """The greatest relative error of each solution, with a margin."""
        return np.where(self.z != 0, self.radius / np.abs(self.z), 0).max(axis=0)

    def only(self, keep: Bools) -> "Roots":
        """Return the solutions that `keep` names, moved to the front in each cell."""
        return Roots(*(packed(x, keep) for x in self))

    def replaced(self, cells: Ints, own: "Roots") -> "Roots":
        """Return a copy with other solutions for these cells, and more room if they need it."""
        room = max(self.z.shape[1], own.z.shape[1])
        result = Roots(*(with_room(x, room, np.nan) for x in self))
        put(result, cells, (with_room(x, room, np.nan) for x in own))
        return result


def with_room(x: np.ndarray, solutions: int, filler: float) -> np.ndarray:
    """Return `x` (..., solution, cell), padded to so many solutions."""
    more = np.full((*x.shape[:-2], solutions - x.shape[-2], x.shape[-1]), filler, x.dtype)
    return np.concatenate([x, more], axis=-2)


def confirmed(cycles: Cycles, z: Floats) -> Roots:
    """Return each lane's z as a polished solution, or NaN. A state within its error of 0 is 0."""

    z = np.where(np.abs(z) < FLOOR, 0, z)  # near underflow, every rate is 0

    def compute(part: Cycles, lanes: Ints) -> Roots:
        found = _judged(part, z[:, lanes])
        if len(
            again := np.flatnonzero(~found.exists | (found.relative_error > _FORGIVEN * ROUNDING))
        ):
            rough, part = z[:, lanes[again]], part.take(again)
            better = newton.refined(
                part.problem(is_compiled=not part.is_small), rough, floor=0 * rough
            )
            found.z[:, again], found.radius[:, again] = _judged(
                part, np.where(np.isnan(better), rough, better * (np.abs(better) >= FLOOR))
            )
        return found

    return cycles.in_parts(compute)


def _judged(cycles: Cycles, z: Floats) -> Roots:
    """Return z where its residual is only rounding, with the radius within which it is known."""
    g, jacobian = cycles.problem().evaluated(np.arange(len(cycles)), z)
    noise = np.where((z == 0) & (g == 0), 0, cycles.rounding(z, jacobian))
    inverse = np.abs(inverses(jacobian, np.maximum(np.abs(z), np.abs(g))))
    radius = _MARGIN * times(inverse, np.abs(g) + noise)
    # An error in one state, if only from the rounding of another, adds to the residual too.
    error = np.fmin(times(inverse, noise), np.abs(z))
    is_root = (np.abs(g) <= _FORGIVEN * (noise + times(np.abs(jacobian), error))) | (g == 0)

    is_zero = np.abs(z) <= radius
    is_vague = ~np.isfinite(radius) | ((radius > ROUGH * np.abs(z)) & ~is_zero)
    is_vague |= is_zero.all(axis=0) & (z != 0)  # nothing tells how small that is
    is_singular = is_vague.any(axis=0)
    z = np.where(is_zero & ~is_singular, 0, z)
    is_root &= np.isfinite(g)
    return Roots(np.where(is_root.all(axis=0), z, np.nan), np.where(is_singular, np.inf, radius))


def has_neighbours(cycles: Cycles, z: Floats) -> Bools:
    """Say for each singular solution whether it lies on a curve of solutions, as a fold does not.

    A step is taken along its neutral direction, and Gauss and Newton's method looks for a solution
    in the plane across that. States that are 0 stay so.
    """
    size, lanes = np.abs(z), np.arange(len(cycles))
    is_held = np.eye(len(z)) * (size.T == 0)[:, None]

    def linearised(at: Floats) -> tuple[Floats, Floats]:
        """Return the residual and its Jacobian, with every row and column of size 1."""
        g, jacobian = cycles.problem().evaluated(lanes, at)
        matrix = np.nan_to_num(jacobian * size.T[:, None], posinf=0, neginf=0)
        unit = np.maximum(np.abs(matrix).max(axis=2, keepdims=True), FLOOR)
        rows = np.concatenate([matrix / unit, is_held], axis=1)
        return np.nan_to_num(g.T[..., None] / unit, posinf=0, neginf=0), rows

    neutral = np.linalg.svd(linearised(z)[1]).Vh[:, -1]
    near = z + _ASIDE * size * neutral.T
    for _ in range(_CORRECTIONS):
        g, matrix = linearised(near)
        inverse = np.linalg.pinv(np.concatenate([matrix, neutral[:, None]], axis=1))
        near = near - size * (inverse[..., : len(z)] @ g)[..., 0].T
    return _judged(cycles, near).exists & (near != z).any(axis=0)


def distinct(z: Floats, radius: Floats) -> Bools:
    """Say which solutions (solution, cell) are not within the radius of an earlier one."""
    is_open = ~np.isnan(z[0])
    is_first = np.full(is_open.shape, False)
    cells = np.arange(z.shape[2])
    while (has_more := is_open.any(axis=0)).any():
        if not has_more.all():
            cells, is_open = cells[has_more], is_open.compress(has_more, axis=1)
            z, radius = (x.compress(has_more, axis=2) for x in (z, radius))
        first, columns = is_open.argmax(axis=0), np.arange(len(cells))
        is_first[first, cells] = True
        point, reach = (x[:, None, first, columns] for x in (z, radius))
        is_open &= (np.abs(z - point) > radius + reach).any(axis=0)
    return is_first


def packed(x: np.ndarray, keep: Bools, filler: float = np.nan) -> np.ndarray:
    """Return `x` (..., solution, cell) with each cell's kept solutions first. One place stays."""
    solutions, cells = np.nonzero(keep)
    places = keep.cumsum(axis=0)[solutions, cells] - 1
    result = np.full((*x.shape[:-2], places.max(initial=0) + 1, x.shape[-1]), filler, x.dtype)
    result[..., places, cells] = x[..., solutions, cells]
    return result


def phases(cycles: Cycles, z: Floats) -> Floats:
    """Return (phase, row, lane): the points of each lane's cycle, a period apart."""
    points = [z]
    for _ in range(1, cycles.period):
        points.append(cycles.run_on(points[-1], 1))
    return np.array(points)


def at_least_phase(cycles: Cycles, z: Floats) -> Floats:
    """Return the one point of each lane's cycle that stands for it, whichever z is given."""
    points = phases(cycles, z)
    shares = np.nan_to_num(points / np.abs(points).max(axis=0))[:, : cycles.states]
    least = total((shares * uneven(cycles.states)[:, None]).swapaxes(0, 1)).argmin(axis=0)
    return points[least, :, np.arange(len(cycles))].T


def returns_sooner(cycles: Cycles, z: Floats, within: Reals) -> Bools:
    """Say for each lane whether its period is shorter than the one that is sought."""
    x = phases(cycles, z)[:, : cycles.states]
    return (np.abs(x[1:] - x[0]) <= within * np.abs(x).max(axis=0)).all(axis=1).any(axis=0)
