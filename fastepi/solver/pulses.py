"""Let pulses act between two steps, and take tangents across a switch.

A *pulse* changes the states at once, at scheduled times or when a condition turns true. A *switch*
is a comparison or a rounding in the equations, and a step ends where one of its *roots* turns
negative. A *tangent* is a small perturbation of the states, kept in further rows of `x`.

The code is staged: it writes machine code, in which a `Value` is a number for each of several cells
(*lanes*). `code.stored(expression)` computes an expression and returns a pointer to its values.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from ..compiler.codegen.staging import Value, in_any_lane, repeat, select, span, when
from ..compiler.codegen.variables import Variables, indices
from ..compiler.graph import graph
from ..compiler.graph.derivative import differentiated
from ..compiler.graph.graph import Node
from .control import MOST_STALLS
from .polynomials import Polynomials, derivative, value_at, vectors
from .problem import Emitter, Problem, at
from .stops import Stops
from .switches import TIME


class Pulses:
    """The pulses of a problem, whose states are where `code` reads them."""

    def __init__(self, problem: Problem, code: Emitter, stops: Stops) -> None:
        self.problem, self.code, self.stops = problem, code, stops
        self.x = code.moving[problem.x]
        # For each pulse, a pointer to 1 if its condition was true when last looked at, or else 0.
        self.was_true = [code.stored(jump.condition or graph.known(0)) for jump in problem.jumps]

    def act(self, has_moved: Value) -> Value:
        """Apply the pulses that are due to the states, in order, in the lanes that have moved.

        Return true for the lanes in which they still set each other off after `MOST_STALLS` rounds.
        """
        # One acts in each round, so that every condition sees every state. `acted` starts as 1 to
        # ask for a first round, unless the model has no pulses.
        found = Variables(rounds=0.0, acted=select(has_moved, float(bool(self.was_true)), 0.0))
        with repeat() as only_while:
            is_open = (found.acted > 0) & (found.rounds < MOST_STALLS)
            only_while(in_any_lane(is_open))
            found.set(is_open, rounds=found.rounds + 1, acted=0.0)
            now = [self.code.stored(x.condition or graph.known(0))[0] for x in self.problem.jumps]
            for jump, was_true, is_true in zip(self.problem.jumps, self.was_true, now, strict=True):
                if jump.condition:
                    is_due = is_open & (is_true > was_true[0]) & found.acted.equals(0.0)
                    was_true[0] = select(
                        is_due | (is_open & (is_true < was_true[0])), is_true, was_true[0]
                    )
                else:
                    # `passed` counts the scheduled times that were reached and not yet acted on.
                    is_due = is_open & (self.stops.passed[jump.track] > 0) & found.acted.equals(0.0)
                    self.stops.passed[jump.track] -= select(is_due, 1.0, 0.0)
                with when(in_any_lane(is_due)):
                    after = self.code.stored(jump.after)
                    for row in indices(self.problem.x.size):
                        self.x[row] = select(is_due, after[row], self.x[row])
                    found.set(is_due, acted=1.0)
        return found.acted > 0

    @contextmanager
    def tangents_across(
        self, root: Value, step: Polynomials, trial: Value, u: Value
    ) -> Iterator[None]:
        """Correct the tangents for a switch that ends a step, and for pulses in the `with` block.

        `root` is the number of the root at which the step has ended, or -1 for none. `step` has its
        polynomials, whose argument is the time in units of `trial`, and has reached `u`.

        A neighbouring solution meets the switch a little later, by `lag.time`. So a tangent follows
        the old rates for that time, and afterwards the new ones backwards (Aizerman and Gantmakher
        1958).
        """
        problem, lag = self.problem, Variables(time=0.0)
        if problem.partner is None or not problem.roots.size:
            yield
            return

        def follow(rates: Node, given: dict, sign: int) -> None:
            """Add sign * lag * `rates` to the tangents. `given` has values for their arguments."""
            moves = self.code.stored(problem.of_partners(rates, to_tangents=True), given)
            for row in indices(problem.x.size):
                self.x[row] += select(lag.time.equals(0.0), 0.0, sign * lag.time * moves[row])

        with when(in_any_lane(root >= 0)):
            old, slopes = graph.argument("@old_rates", problem.x.shape), vectors(problem.x.size)
            for row in span(0, problem.x.size):
                slopes[row] = value_at(derivative(step[row]), u) / trial
            direction = {problem.x: graph.where(graph.known(problem.is_tangent), 0, old)}
            in_time = differentiated(
                [problem.roots], direction | {graph.argument(TIME): graph.known(1)}, {}
            )
            lags = -problem.along_the_tangent([problem.roots])[0] / in_time.tangents[0]
            found = self.code.stored(lags, {old: at(slopes, old)})
            for k in span(0, problem.roots.size):
                lag.set(root.equals(k.to_float()) & (abs(found[k]) < math.inf), time=found[k])
            follow(old, {old: at(slopes, old)}, sign=1)
        yield
        with when(in_any_lane(root >= 0)):
            follow(problem.rates, {}, sign=-1)
