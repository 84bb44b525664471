"""The solver's loop, as staged code: take each lane from one time to another, in steps of its own.

All the lanes of a vector take a step together, each of its own length, until the last has arrived.
Nothing that a lane computes depends on another lane.

A *lane* is one cell of a sweep. Staged code runs once, to write machine code: a `Value` is a number
or a truth value for each lane, or a pointer to such numbers, and `variables.set(where, name=value)`
assigns only in the lanes where the condition holds.

- A step is a polynomial in u for each row. u is the time since the step began, divided by `trial`,
  the length that was tried. A *share* is a value of u.
- A *stop* is a time that no step may pass: a scheduled pulse, or the end of a piece of data.
- A *switch* is a comparison or a rounding in the equations. Its *roots* are quantities that stay
  positive for as long as it keeps its value, so a step ends where one turns negative.
- A *guard* is a quantity, such as a divisor, that one step may move only so far: by its *room*.
- A *ramp* replaces a jump by a steep slope of some width, along which a solution can slide.
- A step is *forced* if even the shortest that the clock can resolve is not accurate.
- `problem.partner` is None unless the states include *tangents*, which are small perturbations that
  follow the linearised equations.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..compiler.codegen.rows import Rows, each, repeated, store, total
from ..compiler.codegen.staging import (
    Operand,
    Value,
    frozen,
    in_any_lane,
    intrinsic,
    least,
    most,
    repeat,
    select,
    span,
    when,
)
from ..compiler.codegen.variables import Variables, indices
from ..compiler.graph import graph
from ..compiler.graph.graph import Node
from ..compiler.lower import emit
from ..results import Cause
from .control import (
    MARGIN,
    MOST_GAIN,
    MOST_STALLS,
    MOST_STEPS,
    MOST_SWITCHES,
    RADAUS_STEP,
    SLACK,
    TINY,
    WINDOW,
)
from .polynomials import bound, first_fall, value_at, vectors
from .problem import Emitter, Problem, in_turn
from .pulses import Pulses
from .radau import Radau
from .stops import Stops
from .switches import TIME
from .taylor import Taylor

# What a lane keeps from one call to the next, with the values that it starts from.
KEPT = {
    "cause": 0.0,  # why it has stopped
    "stopped_at": math.nan,
    "length": math.inf,  # of its next step
    "is_fresh": 1.0,  # whether that follows the start, a stop or a switch
    "steps": 0.0,  # in this `WINDOW`
    "switches": 0.0,  # those of them that ended at a switch on a state
    "covered": 0.0,  # the time that they have taken
    "lifts": 0.0,  # for faint.py
    "is_mixed": 0.0,
}

_NEXT_TO_NOTHING = 2.0**-30  # of the length that was tried
_HARMLESS = 2.0**-20  # of the states: how far a step of `_FEW_TICKS` may move them
_FEW_TICKS = 8  # of the clock, whose tick is the shortest step
_RAMP = 2.0**-38  # a ramp's width, as a share of its switch's terms and of their move in a run
_OF_THE_PUSH = 2.0**-10  # the least pace that counts for that, where the rates all but cancel
_MOST_WIDENINGS = 4  # of the ramps, each by `MOST_GAIN`, which leaves them narrower than 1e-7


class Stride(NamedTuple):
    """The step that each lane has just taken, as `Flow.steps` shows it."""

    t: Value  # at which it began
    trial: Value  # the unit of its polynomials' argument
    u: Value  # the share of `trial` that was taken; 0 in a lane that has not moved
    has_moved: Value
    is_settling: Value  # onto a ramp, which takes no time in the true solution


class Flow:
    """Lanes with the states `x`, which `steps` takes through time. It changes `x` in place.

    `method(problem, code)` makes the object that computes each step's polynomials.
    `fixed(argument)` returns the value of an argument of the equations other than the states, the
    time and the ramps' widths. `kept` has the variables of `KEPT`, and `whole` is about the length
    of the whole run.
    """

    def __init__(
        self,
        problem: Problem,
        method: Callable[[Problem, Emitter], Taylor | Radau],
        fixed: Callable[[Node], emit.Staged],
        stops: Stops,
        kept: Variables,
        whole: Value,
    ) -> None:
        self.problem, self.stops, self.kept, self.whole = problem, stops, kept, whole
        self.x, self.clock = vectors(problem.x.size), vectors(1)
        widths = [width for _, width in problem.ramps.values()]
        self.ramps = sum(width.size for width in widths)
        self.widths = vectors(self.ramps)
        store(repeated(0.0, self.ramps), self.widths)
        moving = {problem.x: self.x, graph.argument(TIME): self.clock}
        self.code = Emitter(problem, fixed, moving | in_turn(widths, self.widths))
        self.method = method(problem, self.code)
        self.polynomials = self.method.polynomials
        self.count = Variables(turns=0.0, stalls=0.0, widenings=0.0)  # stalls count in a row

    @property
    def t(self) -> Value:
        return self.clock[0]

    def steps(
        self, begin: Value, end: Value, most_steps: Value, is_wanted: Callable[[int], Value]
    ) -> Iterator[Stride]:
        """Stage the loop from `begin` to `end`, and yield each step before any pulse acts on it.

        It yields once, and what the caller stages then runs after every step. `is_wanted(work)` is
        told the rough cost of a step, and all lanes stop once it is false, as after Ctrl-C.

        A lane that fails gets its `Cause` in `kept.cause`. It has NaN for its states, or only for
        those whose rates are at fault. It fails too if it takes over `most_steps`.
        """
        kept, self.clock[0], self.end, self.most_steps = self.kept, begin, end, most_steps
        self.first_size = self._size(self.x)
        store(repeated(0.0, self.problem.x.size), self.method.rates)
        # An earlier failure is forgotten if the states are finite again, unless Radau is needed.
        kept.set((self.first_size < math.inf) & ~kept.cause.equals(Cause.NEEDS_IMPLICIT), cause=0.0)
        work = self.polynomials.rows if isinstance(self.method, Taylor) else self.problem.x.size**3
        pulses = Pulses(self.problem, self.code, self.stops)
        with repeat() as only_while:
            is_going = (self.t < end - SLACK * abs(end)) & kept.cause.equals(Cause.NONE)
            only_while(in_any_lane(is_going) & is_wanted(work))

            step, root = self._stepped(is_going)
            yield step
            self.stops.advance(self.t)
            with pulses.tangents_across(root, self.polynomials, step.trial, step.u):
                self.fail(pulses.act(step.has_moved), Cause.CHATTERS)
            self._keep_pace(is_going, step, root)
            self.fail(self.count.turns > most_steps, Cause.TOO_MANY_STEPS)

        self.fail(~(self._size(self.x) < math.inf), Cause.NOT_FINITE)
        # Without tangents, a lane that is NOT_FINITE gets NaN only where its rate is not finite
        # (0 * rate). So an infection without a linearisation is told from an orbit that is lost.
        is_in_part = (
            select(kept.cause.equals(Cause.NOT_FINITE), float(self.problem.partner is None), 0.0)
            > 0
        )
        for row in indices(self.problem.x.size):
            blank = select(is_in_part, 0 * self.method.rates[row], math.nan)
            self.x[row] = select(kept.cause.equals(Cause.NONE), self.x[row], self.x[row] + blank)

    def fail(self, has_failed: Value, cause: Operand) -> None:
        """Record the `cause` and the time where `has_failed`, which stops those lanes.

        A lane that has stopped already keeps its first cause.
        """
        self.kept.set(
            has_failed & self.kept.cause.equals(Cause.NONE), cause=cause, stopped_at=self.t
        )

    def _stepped(self, is_going: Value) -> tuple[Stride, Value]:
        """Try one step in the lanes that are going, and move their states and clocks.

        Return the step, and the number of the root at which it ends, or -1 if at none. It also sets
        the length to try next, and notes which lanes' steps were forced or of the shortest length.
        """
        t, stop = self.t, least(self.stops.soonest.end, self.end)
        shortest = MARGIN * (abs(t) + MARGIN * least(self.whole, 1.0))
        # Adding t and taking it off again rounds the length to one that the clock can take.
        trial = (t + most(least(self.kept.length, stop - t), shortest)) - t
        share, gain = self.method.expand(trial, is_going, self.kept.is_fresh > 0)
        self.fail(is_going & ~(self._size(self.method.rates) < math.inf), Cause.NOT_FINITE)
        # A step that a stop has cut short is no reason to shorten the next.
        is_cut_short = (trial < self.kept.length) & (gain >= 1) & (self.kept.length < math.inf)
        length = select(is_cut_short, most(gain * trial, self.kept.length), gain * trial)
        self.kept.set(is_going, length=length)
        if isinstance(self.method, Taylor):
            # These are about how many steps are left until the next stop, and until the end.
            to_stop, to_end = (
                least((x - t) / (gain * trial), self.most_steps) for x in (stop, self.end)
            )
            is_stiff = self.method.is_stiff(is_going, to_stop, to_end, self.count.turns)
            self.fail(is_stiff, Cause.NEEDS_IMPLICIT)

        is_going &= self.kept.cause.equals(Cause.NONE)
        is_accurate = is_going & (share * trial >= least(trial, shortest))
        share = select(is_accurate, least(share, (stop - t) / trial), 0.0)
        share = self._within_the_guards(share) if isinstance(self.method, Taylor) else share
        is_tiny = is_accurate & (share * trial < least(_FEW_TICKS * shortest, (stop - t) / 2))
        share, root, is_near_a_ramp = self._up_to_a_switch(share, trial)
        self.is_forced = is_going & ~is_accurate & (trial <= 2 * shortest)
        with when(in_any_lane(self.is_forced | is_tiny)):
            self._fail_if_it_moves(self.is_forced | is_tiny, select(is_tiny, share * trial, trial))
            self._force(trial)

        has_moved = is_accurate | self.is_forced
        later = t + most(share * trial, shortest)
        self.clock[0] = select(has_moved, select(later < stop - SLACK * abs(stop), later, stop), t)
        self.is_shortest = has_moved & (share * trial <= shortest)
        is_at_a_stop = self.t + SLACK * abs(self.t) >= self.stops.soonest.end
        self.kept.set(has_moved, is_fresh=select((root >= 0) | is_at_a_stop, 1.0, 0.0))
        is_settling = is_near_a_ramp & (self.t - t < _NEXT_TO_NOTHING * (self.whole + abs(t)))
        step = Stride(t, trial, (self.t - t) / trial, has_moved, is_settling)
        # It is 0 with tangents, since a state of 0 may lie on a jump, where none is defined.
        rounding = 2**6 * MARGIN * (self.problem.partner is None)
        for row in indices(self.problem.x.size):
            old, new = self.x[row], value_at(self.polynomials[row], step.u)
            move = abs(self.method.rates[row] * t)  # which the rounding of the time can hide
            # A state that has run out is 0, where rounding would leave it just below.
            has_run_out = (
                (old > 0) & (new < 0) & (self.is_forced | (-new < rounding * (old + move)))
            )
            new = select(has_run_out | (abs(new) < _HARMLESS * TINY), 0.0, new)
            self.x[row] = frozen(select(has_moved, new, old))
        return step, root

    def _within_the_guards(self, share: Value) -> Value:
        """Return `share`, shortened so that no guard moves beyond its room."""
        table, room = self.polynomials, self.code.stored(self.problem.room)
        first = self.problem.x.size + self.problem.watched.size + self.problem.roots.size
        found = Variables(share=share)
        for k in indices(self.problem.room.size, 1):
            # These are the coefficients of u, u**2 and so on, which say how far the guard moves.
            _, *terms = table[first + k]
            u = least(intrinsic("sqrt", room[k] / abs(terms[1])), found.share)
            found.set(share=least(room[k] / bound(terms, u), u))
        return found.share

    def _up_to_a_switch(self, share: Value, trial: Value) -> tuple[Value, Value, Value]:
        """Shorten `share` so that no root turns negative.

        Return the new share, the number of the root that ends the step or else -1, and whether the
        step starts near a ramp. It also widens the ramp of a switch along which a lane is sliding.
        """
        problem, table = self.problem, self.polynomials
        first_root = problem.x.size + problem.watched.size
        margins, pushes = map(self.code.stored, (problem.margins, problem.pushes))
        found = Variables(share=share, root=-1.0, is_near=0.0)
        for k in span(0, problem.roots.size):
            start, *higher = table[first_root + k]
            u = first_fall([start + MARGIN * margins[k], *higher], 0.0, found.share)
            found.set(u < found.share, share=u, root=k.to_float())

        # A lane that comes to a switch again at once is sliding along it, and needs its ramp.
        for k in span(0, self.ramps):
            start, slope, *_ = table[first_root + k]
            pace = abs(slope) / trial + _OF_THE_PUSH * pushes[k]
            width = _RAMP * (margins[k] + pace * (self.whole + abs(self.t)))
            is_at_it = found.root.equals(k.to_float()) | (start < -_NEXT_TO_NOTHING * slope)
            slides = is_at_it & (share > 0) & (found.share < _NEXT_TO_NOTHING)
            self.widths[k] = select(slides, most(width, self.widths[k]), self.widths[k])
            found.set(abs(start) <= 2 * most(width, self.widths[k]), is_near=1.0)
        return found.share, found.root, found.is_near > 0

    def _fail_if_it_moves(self, is_tiny: Value, length: Value) -> None:
        """Fail a lane as `SINGULAR` if a step of a few ticks would move its states noticeably.

        The clock cannot tell when so quick a move happens, nor how far it goes.
        """
        allowed = _HARMLESS * (self.first_size + self._size(self.x))
        is_harmful = (length * self._size(self.method.rates) > allowed) & (self.first_size > 0)
        self.fail(is_tiny & is_harmful, Cause.SINGULAR)

    def _force(self, trial: Value) -> None:
        """Put Euler's step in place of the polynomials, in the lanes whose step is forced.

        That takes a lane past a point without a series, as where a state under a square root runs
        out.
        """
        table, size = self.polynomials, self.problem.x.size
        for row in span(0, size + self.problem.watched.size):
            slope = select(row < size, trial * self.method.rates[least(row, size - 1)], 0.0)
            # The coefficient of u becomes the slope, and all the higher ones 0.
            for k in range(1, table.degree + 1):
                table.of_order(k)[row] = select(self.is_forced, slope * (k == 1), table[row][k])
        widens = self.is_forced & (self.count.widenings < _MOST_WIDENINGS)
        self.count.set(widens, widenings=self.count.widenings + 1)
        for ramp in span(0, self.ramps):  # one may be too steep to follow
            self.widths[ramp] *= select(widens, MOST_GAIN, 1.0)

    def _keep_pace(self, is_going: Value, step: Stride, root: Value) -> None:
        """Count this step, and fail the lanes that stall or would take too long at their pace.

        A *stall* is a step that is forced or takes next to no time. `root` is the number of the
        root at which the step has ended, or -1. Under Taylor's method a stuck or slow lane is
        marked `NEEDS_IMPLICIT`, to be run again by Radau's.
        """
        count, kept = self.count, self.kept
        is_stalled = self.is_forced | (
            ((root >= 0) | self.is_shortest) & (step.u < _NEXT_TO_NOTHING)
        )
        count.set(is_going, turns=count.turns + 1)
        count.set(step.has_moved, stalls=select(is_stalled, count.stalls + 1, 0.0))
        if isinstance(self.method, Radau):  # a long step may get the sign of a tiny slope wrong
            kept.set(is_stalled & (count.stalls > MOST_STALLS / 4), length=step.trial / MOST_GAIN)
        is_switch = select((root >= 0) & (root < self.problem.roots_of_states), 1.0, 0.0)
        cost = 1 if isinstance(self.method, Taylor) else RADAUS_STEP
        kept.set(is_going, steps=kept.steps + cost, switches=kept.switches + is_switch)
        kept.set(is_going, covered=kept.covered + (self.t - step.t))

        is_stuck = is_going & (count.stalls > MOST_STALLS + self.ramps)
        is_due = is_going & (kept.steps >= WINDOW)
        with when(in_any_lane(is_stuck | is_due)):
            is_slow = is_due & (kept.steps * self.whole > MOST_STEPS * kept.covered)
            chatters = is_due & (kept.switches * self.whole > MOST_SWITCHES * kept.covered)
            self.fail(chatters, Cause.CHATTERS)
            if isinstance(self.method, Taylor):
                self.fail(is_stuck | is_slow, Cause.NEEDS_IMPLICIT)
            self.fail(is_stuck, select(self.is_forced, Cause.SINGULAR, Cause.CHATTERS))
            self.fail(is_slow, Cause.TOO_MANY_STEPS)
            kept.set(is_due, steps=0.0, switches=0.0, covered=0.0)

    def _size(self, rows: Value) -> Value:
        """Return the sum of the absolute values behind `rows`, a pointer to one for each state."""
        return total(each(abs, Rows.in_memory(rows, self.problem.x.size)))
