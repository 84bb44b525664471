"""A model as one parameter varies, and single points on the curves of its solutions.

A solution is an equilibrium or a cycle. Its unknowns z are the states, and below them any history
of the delays. A `Cycles` is the problem whose residual is 0 at such a z. A *mode* is an eigenvalue
or a multiplier of a solution, and a *cell* is one setting of all the other parameters.

The parameter's range is cut into intervals. In each, a point y is z with a last row that runs from
BOTTOM to TOP across the interval. The parameter may enter a model in any way, so the derivative
along it is a difference. That only steers Newton's method, and adds no error to a point.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from .. import newton
from ..periodic.cycles import Cycles
from ..tolerances import ROUNDING, SMALL
from ..vectors import inverses, times, total
from .modes import modes
from .posing import posed, with_totals

BOTTOM, TOP = 1, 2  # the last row at an interval's ends; not 0, so that its moves have a scale
_DIFFERENCE = 2.0**-20  # of an interval
_ITERATIONS = 6  # a guess that needs more is too far off
_OF_A_HISTORY = 96  # modes that are watched, beyond one for each state: all that are ever resolved


class Points(NamedTuple):
    """Points on the curves of solutions. The last axis of each field is the points."""

    cell: Ints
    low: Floats  # the ends of the interval
    high: Floats
    y: Floats  # (row, point)
    scale: Floats  # of each row; lengths and angles are measured in these
    tangent: Floats  # (row, point): the direction of the curve, of length 1
    values: np.ndarray  # (mode, point): the eigenvalues or multipliers, the least stable first
    growth: Floats  # (mode, point): the real part, or the logarithm of a multiplier's modulus
    edge: Floats  # the error of each point's growths; a mode grows only if it is above this

    @property
    def parameter(self) -> Floats:
        """The value of the parameter at each point, in its own units."""
        return _parameter(self.low, self.high, self.y[-1])

    @property
    def unstable(self) -> Ints:
        """How many modes of each point grow."""
        return (self.growth > self.edge).sum(axis=0)

    @property
    def parity(self) -> Ints:
        """For each point, 1 if an odd number of modes grow and have a positive real part, or 0.

        It changes with the sign of the Jacobian's determinant, as at a fold or a branch point.
        """
        return ((self.growth > self.edge) & (self.values.real > 0)).sum(axis=0) % 2

    def turns_before(self, later: "Points") -> Bools:
        """Say whether the parameter turns back between each point and the `later` one."""
        return self.tangent[-1] * later.tangent[-1] < 0

    def crosses_before(self, later: "Points") -> Bools:
        """Say whether another branch crosses the curve between each point and the `later` one.

        At a fold the parity changes and the parameter turns back, so one without the other shows a
        crossing. It is false where a row is 0 at both points, as on a disease-free branch.
        """
        is_on_a_face = ((self.y == 0) & (later.y == 0)).any(axis=0)
        return ((self.parity != later.parity) != self.turns_before(later)) & ~is_on_a_face

    def take(self, index: np.ndarray) -> "Points":
        """Return the points that `index` picks, by their numbers or by a mask."""
        return Points._make(x[..., index] for x in self)

    @staticmethod
    def joined(parts: Iterable["Points"]) -> "Points":
        """Return the points of all the parts, one after another."""
        return Points._make(np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))

    def dot(self, a: Floats, b: Floats) -> Floats:
        """Return the scalar product of two directions, in each point's scales."""
        return total(a * b / self.scale**2)

    def length(self, a: Floats) -> Floats:
        """Return the length of a direction (row, point), in each point's scales."""
        return np.sqrt(self.dot(a, a))


def _parameter(low: Floats, high: Floats, last_row: Floats) -> Floats:
    """Return the value of the parameter for which the last row of y stands."""
    return (TOP - last_row) * low + (last_row - BOTTOM) * high


@dataclass(frozen=True)
class Family:
    """A model for each cell, as a function of one parameter."""

    build: Callable[[Ints, Floats], Batch]  # (cells, a value of the parameter for each) -> batch
    example: Cycles  # any one of its problems: all have the same period and the same unknowns

    @property
    def watched(self) -> int:
        """How many modes are kept of each point: one for each state, and more with delays."""
        return self.example.states + _OF_A_HISTORY * bool(self.example.batch.equations.rings)

    def cycles(self, cell: Ints, parameter: Floats) -> Cycles:
        """Return the problem of each of these cells at its value of the parameter."""
        cycles = posed(self.build(cell, parameter), self.example.period)
        cycles = replace(cycles, nodes=self.example.nodes, is_thorough=False)
        return with_totals(cycles) if self.example.totals else cycles

    def corrected(self, near: Points, guess: Floats, across: Floats) -> Points:
        """Return the solution near each `guess`, in the plane through it normal to `across`.

        Both are (row, point), and `near` gives each point's cell, interval and scales. The new
        points have their modes, and tangents on the side of the plane to which `across` points.
        They are NaN where Newton's method fails.
        """
        normal = across / near.scale**2

        def residual(lanes: Ints, y: Floats) -> tuple[Floats, Floats]:
            """Return the residual and Jacobian of these points, with the plane's equation last."""
            g, jacobian, _ = self._residual(near.take(lanes), y)
            plane = total(normal[:, lanes] * (y - guess[:, lanes]))
            return np.vstack([g, plane]), np.hstack([jacobian, normal.T[lanes, None]])

        is_signed = np.append(~self.example.is_nonnegative, True)
        problem = newton.Problem(
            residual,
            is_map=False,
            noise=np.zeros(len(near.cell)),
            is_signed=is_signed,
            follows_closely=False,
        )
        floor = ROUNDING**0.75 * near.scale * is_signed[:, None]
        y = newton.refined(problem, guess, _ITERATIONS, floor=floor)

        unknown = {x: getattr(near, x) * np.nan for x in ("tangent", "values", "growth", "edge")}
        found = near._replace(y=y, **unknown)
        if len(lanes := np.flatnonzero(np.isfinite(y).all(axis=0))):
            part = found.take(lanes)
            g, jacobian, cycles = self._residual(part, part.y)
            # A state that is 0 and stays so gets a row and a column of the identity. So the tangent
            # keeps it at 0, even where another branch crosses.
            is_absent = np.vstack([(part.y[:-1] == 0) & (g == 0), np.full(len(lanes), False)]).T
            is_absent[:, :-1] &= jacobian[..., -1] == 0
            bordered = np.hstack([jacobian, normal.T[lanes, None]])
            bordered = np.where(is_absent[:, None] | is_absent[..., None], np.eye(len(y)), bordered)
            inverse = inverses(bordered, part.scale)
            # Beyond a kink, Newton's method may seem to converge as it hops from side to side.
            is_off = part.length(times(inverse[..., :-1], g)) > newton.CONVERGED * SMALL
            tangent = np.where(is_off, np.nan, inverse[..., -1].T)
            found.tangent[:, lanes] = tangent / part.length(tangent)
            own = modes(cycles, part.y[:-1], self.watched)
            found.values[:, lanes], found.growth[:, lanes], found.edge[lanes] = own
        return found

    def _residual(self, at: Points, y: Floats) -> tuple[Floats, Floats, Cycles]:
        """Return the residual (row, point) at y, its Jacobian, and the problem at y's parameter.

        The Jacobian is (point, row, column), with the parameter's column last. `at` gives each
        point's cell and interval. No model is built outside the interval: there the residual is
        extrapolated from the nearest end.
        """
        count, inside = len(at.cell), np.clip(np.nan_to_num(y[-1]), BOTTOM, TOP)
        shift = np.where(inside < (BOTTOM + TOP) / 2, _DIFFERENCE, -_DIFFERENCE)
        both = [_parameter(at.low, at.high, row) for row in (inside, inside + shift)]
        cycles = self.cycles(np.tile(at.cell, 2), np.concatenate(both))
        g, jacobian = cycles.residual(np.tile(y[:-1], 2))
        slope = (g[:, count:] - g[:, :count]) / shift
        jacobian = np.concatenate([jacobian[:count], slope.T[..., None]], axis=2)
        return g[:, :count] + slope * (y[-1] - inside), jacobian, cycles.take(np.arange(count))
