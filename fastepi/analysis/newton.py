"""Equilibria and periodic orbits by Newton's method, and what their eigenvalues say.

The zero is that of the vector field, or of what the period map adds to a state. Far from it the
method is pseudo-transient continuation (Kelley and Keyes 1998): implicit Euler steps of a length
delta that grows as far as the linearisation holds. So it goes where the model goes, keeps what
the model conserves, and passes over a slow approach in a few steps.

The plain method finds unstable solutions too. Taken *per head*, it seeks the zeros of each state's
relative change. Then no state changes its sign, and a solution in which one is 0 attracts no start.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Bools, Floats, Ints
from ..compiler.codegen.staging import Value, select
from ..parameters.clock import Time as Number
from ..parameters.clock import equal
from .tolerances import CEILING, EPSILON, FLOOR, GONE, HUGE, ROUNDING, SMALL
from .vectors import eigenvalues, inverses, leading, relative_change, times, total

# For some lanes and their states: the residual (row, lane) and its Jacobian (lane, row, column).
Residual: TypeAlias = Callable[[Ints, Floats], tuple[Floats, Floats]]
# For some lanes, their states and which go per head: where PATIENCE steps end, and the last move.
Steps: TypeAlias = Callable[[Ints, Floats, Bools], tuple[Floats, Floats]]

CONVERGED = ROUNDING**0.5  # a relative move; the error that is left is about its square
_VANISHED = EPSILON**0.5  # a state that one step shrinks by more is on its way to exactly 0
_MOST_ITERATIONS = 400  # a fall through 30 decades that is not linear takes 200
PATIENCE = 8  # iterations at the level of the noise, or at the longest delta
_LONGER, _SHORTER = 32, 8  # delta after a step that was far better than needed, and a bad one
_ANY_ATTRACTOR = SMALL**0.25  # the error of a step, as a share, where any attractor will do
_MOST_GROWTH = SMALL**-2  # the factor by which a mode may grow in one step
_DEEPEST_FALL = SMALL**3  # of a state in one step; one that falls further is taken to vanish


class Problem(NamedTuple):
    """Equations whose zeros are sought, in each of some lanes."""

    residual: Residual
    is_map: bool
    noise: Floats  # of the period map, for each lane, as a share of the state
    is_signed: Bools  # for each row; the others are kept from overshooting 0
    follows_closely: bool  # whether the start matters, or any attractor will do
    compiled: Steps | None = None  # the plain steps as vector code, for a small system

    def evaluated(self, lanes: Ints, x: Floats) -> tuple[Floats, Floats]:
        """Return the residual and its Jacobian.

        A state that is 0 and stays so counts as decaying.
        """
        g, jacobian = self.residual(lanes, x)
        is_absent = ((x == 0) & (g == 0)).T
        if is_absent.any():
            jacobian = np.where(is_absent[:, :, None] | is_absent[:, None, :], 0, jacobian)
            decay = np.where(self.is_map | (fastest(jacobian) == 0), 1, fastest(jacobian))
            jacobian -= (decay[:, None] * is_absent)[:, None] * np.eye(len(x))
        return g, jacobian


class Solution(NamedTuple):
    x: Floats  # NaN where there is none. It is at the CEILING where it has no bound
    error: Floats  # relative
    attracts: Bools  # every mode decays, or else neither moves nor turns
    is_isolated: Bools  # every mode decays
    is_start: Bools  # the start was a solution already


def refined(
    problem: Problem,
    x: Floats,
    iterations: int = PATIENCE,
    is_per_head: Bools | bool = False,
    floor: Floats | None = None,
) -> Floats:
    """Return the solution near `x` by plain Newton's method, or NaN where that does not converge.

    With a `floor`, which is a move too small to matter, states may come to be exactly 0.
    """
    found, lanes = np.full(x.shape, np.nan), np.arange(x.shape[1])
    is_per_head = np.broadcast_to(is_per_head, len(lanes))
    for _ in range(iterations // PATIENCE if problem.compiled else iterations):
        if not len(lanes):
            break
        if problem.compiled:
            x, move = problem.compiled(lanes, x, is_per_head[lanes])
        else:
            move = _move(problem, lanes, x, is_per_head[lanes])
            x = x + move if floor is None else moved(x, move, is_per_head[lanes])
        slack = 0 if floor is None else floor.take(lanes, axis=1)
        is_done = (np.abs(move) <= CONVERGED * np.abs(x) + slack).all(axis=0)
        found[:, lanes[is_done]] = x.compress(is_done, axis=1)
        goes_on = ~is_done & np.isfinite(x).all(axis=0)
        lanes, x = lanes[goes_on], x.compress(goes_on, axis=1)
    return found


def _move(problem: Problem, lanes: Ints, x: Floats, is_per_head: Bools) -> Floats:
    """Return the move of one step of Newton's method."""
    g, jacobian = problem.evaluated(lanes, x)
    if is_per_head.any():
        rate = per_head(x, g, is_per_head)
        jacobian = jacobian - rate.T[:, None] * np.eye(len(x))
        if problem.is_map:  # a period multiplies a state by an exponential, so take the logarithm
            g = np.where((rate != 0) & (rate > -1), (x + g) * np.log1p(rate), g)
    move = times(inverses(-jacobian, np.maximum(np.abs(x), np.abs(g))), g)
    return np.where((g == 0).all(axis=0) | ((x == 0) & (g == 0)), 0, move)


# These two serve NumPy and staged code alike.


def per_head(x: Number, g: Number, is_per_head: Bools | Value) -> Number:
    """Return what going per head takes off the Jacobian's diagonal."""
    return select(is_per_head & ~equal(x, 0.0), g / x, 0.0)  # type: ignore


def moved(x: Number, move: Number, is_per_head: Bools | Value) -> Number:
    """Return `x` after a move. Per head, a state that falls is divided, which keeps its sign."""
    new = select(is_per_head & (x * move < 0.0), x * (x / (x - move)), x + move)  # type: ignore
    return select(abs(new) < _VANISHED * abs(x), 0.0, new)  # type: ignore


def solve(problem: Problem, x: Floats, iterations: int | None = None) -> Solution:
    """Return the solution that the model leads to from `x` (row, lane), however far that is."""
    continuation = _Continuation(problem, x)
    is_start = continuation.has_converged.copy()
    for _ in range(_MOST_ITERATIONS if iterations is None else iterations):
        if not len(lanes := continuation.active()):
            break
        continuation.step(lanes)
    continuation.settle_shares()
    return Solution(*continuation.verdict(), is_start)


def fastest(jacobian: Floats) -> Floats:
    """Return the greatest rate at which a state acts on itself, which no unit affects."""
    return np.abs(np.diagonal(jacobian, axis1=1, axis2=2)).max(axis=1)


def drifting(x: Floats, is_gone: Bools) -> Bools:
    """Say which rows have no bound, or where there are none, which are dying out."""
    is_huge = np.abs(x) > HUGE
    return np.where(is_huge.any(axis=0), is_huge, is_gone & (x != 0))


class _Continuation:
    """Pseudo-transient continuation in many lanes, each with its own step length delta."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        count = x.shape[1]
        self.problem = problem
        self.tolerance = SMALL if problem.follows_closely else _ANY_ATTRACTOR
        self.x, self.start = x.copy(), x
        self.g, self.jacobian = problem.evaluated(np.arange(count), x)
        self.time = self._time(np.arange(count))
        self.delta = self.time / (SMALL if problem.follows_closely else ROUNDING)
        self.longest = np.zeros(count)  # of the steps that were taken
        self.last_move = np.full(count, np.inf)
        self.has_missed = np.full(count, False)  # in the last step
        self.in_noise, self.at_longest = np.zeros((2, count), dtype=np.int64)
        self.has_converged = self._excess(np.arange(count)) <= 1

    def active(self) -> Ints:
        """Return the lanes that have neither converged, escaped, failed nor got stuck."""
        is_sound = np.isfinite(self.g).all(axis=0) & np.isfinite(self.jacobian).all(axis=(1, 2))
        is_stuck = self.delta < ROUNDING * self.time
        return np.flatnonzero(is_sound & ~(self.has_converged | self._has_escaped() | is_stuck))

    def _has_escaped(self) -> Bools:
        return np.asarray((np.abs(self.x) >= CEILING).any(axis=0))

    def _time(self, lanes: Ints) -> Floats:
        """Return the unit of delta: a period, or the shortest time constant."""
        if self.problem.is_map:
            return np.ones(len(lanes))
        speed = np.fmax.reduce(np.abs(self.g[:, lanes] / self.x[:, lanes]), initial=0)
        rate = fastest(self.jacobian[lanes])
        rate = np.where(rate > 0, rate, speed)
        return np.where((rate > 0) & (rate < np.inf), 1 / rate, 1)

    def _excess(self, lanes: Ints) -> Floats:
        """Return the residual as a multiple of its rounding. A state that has died out has none."""
        x, g = self.x[:, lanes], self.g[:, lanes]
        noise = EPSILON * times(np.abs(self.jacobian[lanes]), np.abs(x))
        noise += self.problem.noise[lanes] * np.abs(x)
        is_fading = (np.sign(g) == -np.sign(x)) & (np.abs(g) < GONE**0.5)  # and not held by a jump
        is_done = (g == 0) | ((np.abs(x) < GONE) & is_fading)
        # Of several that are gone, one may rise on the remains of another.
        is_done |= (np.abs(x) < GONE) & _only_decays(self.jacobian[lanes], x, g)
        return np.where(is_done, 0, np.abs(g) / noise).max(axis=0)

    def _inverse(self, lanes: Ints, delta: Floats) -> Floats:
        """Return the inverse of (1 / delta minus the Jacobian), for an implicit Euler step."""
        size = np.maximum(np.abs(self.x[:, lanes]), np.abs(self.g[:, lanes]) * self.time[lanes])
        return inverses(np.eye(len(size)) / delta[:, None, None] - self.jacobian[lanes], size)

    def step(self, lanes: Ints) -> None:
        """Try one implicit Euler step in these lanes, and fit delta to its error."""
        x, time, old_jacobian = self.x[:, lanes], self.time[lanes], self.jacobian[lanes]
        growth = np.maximum(_greatest_real_part(old_jacobian, x), 0)
        delta = np.minimum(self.delta[lanes], np.minimum(time / ROUNDING, _MOST_GROWTH / growth))
        # Shifted so, a mode that grows is multiplied by 1 + delta times its rate, and not reversed.
        length = 1 / (1 / delta + growth)
        inverse = self._inverse(lanes, length)
        new = self._kept_above_zero(x, x + times(inverse, self.g[:, lanes]))
        g, jacobian = self.problem.evaluated(lanes, new)

        # What the linearisation missed, as the move that would make up for it.
        missed = times(inverse, g - self.g[:, lanes] - times(old_jacobian, new - x))
        size = np.maximum(np.abs(x), np.abs(new))
        error = np.where(size < GONE, 0, np.abs(missed) / size).max(axis=0)
        stands = (error <= self.tolerance) & np.isfinite(g).all(axis=0)
        move = (np.abs(new - x) / np.fmax(np.abs(self.start[:, lanes]), size + FLOOR)).max(axis=0)
        # A longer step than is needed would only lose more of a conserved total to rounding.
        is_slow = (move > SMALL * self.last_move[lanes]) | (not self.problem.follows_closely)
        gain = np.clip(np.sqrt(self.tolerance / error / 2), 1, np.where(is_slow, _LONGER, 1))
        gain = np.where(self.has_missed[lanes], np.minimum(gain, 2), gain)
        # A first step, or one that misses again, may be too long by decades.
        is_near = (self.longest[lanes] > 0) & ~self.has_missed[lanes]
        after_a_miss = np.where(is_near, delta, np.minimum(delta, time / SMALL))
        self.has_missed[lanes] = ~stands
        self.delta[lanes] = np.where(stands, delta * gain, after_a_miss / _SHORTER)

        moved = lanes[stands]
        self.x[:, moved], self.g[:, moved] = new[:, stands], g[:, stands]
        self.jacobian[moved], self.last_move[moved] = jacobian[stands], move[stands]
        self.longest[moved] = np.maximum(self.longest[moved], length[stands])
        self.time[moved] = self._time(moved)

        excess = self._excess(lanes)
        self.in_noise[lanes] += excess * SMALL <= 1
        self.has_converged[lanes] = (excess <= 1) | (self.in_noise[lanes] >= PATIENCE)
        is_held_back = stands & (delta == time / ROUNDING) & (self.time[lanes] < (1 + SMALL) * time)
        self.at_longest[lanes] = np.where(is_held_back, self.at_longest[lanes] + 1, 0)
        if (creeps := (self.at_longest[lanes] >= PATIENCE) & ~self.has_converged[lanes]).any():
            self._jump_to_the_limit(lanes[creeps], x[:, creeps])

    def _kept_above_zero(self, x: Floats, new: Floats) -> Floats:
        """Return `new`, in which no dying state overshoots 0 or underflows.

        Gone ones keep their shares.
        """
        vanishes = (np.abs(new) < _DEEPEST_FALL * np.abs(x)) & (not self.problem.follows_closely)
        overshoots = (x > 0) & (new <= 0) & ((new > -self.tolerance * x) | (x < GONE))
        new = np.where(overshoots & ~self.problem.is_signed[:, None], _DEEPEST_FALL * x, new)
        new = np.where(vanishes, new * GONE**2, new)  # if something feeds it, it comes back at once
        is_gone = (new != 0) & (np.abs(new) < GONE)
        if not is_gone.any():
            return new
        lift = np.maximum(GONE * ROUNDING / np.where(is_gone, np.abs(new), 0).max(axis=0), 1)
        return np.where(is_gone, np.copysign(np.maximum(np.abs(new) * lift, FLOOR), new), new)

    def _jump_to_the_limit(self, lanes: Ints, before: Floats) -> None:
        """Make the states that still move at the longest delta huge, or else gone."""
        x = self.x[:, lanes]
        moves = (relative_change(before, x) > SMALL) & (np.abs(x) > GONE)
        rises = moves & (np.abs(x) > np.abs(before))
        chosen = np.where(rises.any(axis=0), rises, moves)
        goal = np.where(rises.any(axis=0), CEILING, GONE * ROUNDING)
        largest = np.where(chosen, np.abs(x), 0).max(axis=0)
        self.x[:, lanes] = np.where(chosen, x / largest * goal, x)
        self.delta[lanes] *= chosen.any(axis=0)  # any other is too stiff to follow
        self.at_longest[lanes] = 0
        self.g[:, lanes], self.jacobian[lanes] = self.problem.evaluated(lanes, self.x[:, lanes])

    def settle_shares(self) -> None:
        """Give the states that grow or shrink for ever the shares of the leading eigenvector."""
        drifts = drifting(self.x, np.abs(self.x) < GONE)
        lanes = np.flatnonzero(
            (drifts.sum(axis=0) > 1) & (self.has_converged | self._has_escaped())
        )
        if len(lanes):
            x, among = self.x[:, lanes] * drifts[:, lanes], drifts[:, lanes].T
            short = 1 if self.problem.is_map else self.time[lanes, None, None] / 2
            step = np.eye(len(x)) + short * self.jacobian[lanes]
            shares = leading(step * among[:, :, None] * among[:, None, :], x)
            new = np.copysign(
                np.abs(shares) * np.abs(x).max(axis=0) / np.abs(shares).max(axis=0) + FLOOR, x
            )
            self.x[:, lanes] = np.where(among.T & np.isfinite(new), new, self.x[:, lanes])

    def verdict(self) -> tuple[Floats, Floats, Bools, Bools]:
        """Return the first four fields of a `Solution`."""
        error = np.zeros(len(self.time))
        attracts, is_isolated = np.full((2, len(self.time)), False)
        lanes = np.flatnonzero(self.has_converged)
        modes = eigenvalues(self.jacobian[lanes])
        size = np.abs(modes)
        rounding = (16 * EPSILON * size.max(axis=1) + 4 * self.problem.noise[lanes])[:, None]
        decays = (1 - np.abs(1 + modes) if self.problem.is_map else -modes.real) > rounding
        attracts[lanes] = (decays | (size <= rounding)).all(axis=1)
        is_isolated[lanes] = decays.all(axis=1)

        # The residual may be off by its rounding, and a slow mode turns that into a long way.
        slowest = np.where(size > rounding, size, np.inf).min(axis=1)
        delta = np.maximum(self.longest[lanes] * ~is_isolated[lanes], self.time[lanes])
        inverse = self._inverse(lanes, np.fmax(delta, _SHORTER / slowest))
        x = np.abs(self.x[:, lanes])
        unsure = np.abs(self.g[:, lanes]) + 4 * EPSILON * x * self.problem.is_map
        shift = times(np.abs(inverse), unsure * (x > GONE))
        error[lanes] = np.fmax.reduce(np.where(x > GONE, shift / x, 0), initial=0)
        is_found = self.has_converged | self._has_escaped()
        return np.where(is_found, self.x, np.nan), error, attracts, is_isolated


def _only_decays(jacobians: Floats, x: Floats, g: Floats) -> Bools:
    """Say for each lane whether several states are gone, are not fed, and decay."""
    is_gone = np.abs(x) < GONE
    answer = np.full(x.shape[1], False)
    if len(
        lanes := np.flatnonzero((is_gone.sum(axis=0) > 1) & (is_gone & (g * x > 0)).any(axis=0))
    ):
        among = is_gone[:, lanes].T
        block = jacobians[lanes] * among[:, :, None] * among[:, None, :]
        from_others = total(np.abs(g[:, lanes] - times(block, x[:, lanes])) * among.T)
        is_closed = from_others <= SMALL * total(np.abs(g[:, lanes]) * among.T)
        block -= (fastest(block)[:, None] * ~among)[:, None] * np.eye(len(x))
        answer[lanes] = is_closed & (eigenvalues(block).real.max(axis=1) < 0)
    return answer


def _greatest_real_part(matrices: Floats, x: Floats) -> Floats:
    """Return that of each matrix's eigenvalues, or 0 where Gershgorin's discs show none above 0."""
    diagonal = np.diagonal(matrices, axis1=1, axis2=2).T
    sizes = np.abs(matrices)
    by_rows = times(sizes, np.abs(x)) / np.abs(x)
    by_columns = total(sizes.transpose(1, 2, 0))
    is_stable = [(sums <= -2 * diagonal).all(axis=0) for sums in (by_rows, by_columns)]
    growth = np.zeros(len(matrices))
    if len(unsure := np.flatnonzero(~np.any(is_stable, axis=0))):
        growth[unsure] = eigenvalues(matrices[unsure]).real.max(axis=1)
    return growth
