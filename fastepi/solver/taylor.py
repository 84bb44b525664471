"""Taylor's method: a step is the series of the solution (Jorba and Zou 2005).

The series is computed first and the step is then chosen from its last terms, so none is rejected.

The code is staged: it writes machine code, in which a `Value` is a number for each of several cells
(*lanes*), or a pointer to such numbers. A series is a polynomial in u, the time since the step
began divided by `trial`, the length that was tried. A *share* is a value of u, and may be above 1.
The table of polynomials has a row for each state, then for each of the problem's `others` (what is
watched, and what ends a step), and then for each part of the equations that the recurrences keep.
"""

import math

import numpy as np

from ..compiler.codegen.staging import (
    Value,
    in_any_lane,
    least,
    look_up,
    most,
    raw,
    repeat,
    select,
    span,
)
from ..compiler.codegen.variables import Variables, indices, rough_power
from ..compiler.graph import graph
from .control import MOST_GAIN, RADAUS_STEP, TINY, Accuracy
from .polynomials import Polynomials, bound, vectors
from .problem import Emitter, Problem, at, in_turn, write
from .series import KTH, Kind, Recurrences
from .switches import TIME, X

_AFTER_AN_OVERFLOW = 2.0**-32  # of the length that was tried
_LOW_ORDER = 4  # where this term is all but 0, only stability limits the step
_NOISE = 2**10  # times the tolerance: how large it is then, from the fast modes alone
_STEADY = 0.25  # and such a step is about as long as the last
_IDLE_STEPS = 16  # of that kind in a row, before a lane counts as stiff
_SMALL_SYSTEM = 32  # a step of Radau's costs states**2 / 32 of these more than `RADAUS_STEP`


class Taylor:
    """Makes the `polynomials` of each step. It raises `NoSeries` if the equations have none."""

    def __init__(self, problem: Problem, code: Emitter, accuracy: Accuracy) -> None:
        self.problem, self.code, self.tolerance = problem, code, accuracy.explicit
        rows = problem.x.size + problem.others.size
        self.series = Recurrences(problem.x, [problem.rates, problem.others], rows)
        self.polynomials = Polynomials(self.series.rows, accuracy.order)
        self.rates = vectors(problem.x.size)  # at the start of the step
        self.seen = Variables(low_term=0.0, idle_steps=0.0)

    def expand(self, trial: Value, is_going: Value, is_fresh: Value) -> tuple[Value, Value]:
        """Fill `polynomials` and `rates` for a step of about the length `trial`.

        Return the share of `trial` for which they are accurate, and the share to try next. The two
        are the same, except after an overflow: then the first is 0 and the second is tiny. A step
        `is_fresh` if it begins at the start, at a stop or at a switch.
        """
        problem, series, table = self.problem, self.series, self.polynomials
        nodes = [problem.rates, problem.others, *series.kept]
        write(at(self.code.moving[problem.x], problem.x), table.of_order(0))
        staged = self.code([*nodes, *series.at_start])
        write(staged[0], self.rates)
        self._store(0, staged[: len(nodes)], trial)

        given = dict(zip(series.at_start.values(), staged[len(nodes) :], strict=True))
        sums = vectors(sum(x.size for x in series.sums))
        for k in span(1, table.degree):
            for kind, rows in series.convolutions.items():
                self._convolve(k, kind, np.hstack(rows), sums)
            given |= {x: at(pointer, x) for x, pointer in in_turn(series.sums, sums).items()}
            given[graph.argument(KTH + X, problem.x.shape)] = at(table.of_order(k), problem.x)
            # The time is t + trial * u, so its only coefficient beyond the constant is the first.
            given[graph.argument(KTH + TIME)] = trial * select(k.equals(1), 1.0, 0.0)
            self._store(k, self.code(list(map(series.kth, nodes)), given), trial)
        for row in indices(problem.others.size):
            table.of_order(table.degree)[problem.x.size + row] = 0.0

        share = self._accurate_share(is_going, is_fresh)
        return select(share > 0, share, 0.0), select(share > 0, share, _AFTER_AN_OVERFLOW)

    def is_stiff(self, is_going: Value, to_stop: Value, to_end: Value, taken: Value) -> Value:
        """Say where Radau's method would do better, even starting again after the steps `taken`.

        That is so where only stability has kept the steps short for a while, and many steps are
        left: `to_stop` until the next time that no step may pass, and `to_end` in all. Call it once
        a step, since it counts such steps in `seen.idle_steps`.
        """
        cost = RADAUS_STEP + self.problem.x.size**2 / _SMALL_SYSTEM  # of a step of Radau's
        limit = max(cost**-_LOW_ORDER / math.factorial(_LOW_ORDER), _NOISE * self.tolerance)
        self.seen.set(
            is_going, idle_steps=select(self.seen.low_term < limit, self.seen.idle_steps + 1, 0.0)
        )
        is_worth_it = (to_stop > 2 * cost) & (to_end > 2 * cost * (taken + _IDLE_STEPS))
        return is_going & (self.seen.idle_steps >= _IDLE_STEPS) & is_worth_it

    def _store(self, k: Value | int, staged: list, trial: Value) -> None:
        """Write the k-th coefficients to the table.

        `staged` has those of the rates, of `problem.others` and of each node in `series.kept`.
        Those of the rates are integrated, which gives the states' coefficients of order k + 1.
        """
        table, size = self.polynomials, self.problem.x.size
        rates, *others = staged
        factor = trial * (1 / (k.to_float() + 1) if isinstance(k, Value) else 1.0)
        for row in indices(size):
            table.of_order(k + 1)[row] = factor * rates.load([row])
        for node, value in zip([self.problem.others, *self.series.kept], others, strict=True):
            write(value, table.of_order(k).at(size))
            size += node.size

    def _convolve(self, k: Value, kind: Kind, rows: np.ndarray, sums: Value) -> None:
        """Write to `sums` the sum of a[j] * b[k - j], for j from 1 to k - 1, for pairs of series.

        `rows` has a column for each pair: its index in `sums`, and the table's rows of a and of b.
        `kind` gives the degrees beyond which their terms are 0, and whether each term counts j / k
        times.
        """
        table = self.polynomials
        first = most(k - int(kind.degree_of_b), 1) if kind.degree_of_b < math.inf else 1
        last = least(k, int(kind.degree_of_a) + 1) if kind.degree_of_a < math.inf else k
        for n in indices(rows.shape[1]):
            place, a, b = (look_up(own, [n]) for own in rows)
            so_far = Variables(sum=0.0)
            for j in span(first, last):
                term = (
                    table.of_order(j)[a] * j.to_float()
                    if kind.is_weighted
                    else table.of_order(j)[a]
                )
                so_far.set(sum=so_far.sum + term * table.of_order(k - j)[b])
            sums[place] = so_far.sum * (1 / k.to_float() if kind.is_weighted else 1.0)

    def _accurate_share(self, is_going: Value, is_fresh: Value) -> Value:
        """Return the share of the trial at which the last terms reach the tolerance.

        A row's size is what it comes to within the step, so that one which starts at 0 has a size
        too. Where the step `is_fresh` or the trial was far too long, that is judged again with
        care, for ever shorter steps, until one is within the share that it gives.
        """
        share = self._share_for(1.0, is_going, is_quick=True)
        guess = select(4 * share < 1, 1.0, select(is_fresh, 2 * share, 0.0))
        found = Variables(guess=guess, share=share)
        with repeat() as only_while:
            is_far = is_going & (found.share < found.guess) & (found.share > 0)
            only_while(in_any_lane(is_far))
            guess = most(found.share / 2, found.guess / 16)
            found.set(is_far, guess=guess, share=self._share_for(guess, is_far, is_quick=False))
        return found.share

    def _share_for(self, guess: Value | float, is_due: Value, is_quick: bool) -> Value:
        """Return the share at which the last terms reach the tolerance, or NaN on overflow.

        The terms are measured against each row's size in a step of the share `guess`. In the lanes
        that are `is_due` it also sets `seen.low_term`, for `is_stiff`.

        One term can be 0 by chance, so two are judged, or three since the `others` lack the last.
        If it `is_quick`, that is all, and the first three tell the size. Otherwise the upper half
        is judged, since a series from a special time, as that of cos(t**3) from 0, has gaps.
        """
        table, n = self.polynomials, self.polynomials.degree
        first = n - 1 - bool(self.problem.others.size) if is_quick else n // 2
        orders = {f"term_{k}": k for k in range(first, n + 1)}
        worst = Variables(low=0.0, sum=0.0, **dict.fromkeys(orders, TINY))
        for row in indices(len(self.problem.judged), 8 * is_quick):
            terms = table[look_up(self.problem.judged, [row])]
            sizes = [bound(terms[:k], guess) for k in ([3] if is_quick else [first, n - 1])]
            # What has no size at all lies far down a chain of stages, and is left to the next step.
            weights = [
                1 / (x + TINY) if is_quick else select(x > 0, 1 / (x + TINY), 0.0) for x in sizes
            ]
            worst.set(low=most(abs(terms[_LOW_ORDER]) * weights[-1], worst.low))
            for name, k in orders.items():
                term = abs(terms[k]) * weights[0 if k < n - 1 else -1]
                worst.set(None, **{name: most(term, getattr(worst, name))})
        # This sum is 0, or NaN if a state's series is not finite, or a finite watched value's.
        for row in indices(size := self.problem.x.size):
            worst.set(sum=worst.sum + 0.0 * table.of_order(n)[row])
        for start, *_, last, _ in (table[size + k] for k in indices(self.problem.watched.size)):
            worst.set(abs(start) < math.inf, sum=worst.sum + 0.0 * last)
        share = Value(raw(MOST_GAIN))
        for name, k in orders.items():
            radius = rough_power(least(getattr(worst, name), 1 / TINY), -1 / k)
            share = least(self.tolerance ** (1 / max(k, n - 1)) * radius, share)
        low_term = worst.low * (share * share) * (share * share)
        self.seen.set(is_due, low_term=select(abs(share - 1) < _STEADY, low_term, 1.0))
        return share + worst.sum
