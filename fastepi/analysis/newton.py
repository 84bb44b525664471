"""Equilibria and periodic orbits by Newton's method, and what their eigenvalues say.

The zero is that of the vector field, or of what the period map adds to a state. Far from it the
method is pseudo-transient continuation (Kelley and Keyes 1998): implicit Euler steps of a length
delta that grows as far as the linearisation holds. So it goes where the model goes, keeps what
the model conserves, and passes over a slow approach in a few steps.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Bools, Floats, Ints
from .tolerances import CEILING, EPSILON, FLOOR, GONE, ROUNDING, SMALL
from .vectors import eigenvalues, relative_change, times

# For some lanes and their states: the residual (row, lane) and its Jacobian (lane, row, column).
Residual: TypeAlias = Callable[[Ints, Floats], tuple[Floats, Floats]]

_MOST_ITERATIONS = 400  # a state that returns from GONE, or leaves for the CEILING, needs 50
_LONGER, _SHORTER = 32, 8  # delta after a step that was far better than needed, and a bad one
_MOST_GROWTH = 15 / 16  # delta times a growth rate, which multiplies a rare state by 16
_PATIENCE = 8  # iterations at the level of the noise, or at the longest delta


class Problem(NamedTuple):
    residual: Residual
    is_map: bool
    noise: Floats  # of the period map, for each lane, as a share of the state
    is_signed: Bools  # for each row; the others are kept from overshooting 0
    follows_closely: bool  # whether the start matters, or any attractor will do


class Solution(NamedTuple):
    x: Floats  # NaN where there is none. It is at the CEILING where it has no bound
    error: Floats  # relative
    attracts: Bools  # every mode decays, or else neither moves nor turns
    is_isolated: Bools  # every mode decays
    is_start: Bools  # the start was a solution already


def solve(problem: Problem, x: Floats, iterations: int | None = None) -> Solution:
    """From `x` (row, lane). A state that is 0 and stays so takes no part."""
    continuation = _Continuation(problem, x)
    is_start = continuation.has_converged.copy()
    for _ in range(_MOST_ITERATIONS if iterations is None else iterations):
        if len(lanes := continuation.active()):
            continuation.step(lanes)
        else:
            break
    return continuation.solution(is_start)


class _Continuation:
    def __init__(self, problem: Problem, x: Floats) -> None:
        count = x.shape[1]
        self.problem = problem
        self.x, self.start = x.copy(), x
        self.g, self.jacobian = self._evaluated(np.arange(count), x)
        self.time = self._time(np.arange(count))
        self.delta = self.time / (SMALL if problem.follows_closely else SMALL**4)
        self.longest = np.zeros(count)  # of the deltas that were taken
        self.last_move = np.full(count, np.inf)
        self.in_noise, self.at_longest = np.zeros((2, count), dtype=np.int64)
        self.has_converged = self._excess(np.arange(count)) <= 1

    def active(self) -> Ints:
        is_sound = np.isfinite(self.g).all(axis=0) & np.isfinite(self.jacobian).all(axis=(1, 2))
        is_stuck = self.delta < ROUNDING * self.time * GONE
        return np.flatnonzero(is_sound & ~(self.has_converged | self._has_escaped() | is_stuck))

    def _time(self, lanes: Ints) -> Floats:
        """The unit of delta: a period, or the shortest time constant."""
        if self.problem.is_map:
            return np.ones(len(lanes))
        speed = np.fmax.reduce(np.abs(self.g[:, lanes] / self.x[:, lanes]), initial=0)
        rate = fastest(self.jacobian[lanes])
        rate = np.where(rate > 0, rate, speed)
        return np.where((rate > 0) & (rate < np.inf), 1 / rate, 1)

    def _has_escaped(self) -> Bools:
        return np.asarray((np.abs(self.x) >= CEILING).any(axis=0))

    def _evaluated(self, lanes: Ints, x: Floats) -> tuple[Floats, Floats]:
        g, jacobian = self.problem.residual(lanes, x)
        is_absent = ((x == 0) & (g == 0)).T
        if is_absent.any():  # as if it decayed
            jacobian = np.where(is_absent[:, :, None] | is_absent[:, None, :], 0, jacobian)
            decay = np.where(self.problem.is_map | (fastest(jacobian) == 0), 1, fastest(jacobian))
            jacobian -= (decay[:, None] * is_absent)[:, None] * np.eye(len(x))
        return g, jacobian

    def _noise(self, lanes: Ints) -> Floats:
        size = np.abs(self.x[:, lanes])
        return (
            EPSILON * times(np.abs(self.jacobian[lanes]), size) + self.problem.noise[lanes] * size
        )

    def _excess(self, lanes: Ints) -> Floats:
        """Of the residual over its noise. A state that has died out has none."""
        x, g = self.x[:, lanes], self.g[:, lanes]
        is_done = (g == 0) | ((np.abs(x) < GONE) & (np.sign(g) == -np.sign(x)))
        return np.where(is_done, 0, np.abs(g) / self._noise(lanes)).max(axis=0)

    def _inverse(self, lanes: Ints, delta: Floats) -> Floats:
        """Of 1 / delta minus the Jacobian. Each state is scaled, so that a rare one keeps its digits."""
        size = np.maximum(np.abs(self.x[:, lanes]), np.abs(self.g[:, lanes]) * self.time[lanes])
        scale = np.where(size > 0, size, 1).T
        ratio = scale[:, None, :] / scale[:, :, None]
        matrix = np.eye(len(size)) / delta[:, None, None] - self.jacobian[lanes] * ratio
        try:
            return np.linalg.inv(matrix) / ratio
        except np.linalg.LinAlgError:  # 1 / delta is lost in the rounding of one of them
            is_singular = np.linalg.slogdet(matrix).sign == 0
            matrix[is_singular] = np.nan
            return np.linalg.inv(matrix) / ratio

    def step(self, lanes: Ints) -> None:
        x, time = self.x[:, lanes], self.time[lanes]
        growth = _greatest_real_part(self.jacobian[lanes], x)
        longest = time / ROUNDING
        delta = np.minimum(self.delta[lanes], longest)
        delta = np.where(growth > 0, np.minimum(delta, _MOST_GROWTH / growth), delta)
        inverse = self._inverse(lanes, delta)
        tolerance = SMALL if self.problem.follows_closely else SMALL**0.25
        new = self._kept_alive(x, x + times(inverse, self.g[:, lanes]), tolerance)
        g, jacobian = self._evaluated(lanes, new)

        # What the linearisation missed, as the move that would make up for it.
        predicted = self.g[:, lanes] + times(self.jacobian[lanes], new - x)
        size = np.maximum(np.abs(x), np.abs(new))
        error = np.where(size < GONE, 0, np.abs(times(inverse, g - predicted)) / size).max(axis=0)
        stands = (error <= tolerance) & np.isfinite(g).all(axis=0)
        move = (np.abs(new - x) / np.fmax(np.abs(self.start[:, lanes]), size + FLOOR)).max(axis=0)
        # A longer step than is needed would only lose more of a conserved total to rounding.
        is_slow = (move > SMALL * self.last_move[lanes]) | (not self.problem.follows_closely)
        gain = np.clip(np.sqrt(tolerance / error / 2), 1, np.where(is_slow, _LONGER, 1))
        after_a_miss = np.where(self.longest[lanes] > 0, delta, np.minimum(delta, time / SMALL))
        self.delta[lanes] = np.where(stands, delta * gain, after_a_miss / _SHORTER)

        moved = lanes[stands]
        self.x[:, moved], self.g[:, moved] = new[:, stands], g[:, stands]
        self.jacobian[moved], self.last_move[moved] = jacobian[stands], move[stands]
        self.longest[moved] = np.maximum(self.longest[moved], delta[stands])
        self.time[moved] = self._time(moved)
        is_held_back = stands & (delta == longest) & (self.time[lanes] < (1 + SMALL) * time)
        self.at_longest[lanes] = np.where(is_held_back, self.at_longest[lanes] + 1, 0)
        excess = self._excess(lanes)
        self.in_noise[lanes] += excess * SMALL <= 1
        self.has_converged[lanes] = (excess <= 1) | (self.in_noise[lanes] >= _PATIENCE)
        creeps = (self.at_longest[lanes] >= _PATIENCE) & ~self.has_converged[lanes]
        if creeps.any():
            self._send_off(lanes[creeps], x[:, creeps])

    def _kept_alive(self, x: Floats, new: Floats, tolerance: float) -> Floats:
        """A dying state neither overshoots 0 nor underflows. Those that are gone keep their shares."""
        overshoots = (x > 0) & (new <= 0) & ((new > -tolerance * x) | (x < GONE))
        new = np.where(overshoots & ~self.problem.is_signed[:, None], SMALL**3 * x, new)
        is_gone = (new != 0) & (np.abs(new) < GONE)
        if not is_gone.any():
            return new
        lift = np.maximum(GONE * ROUNDING / np.where(is_gone, np.abs(new), 0).max(axis=0), 1)
        return np.where(is_gone, np.copysign(np.maximum(np.abs(new) * lift, FLOOR), new), new)

    def _send_off(self, lanes: Ints, before: Floats) -> None:
        """States that still move at the longest delta, as by equal steps, are put where they go."""
        x = self.x[:, lanes]
        moves = (relative_change(before, x) > SMALL) & (np.abs(x) > GONE)
        rises = moves & (np.abs(x) > np.abs(before))
        chosen = np.where(rises.any(axis=0), rises, moves)
        goal = np.where(rises.any(axis=0), CEILING, GONE * ROUNDING)
        largest = np.where(chosen, np.abs(x), 0).max(axis=0)
        self.x[:, lanes] = np.where(chosen, x / largest * goal, x)
        self.delta[lanes] *= chosen.any(axis=0)  # any other is too stiff to follow
        self.at_longest[lanes] = 0
        self.g[:, lanes], self.jacobian[lanes] = self._evaluated(lanes, self.x[:, lanes])

    def solution(self, is_start: Bools) -> Solution:
        count = len(is_start)
        lanes = np.flatnonzero(self.has_converged)
        modes = eigenvalues(self.jacobian[lanes])
        size = np.abs(modes)
        rounding = 16 * EPSILON * size.max(axis=1) + 4 * self.problem.noise[lanes]
        is_neutral = size <= rounding[:, None]
        decay = 1 - np.abs(1 + modes) if self.problem.is_map else -modes.real
        decays = decay > rounding[:, None]

        slowest = np.where(is_neutral, np.inf, size).min(axis=1)
        delta = np.fmax(np.maximum(self.longest[lanes], self.time[lanes]), _SHORTER / slowest)
        x = self.x[:, lanes]
        is_there = np.abs(x) > GONE
        unsure = np.where(
            is_there,
            np.abs(self.g[:, lanes]) + EPSILON * np.abs(x) / self.time[lanes] * self.problem.is_map,
            0,
        )
        shift = times(np.abs(self._inverse(lanes, delta)), unsure)

        is_found = self.has_converged | self._has_escaped()
        nowhere = np.full(count, False)
        found = Solution(
            np.where(is_found, self.x, np.nan), np.zeros(count), nowhere, nowhere.copy(), is_start
        )
        found.error[lanes] = np.fmax.reduce(np.where(is_there, shift / np.abs(x), 0), initial=0)
        found.attracts[lanes] = (decays | is_neutral).all(axis=1)
        found.is_isolated[lanes] = decays.all(axis=1)
        return found


def fastest(jacobian: Floats) -> Floats:
    """The greatest rate at which a state acts on itself, which no unit of a state affects."""
    return np.abs(np.diagonal(jacobian, axis1=1, axis2=2)).max(axis=1)


def _greatest_real_part(matrices: Floats, x: Floats) -> Floats:
    """Of the eigenvalues, or 0 where Gershgorin's discs show that none is above 0."""
    diagonal = np.diagonal(matrices, axis1=1, axis2=2).T
    sizes = np.abs(matrices)
    by_rows = times(sizes, np.abs(x)) / np.abs(x)
    by_columns = times(sizes.swapaxes(1, 2), np.ones(x.shape))
    is_stable = [(sums <= -2 * diagonal).all(axis=0) for sums in (by_rows, by_columns)]
    unsure = np.flatnonzero(~np.any(is_stable, axis=0))
    growth = np.zeros(len(matrices))
    growth[unsure] = eigenvalues(matrices[unsure]).real.max(axis=1)
    return growth
