"""The Radau IIA method, for stiff equations (Hairer and Wanner 1996, section IV.8).

A step is the polynomial that meets the equations at eight nodes, the last of which is its end.
That end has order 15. Newton's method finds the values at the nodes, with the exact Jacobian.

The code is staged: it writes machine code, in which a `Value` is a number for each of several cells
(*lanes*), or a pointer to such numbers. `trial` is the length of the step, and a *stage* is the
number of one of its eight nodes. A `graph.Node` is something else: an expression of the equations.
The rows are the n states, and then the problem's `others` (what is watched, and what ends a step).
A row's *floor* is the least size against which its error is measured.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.polynomial import legendre

from .._types import Floats
from ..compiler.codegen.rows import repeated, store
from ..compiler.codegen.staging import (
    FLOAT,
    Operand,
    Value,
    constant_table,
    in_any_lane,
    least,
    most,
    repeat,
    select,
    span,
    when,
)
from ..compiler.codegen.variables import Variables, rough_power
from ..compiler.graph import graph
from ..compiler.graph.derivative import differentiated
from .control import MOST_GAIN, SLACK, TINY, Accuracy
from .polynomials import Polynomials, vectors
from .problem import Emitter, Problem, at, in_a_row, write
from .switches import TIME, is_frozen

_STAGES = 8  # even, so that all the linear systems come in conjugate pairs
_MOST_ITERATIONS = 16
_NEWTON = 2.0**-12  # of the tolerance: the error that Newton's method may leave
_SAFETY, _AFTER_A_FAILURE = 0.8, 0.25  # shares of a step
_OF_THE_FLUX = 2.0**-26  # a state that is smaller than this share of what passes is rounding
_OF_THE_LARGEST = 2.0**-60  # and this is the least size of one that starts at 0


def _tableau() -> tuple[Floats, Floats, np.ndarray, Floats, Floats]:
    """Return the method's nodes, its differentiation matrix, and that matrix's eigensystem.

    The five results are the nodes in (0, 1]; the matrix from a polynomial's values at them to its
    slopes there, if it is 0 at 0; one eigenvalue of each conjugate pair; and the real matrices that
    lead to and from the basis of eigenvectors. In that basis the real parts come first, and then
    the imaginary ones.
    """
    nodes = np.append(0, 1 + legendre.legroots([0] * (_STAGES - 1) + [1, -1])) / 2
    nodes[-1] = 1
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    slopes = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps  # of Lagrange's polynomials
    slopes -= np.diag(slopes.sum(axis=1))
    values, vectors = np.linalg.eig(slopes[1:, 1:])
    back = 2 * np.hstack([vectors.real[:, values.imag > 0], -vectors.imag[:, values.imag > 0]])
    return nodes[1:], slopes[1:, 1:], values[values.imag > 0], np.linalg.inv(back), back


_NODES, _SLOPES, _EIGENVALUES, _FORTH, _BACK = _tableau()
_TO_POWERS = np.linalg.inv(_NODES[:, None] ** np.arange(1, _STAGES + 1))
_LAST_TERM = 2 / 4**_STAGES  # how far the best polynomial of one degree less is from u**8


class Radau:
    """Makes the `polynomials` of each step."""

    def __init__(self, problem: Problem, code: Emitter, accuracy: Accuracy) -> None:
        self.problem, self.code, self.accuracy = problem, code, accuracy
        self.n = n = problem.x.size
        self.polynomials = Polynomials(n + problem.others.size, _STAGES)
        self.rates = vectors(n)  # at the start of the step
        # A table (stage, row): how far each state has moved at each node, and the others' values.
        self.changes = Polynomials(self.polynomials.rows, _STAGES - 1)
        # The LU factors, as (row, column, real or imaginary part, eigenvalue).
        self.factors = vectors(_STAGES * n * n)

        # Comparisons and roundings are computed at the start of the step, and are arguments from
        # then on, so their operands are skipped. `smooth` is the rates and the others in that form.
        results = [problem.rates, problem.others]
        nodes = graph.in_sequence(results, lambda x: x.args * (not is_frozen(x)))
        frozen = [x for x in nodes if is_frozen(x)]
        self.frozen = {x: graph.argument(f"@frozen{k}", x.shape) for k, x in enumerate(frozen)}
        self.smooth = graph.substituted(results, self.frozen, graph.with_operands)

    def expand(self, trial: Value, is_going: Value, is_fresh: Value) -> tuple[Value, Value]:
        """Fill `polynomials` and `rates` for a step of the length `trial`.

        Return 1 where the step is accepted and 0 where it is not, and the factor by which to
        multiply `trial` for the next try.
        """
        problem, table = self.problem, self.polynomials
        first = in_a_row([problem.x, problem.others])
        start, rates, *frozen = self.code([first, problem.rates, *self.frozen])
        write(start, table.of_order(0))
        write(rates, self.rates)
        self.given = dict(zip(self.frozen.values(), frozen, strict=True))
        self.tolerance = most(self.code.stored(problem.noise)[0], self.accuracy.implicit)
        self._factorise(trial)
        has_converged = self._iterate(trial, is_going)

        self._evaluate(self.smooth[1], trial, self.changes, first=self.n)
        # A quantity that is read at rounded times is unsure by this share of its change.
        unsure = SLACK * abs(self.code.moving[graph.argument(TIME)][0]) / trial
        worst, room = Variables(error=TINY, spare=np.inf), self.code.stored(problem.room)
        # The nodes could straddle a narrow peak, so a guard must keep within its room at each.
        for guard in span(0, problem.room.size):
            row = table.rows - problem.room.size + guard
            move = reduce(most, (abs(x - table.of_order(0)[row]) for x in self.changes[row]))
            worst.set(spare=least(room[guard] / move + unsure, worst.spare))
        for row in span(0, table.rows):
            start = table.of_order(0)[row]
            # The rows beyond the states hold values, which this makes changes too.
            changes = [x - select(row < self.n, 0.0, start) for x in self.changes[row]]
            _, *higher = _times(_TO_POWERS, changes)
            for k, coefficient in enumerate([changes[-1] - sum(higher), *higher], 1):
                table.of_order(k)[row] = coefficient
            size = abs(start) + abs(changes[-1]) + self.floors[row]
            size += select(row < self.n, 0.0, unsure / self.tolerance * abs(changes[-1]))
            is_lost = (abs(start) < np.inf) & ~(abs(higher[-1]) < np.inf)  # beyond where it exists
            worst.set(is_lost & (row < self.n + problem.watched.size), spare=0.0)
            worst.set(error=most(_LAST_TERM * abs(higher[-1]) / size, worst.error))

        gain = _SAFETY * rough_power(least(worst.error / self.tolerance, 1 / TINY), -1 / _STAGES)
        gain = least(most(_SAFETY * worst.spare, 1 / MOST_GAIN), least(gain, MOST_GAIN))
        is_accepted = has_converged & (worst.error <= self.tolerance) & (worst.spare >= 1)
        return select(is_accepted, 1.0, 0.0), select(has_converged, gain, _AFTER_A_FAILURE)

    def _factorise(self, trial: Value) -> None:
        """Write the LU factors of (eigenvalue / trial - Jacobian) for each eigenvalue to `factors`.

        The Jacobian is that of the rates at the start of the step. It also sets each row's floor.
        """
        problem, n, x = self.problem, self.n, self.polynomials.of_order(0)
        direction = graph.argument("@direction", (n,))
        (column,) = differentiated(self.smooth[:1], {problem.x: direction}, {}).tangents
        # `flux` is the size that the rates would have if none of their terms cancelled. What is far
        # below that is only rounding.
        self.floors = self.code.stored(
            in_a_row([problem.flux, problem.floors(self.accuracy.implicit)])
        )
        unit, largest = vectors(n), Variables(size=0.0)
        for i in span(0, n):
            unit[i] = 0.0
            largest.set(size=most(abs(x[i]) + trial * abs(self.rates[i]), largest.size))

        for j in span(0, n):
            # Column j is the derivative along a vector of about the state's own size, since a
            # part of the model that cannot be read is differenced.
            unit[j] = length = (
                select(x[j].equals(0.0), trial * abs(self.rates[j]), abs(x[j])) + TINY**0.5
            )
            slopes = self.code.stored(column, self.given | {direction: at(unit, direction)})
            unit[j] = 0.0
            for i in span(0, n):
                slope = select(abs(slopes[i]) < np.inf, slopes[i] / length, 0.0)
                on_diagonal = select(i.equals(j), 1.0, 0.0) / trial
                for k, value in enumerate(np.r_[_EIGENVALUES.real, _EIGENVALUES.imag].tolist()):
                    entry = value * on_diagonal - (slope if k < _STAGES // 2 else 0.0)
                    self.factors[(i * n + j) * _STAGES + k] = entry
            passing = _OF_THE_FLUX * self.floors[j] / (1 / trial + abs(slopes[j] / length))
            least_size = select(x[j].equals(0.0), _OF_THE_LARGEST * largest.size, TINY)
            self.floors[j] = most(passing, least_size + TINY)

        for pair in span(0, _STAGES // 2):
            _decompose(_Complex(self.factors.at(pair)), n)

    def _iterate(self, trial: Value, is_going: Value) -> Value:
        """Solve for the states' `changes` at the nodes, by the simplified Newton method.

        Return true for the lanes in which it has converged. `_factorise` must have run first.
        """
        n, changes = self.n, self.changes
        rates, moves = Polynomials(n, _STAGES - 1), vectors(_STAGES * n)
        store(repeated(0.0, _STAGES * changes.rows), changes.memory)
        newton = Variables(
            is_open=select(is_going, 1.0, 0.0), has_converged=0.0, move=np.inf, turn=0.0
        )
        with repeat() as only_while:
            is_open = newton.is_open > 0
            only_while(in_any_lane(is_open))
            self._evaluate(self.smooth[0], trial, rates, first=0)
            for row in span(0, n):
                slopes = zip(rates[row], _times(_SLOPES, changes[row]), strict=True)
                residuals = [rate - slope * (1 / trial) for rate, slope in slopes]
                for k, value in enumerate(_times(_FORTH, residuals)):
                    moves[row * _STAGES + k] = value
            for pair in span(0, _STAGES // 2):
                _substitute(_Complex(self.factors.at(pair)), _Complex(moves.at(pair)), n)

            found, sizes = Variables(move=0.0), vectors(n)
            for row in span(0, n):
                own = _times(_BACK, [moves[row * _STAGES + k] for k in range(_STAGES)])
                for stage, move in enumerate(own):
                    changes.of_order(stage)[row] += select(is_open, move, 0.0)
                size = abs(self.polynomials.of_order(0)[row]) + abs(changes[row][-1])
                sizes[row] = sum(map(abs, own)) / _STAGES
                found.set(move=found.move + sizes[row] / (size + self.floors[row]))
            of_moves = graph.argument("@moves", (n,))
            shift = self.code.stored(
                self.problem.shifts(of_moves), {of_moves: at(sizes, of_moves)}
            )[0]

            # What is left is the sum of a geometric series, unless the moves are only rounding.
            move = most(shift * _NEWTON * self.tolerance, found.move)
            ratio = move / newton.move
            is_stalled = (newton.turn > 0) & ~(ratio < 0.5)
            left = move * select(newton.turn > 0, least(2 * ratio, 1.0), 1.0)
            is_done = (left <= _NEWTON * self.tolerance) | (
                is_stalled & (move <= self.tolerance) & (shift <= 1)
            )
            gives_up = (is_stalled & (newton.turn >= _MOST_ITERATIONS / 4)) | ~(move < np.inf)
            goes_on = ~(is_done | gives_up) & (newton.turn < _MOST_ITERATIONS)
            newton.set(
                is_open, is_open=select(goes_on, 1.0, 0.0), has_converged=select(is_done, 1.0, 0.0)
            )
            newton.set(move=move, turn=newton.turn + 1)
        return newton.has_converged > 0

    def _evaluate(
        self, expression: graph.Node, trial: Value, target: Polynomials, first: int
    ) -> None:
        """Write an expression's value at each node to `target` (stage, row), from row `first` on.

        The expression is one of `smooth`, and the states are those that `changes` now gives.
        """
        x, time = vectors(self.n), graph.argument(TIME)
        for stage in span(0, _STAGES):
            for row in span(0, self.n):
                x[row] = self.polynomials.of_order(0)[row] + self.changes.of_order(stage)[row]
            t = self.code.moving[time][0] + trial * constant_table(_NODES, FLOAT)[stage]
            given = self.given | {self.problem.x: at(x, self.problem.x), time: t}
            write(self.code([expression], given)[0], target.of_order(stage).at(first))


def _times(matrix: np.ndarray, column: Sequence[Value]) -> list[Value]:
    """Return a small matrix of known numbers times a column."""
    return [
        sum(map(Value.__mul__, column[1:], row[1:]), column[0] * row[0]) for row in matrix.tolist()
    ]


class _Complex:
    """The complex numbers of one eigenvalue, each read and written as (real, imaginary).

    In memory each entry has the real parts for all the eigenvalues, and then the imaginary parts.
    `pointer` is to this eigenvalue's real part in the first entry.
    """

    def __init__(self, pointer: Value) -> None:
        self.real, self.imaginary = pointer, pointer.at(_STAGES // 2)

    def __getitem__(self, k: Operand) -> tuple[Value, Value]:
        return self.real[k * _STAGES], self.imaginary[k * _STAGES]

    def __setitem__(self, k: Operand, z: tuple[Value, Value]) -> None:
        self.real[k * _STAGES], self.imaginary[k * _STAGES] = z

    def take_off(self, k: Operand, a: tuple[Value, Value], b: tuple[Value, Value]) -> None:
        """Subtract the product of `a` and `b` from the k-th number."""
        real, imaginary = self[k]
        self[k] = real - a[0] * b[0] + a[1] * b[1], imaginary - a[0] * b[1] - a[1] * b[0]


def _product(a: tuple[Value, Value], b: tuple[Value, Value]) -> tuple[Value, Value]:
    """Return the product of two complex numbers, each given as (real, imaginary)."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _decompose(matrix: _Complex, n: int) -> None:
    """Replace an n by n matrix by its LU factors, with the pivots' reciprocals on the diagonal.

    No rows are exchanged. The eigenvalue keeps a pivot from 0, and a poor one only slows Newton's
    method, after which the step is shortened.
    """
    for k in span(0, n):
        real, imaginary = matrix[k * n + k]
        weight = 1 / (real * real + imaginary * imaginary)
        matrix[k * n + k] = inverse = real * weight, -imaginary * weight
        for i in span(k + 1, n):
            matrix[i * n + k] = factor = _product(matrix[i * n + k], inverse)
            with when(in_any_lane(~(factor[0].equals(0.0) & factor[1].equals(0.0)))):
                for j in span(k + 1, n):
                    matrix.take_off(i * n + j, factor, matrix[k * n + j])


def _substitute(factors: _Complex, side: _Complex, n: int) -> None:
    """Overwrite the right-hand `side` with its solution, given the `factors` from `_decompose`."""
    for k in span(0, n):
        for i in span(k + 1, n):
            side.take_off(i, factors[i * n + k], side[k])
    for done in span(0, n):
        k = n - 1 - done
        side[k] = _product(side[k], factors[k * n + k])
        for i in span(0, k):
            side.take_off(i, factors[i * n + k], side[k])
