"""Differential equations as the solver takes them: graphs of one vector of states and the time.

A `Node` is an array-valued expression in such a graph, and `node.reads` names the arguments that it
depends on. To *stage* a node is to write the machine code that computes it. These words come from
switches.py and ramps.py:

- A *switch* is a comparison or a rounding in the equations. Its *roots* are quantities that stay
  positive for as long as it keeps its value.
- A *guard* is a quantity, such as a divisor, that one step may move only so far: by its *room*.
- A *ramp* replaces a jump by a steep slope. It rises from 0 to 1 as its *gap*, the difference
  between the two sides of the comparison, goes from 0 to its *width*.

*Variational* equations have a further row for each state, its *tangent*: a small perturbation that
follows the linearised equations.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Ints
from ..compiler.codegen import arrays
from ..compiler.codegen.staging import Value
from ..compiler.graph import graph
from ..compiler.graph.derivative import differentiated
from ..compiler.graph.graph import Node
from ..compiler.lower import emit
from ..compiler.lower.vectorise import vectorised
from . import switches
from .control import MARGIN
from .polynomials import vectors
from .ramps import ramped
from .switches import PIECES, TIME, X

_ON_A_RAMP = 2.0**-22  # of its width: how well a sliding lane's place there is to be known
_IN_A_STEP = 64  # times as much will do between a step's ends; the solution feels its square


class Jump(NamedTuple):
    """A pulse. It acts when its `condition` turns true, or else at the stops of its `track`."""

    after: Node  # all the states, just after the pulse
    condition: Node | None
    track: int  # the number of its schedule in stops.py; unused if it has a condition


def in_a_row(nodes: Sequence[Node]) -> Node:
    """Return the elements of all the nodes as one flat node, which is empty if there are none."""
    return graph.joined([*nodes, graph.zeros((0,))])


class Problem:
    """The `rates` of the states `x`, the quantities to be `watched` along the way, and the pulses.

    A step's polynomials are those of the states and then of the `others`: what is watched, the
    roots of the switches, and the guards.

    - `partner` is None unless the equations are variational. Then it gives for each state's row
      that of its tangent, which comes later, and for each tangent's row that of its state.
    - `may_slide` says whether jumps become ramps, along which a solution can slide.
    - `integrals` is how many of the last states are only integrals of others. They are as accurate
      as those, so they are not among the rows whose error is `judged`.
    """

    def __init__(
        self,
        x: Node,
        rates: Sequence[Node],
        watched: Sequence[Node],
        jumps: Sequence[Jump],
        partner: Ints | None,
        may_slide: bool,
        integrals: int,
    ) -> None:
        self.x, self.jumps, self.partner = x, jumps, partner
        self.flux = in_a_row(graph.magnitude(rates))  # the rates, if none of their terms cancelled
        # A state can come back from next to nothing only if its own rate can change.
        changes = [
            not graph.is_affine([x], {X}) or not x.reads.isdisjoint((TIME, PIECES)) for x in rates
        ]
        self.may_return = np.flatnonzero(np.repeat(changes, [x.size for x in rates]))
        self.may_return = (
            self.may_return
            if partner is None
            else self.may_return[~self.is_tangent[self.may_return]]
        )
        both = [*rates, in_a_row(watched)]
        (*rates, seen), self.ramps = ramped(both) if may_slide else (both, {})
        # What is watched is mixed on a ramp as the rates are, and is as unsure as the place on it.
        unsure = {ramp: self._leeway(*x) / x[1] for ramp, x in self.ramps.items()}
        unsure = {x: graph.where(self._is_on(*self.ramps[x]), own, 0) for x, own in unsure.items()}
        (self._blur,) = graph.magnitude(differentiated([seen], unsure, {}).tangents)
        whole = in_a_row(vectorised(rates, {}) if not self.ramps else rates)
        if partner is not None and self.ramps:
            whole += self._across_ramps(whole)

        conditions = [jump.condition for jump in jumps if jump.condition]
        entries = [gap > 0 for gap, _ in self.ramps.values()]
        self.rates, self.watched, *tests = switches.spelled_out(
            [whole, seen, *entries, *conditions]
        )
        found = switches.roots_of([*tests, self.rates, self.watched])
        # The ramps' roots come first, in their order, and then the other roots that read a state.
        own = {switch: root for root, switch in found.items()}
        first = [own[test] for test in tests[: len(entries)]]
        first += [root for root in found if X in root.reads and root not in first]
        self.roots_of_states = sum(root.size for root in first)
        self.roots = in_a_row([*first, *(root for root in found if root not in first)])
        guards = switches.guards_of([self.rates, self.watched, self.roots])
        # The rounding of each root and guard is in proportion to its margin.
        self.margins = in_a_row(graph.magnitude([self.roots, *guards]))
        self.room = in_a_row(list(guards.values()))
        self.others = in_a_row([self.watched, self.roots, *guards])
        self.judged = np.r_[: x.size - integrals, x.size : x.size + self.others.size]  # rows

    @property
    def shown(self) -> Node:
        """The states and then what is watched, in the order of a step's polynomials."""
        return in_a_row([self.x, self.watched])

    @property
    def is_tangent(self) -> np.ndarray:
        """For each row of variational equations, whether it is a tangent."""
        return np.asarray(self.partner) < np.arange(self.x.size)

    def of_partners(self, rows: Node, to_tangents: bool) -> Node:
        """Return `rows` with the states' values moved to their tangents' rows, and 0 elsewhere.

        If `to_tangents` is false, the tangents' values are moved to their states' rows instead.
        """
        moved = rows.rearranged(lambda places: places[self.partner])
        return graph.where(graph.known(self.is_tangent == to_tangents), moved, 0)

    def along_the_tangent(self, nodes: Sequence[Node]) -> list[Node]:
        """Return how the nodes change as the states move along their tangents."""
        return differentiated(
            nodes, {self.x: self.of_partners(self.x, to_tangents=False)}, {}
        ).tangents

    @property
    def pushes(self) -> Node:
        """How fast each ramp's gap would move if none of the terms of the rates cancelled."""
        gaps = in_a_row([gap for gap, _ in self.ramps.values()])
        return graph.magnitude(differentiated([gaps], {self.x: self.flux}, {}).tangents)[0]

    @property
    def noise(self) -> Node:
        """The relative error of a tangent that comes from rounding the position on a ramp.

        It is that of the worst ramp, and 0 where there are no tangents or no ramp has a width.
        """
        if self.partner is None or not self.ramps:
            return graph.known(0)
        widths = in_a_row([width for _, width in self.ramps.values()])
        shares = MARGIN * graph.part(self.margins, 0, widths.shape) / widths
        return graph.folded(np.maximum, graph.where(widths > 0, shares, 0))

    @staticmethod
    def _is_on(gap: Node, width: Node) -> Node:
        return graph.where(gap > 0, gap < width, 0)

    @staticmethod
    def _leeway(gap: Node, width: Node) -> Node:
        """Return by how much a gap may be off while it is on its ramp."""
        return _ON_A_RAMP * width + MARGIN * graph.magnitude([gap])[0]

    def floors(self, tolerance: float) -> Node:
        """Return for each of the `others` the least size against which its error is measured.

        On a ramp, a gap is measured by the ramp's width, or a step could pass the end of a slide.
        """
        gaps, widths = (in_a_row([x[k] for x in self.ramps.values()]) for k in (0, 1))
        allowed = self._leeway(gaps, _IN_A_STEP * widths) / tolerance
        of_gaps = graph.where(
            self._is_on(gaps, widths), allowed, graph.part(self.margins, 0, gaps.shape)
        )
        rest = graph.part(self.margins, gaps.size, (self.margins.size - gaps.size,))
        return in_a_row([self._blur / tolerance, of_gaps, rest])

    def shifts(self, moves: Node) -> Node:
        """Return how far such `moves` of the states could shift a lane on a ramp, in leeways.

        A state can be right to 12 digits and yet be off by a ramp's whole width.
        """
        found = [graph.known(0)]
        for gap, width in self.ramps.values():
            (shift,) = graph.magnitude(differentiated([gap], {self.x: moves}, {}).tangents)
            found.append(graph.where(self._is_on(gap, width), shift / self._leeway(gap, width), 0))
        return graph.folded(np.maximum, in_a_row(found))

    def _across_ramps(self, rates: Node) -> Node:
        """Return what the slopes of the ramps add to the tangents' rates."""
        moves = self.along_the_tangent([gap for gap, _ in self.ramps.values()])
        direction = {
            ramp: graph.where(self._is_on(gap, width), move / width, 0)
            for (ramp, (gap, width)), move in zip(self.ramps.items(), moves, strict=True)
        }
        return self.of_partners(
            differentiated([rates], direction, {}).tangents[0], to_tangents=True
        )


class Emitter:
    """Writes the code of a problem's graphs.

    `moving` maps the arguments that change during a run, such as the states and the time, to
    pointers to their memory. `stage(argument)` returns the value of any other, and is called just
    once for each.
    """

    def __init__(
        self, problem: Problem, stage: Callable[[Node], emit.Staged], moving: Mapping[Node, Value]
    ) -> None:
        self.moving = moving
        pulses = (x for jump in problem.jumps for x in (jump.after, jump.condition) if x)
        read = graph.arguments([problem.rates, problem.others, problem.flux, *pulses])
        self.fixed = {node: stage(node) for node in read if node not in moving}

    def __call__(
        self, nodes: Sequence[Node], given: Mapping[Node, emit.Staged] = {}
    ) -> list[emit.Staged]:
        """Write the code that computes the nodes, and return their values.

        The `moving` arguments are read as their memory now has them. A value in `given` takes the
        place of any argument.
        """
        known = self.fixed | {node: at(pointer, node) for node, pointer in self.moving.items()}
        read = {x: given[x] if x in given else known[x] for x in graph.arguments(nodes)}
        return emit.emitted(nodes, read, must_end=True)

    def stored(self, node: Node, given: Mapping[Node, emit.Staged] = {}) -> Value:
        """Return a pointer to new memory that holds a node's elements."""
        return write(self([node], given)[0], vectors(node.size))


def at(pointer: Value, node: Node) -> emit.Staged:
    """Return the memory behind a pointer as a number or an array, in the shape of `node`."""
    return arrays.in_order(pointer, node.shape) if node.shape else pointer[0]


def in_turn(nodes: Sequence[Node], pointer: Value) -> dict[Node, Value]:
    """Return a pointer to each node's elements, which lie one after another behind `pointer`."""
    firsts = np.cumsum([0, *(node.size for node in nodes)]).tolist()
    return {node: pointer.at(first) for node, first in zip(nodes, firsts, strict=False)}


def write(staged: emit.Staged, pointer: Value) -> Value:
    """Write a staged number or array to the memory behind a pointer, and return the pointer."""
    source = emit.as_places(staged)
    arrays.assign(arrays.in_order(pointer, source.offsets.shape), lambda x: x, [source])
    return pointer
