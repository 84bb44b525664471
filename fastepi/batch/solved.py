"""One step of a solved batch, as staged code: the solution over the interval h.

The solver takes as many steps of its own for that as it needs. So every body works on it as on a
map, and h says only how often the body looks.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..compiler.codegen import arrays
from ..compiler.codegen.arrays import Constant
from ..compiler.codegen.rows import Rows, each, repeated, store, total
from ..compiler.codegen.staging import (
    Operand,
    Value,
    in_any_lane,
    intrinsic,
    least,
    look_up,
    raw,
    select,
    when,
)
from ..compiler.codegen.variables import Variables, indices
from ..compiler.graph.graph import Node, Op
from ..compiler.jit.leaf import Leaf
from ..compiler.lower import emit
from ..engine.listening import is_wanted
from ..kernels import maths
from ..parameters import galerkin
from ..parameters.galerkin import POINTS
from ..results import Cause
from ..solver import faint
from ..solver.flow import Flow, Stride
from ..solver.problem import at
from ..solver.radau import Radau
from ..solver.series import NoSeries
from ..solver.stops import Stops, Track
from ..solver.switches import PIECES
from ..solver.taylor import Taylor
from .keys import DT, END, REPEAT, STEP_LIMIT, T0, WHOLE, H, track_key
from .lane_numbers import LaneNumbers
from .program import Program
from .symbols import BEGIN, PAST, Symbols

_GONE = 2**11  # halvings of a tangent
_BAND = 2.0**64  # a tangent that has grown or shrunk by more is scaled back
frexp = Leaf(maths.frexp, 2)


class Watcher(Protocol):
    """Sees each step that the solver takes."""

    def quantities(self, equations: Symbols) -> Sequence[Node]:
        """Return what it needs the polynomials of. They follow those of the states."""

    def see(self, flow: Flow, step: Stride) -> None:
        """Stage what it does with one step."""


class Solution(NamedTuple):
    """What solving one interval gives."""

    x: Rows
    pushed: Rows
    twos: Operand  # the tangent is 2 to this power times as large as it stands in `x`


def solve(
    numbers: LaneNumbers,
    x: Sequence[Operand],
    dt: Value,
    past: Sequence[Rows],
    kept: Variables,
    watcher: Watcher | None,
    is_tangent: bool,
) -> Solution:
    """Stage the solution from `x` over one interval `dt`. `kept` has the solver's own rows.

    If the infected rows hold a tangent, it is kept within the range of floats.
    """
    program, number, constants = numbers.program, numbers.number, numbers.inputs.constants
    solving = program.solving
    assert solving
    # Time starts again after each repeat, as it does in a table.
    turns = select(
        number[REPEAT] > 0, intrinsic("floor", numbers.inputs.step / number[REPEAT]), 0.0
    )
    step = arrays.in_all_lanes(numbers.inputs.step - turns * number[REPEAT])
    begin, end = (number[T0] + (step + k) * number[H] for k in (0.0, dt / number[DT]))
    tracks = Track(
        *(number.rows(track_key(x, field) for x in solving.tracks) for field in Track._fields)
    )
    stops = Stops(constants, tracks, solving.width, begin)

    symbols = Symbols(program, bool(past))
    problem = symbols.problem(watcher.quantities(symbols) if watcher else [])
    values = {**numbers.parameters(0), BEGIN: begin, PAST: Rows.of(*past)}

    def staged(node: Node) -> emit.Staged:
        """Return an argument of the problem that no step changes, or only as a stop is passed."""
        if node.data == PIECES:
            return at(stops.now, node)
        value = values[node.data] if node.data in values else number[node.data]
        if node.op is Op.TABLE and isinstance(value, Constant):
            return at(value.memory, node)
        own = arrays.operands_of(value)
        return emit.stored(own, node.shape) if node.shape else Value(raw(own[0]))

    method = functools.partial(Radau if solving.is_implicit else Taylor, accuracy=solving.accuracy)
    try:
        flow = Flow(problem, method, staged, stops, kept, number[WHOLE])
    except NoSeries:
        kept.set(cause=Cause.NEEDS_IMPLICIT)
        return Solution(Rows.of(x), Rows.of(*past), 0.0)

    store(Rows.of(x, repeated(0.0, POINTS * symbols.rings)), flow.x)
    rows, was_going = Rows.in_memory(flow.x, problem.x.size), kept.cause.equals(Cause.NONE)
    tangent = _Tangent(flow, program) if is_tangent and not past else None
    for taken in flow.steps(
        begin, least(end, number[END]), number[STEP_LIMIT], functools.partial(is_wanted, constants)
    ):
        if watcher:
            watcher.see(flow, taken)
        if tangent:
            tangent.scale_back(taken)
        if watcher and not past:
            faint.carry(flow, taken)
    kept.set(was_going, stopped_at=kept.stopped_at + turns * number[REPEAT] * number[H])

    integrals = [rows[symbols.size + k * symbols.rings :][: symbols.rings] for k in range(POINTS)]
    pushed = (
        each(lambda *own, row=row: sum(map(Value.__mul__, own, row)), *integrals).computed()
        for row in galerkin.FROM_INTEGRALS.tolist()
    )
    return Solution(
        rows[: symbols.size].computed(), Rows.of(*pushed), tangent.kept.twos if tangent else 0.0
    )


class _Tangent:
    """Keeps the infected rows of a flow near their first size, by powers of 2 that it counts."""

    def __init__(self, flow: Flow, program: Program) -> None:
        self.x, self.rows = flow.x, np.array(program.infected)
        self.widths = Rows.of([Value(raw(0.0))], Rows.in_memory(flow.widths, flow.ramps))
        # One that is a difference must stay near the size at which that is accurate.
        self.band = _BAND if program.solving and program.solving.is_exact else 2.0
        self.kept = Variables(twos=0.0, size=self._size())

    def scale_back(self, step: Stride) -> None:
        gain = self._size() / self.kept.size
        # On a ramp a tangent dies at once, and would hold the steps back for ever.
        may_rise = (gain > 0) & (total(self.widths).equals(0.0) | (self.kept.twos > -_GONE))
        strays = step.has_moved & ((gain > self.band) | (may_rise & (gain * self.band < 1)))
        with when(in_any_lane(strays)):
            mantissa, twos = frexp(gain)
            self.kept.set(strays, twos=self.kept.twos + twos)
            for k in indices(len(self.rows)):
                self.x[look_up(self.rows, [k])] *= select(strays, mantissa / gain, 1.0)

    def _size(self) -> Value:
        return total(
            each(abs, Rows.in_memory(self.x, self.rows.max() + 1).take(self.rows.tolist()))
        )
