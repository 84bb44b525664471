"""Differential equations as the solver takes them: graphs of one vector of states and the time."""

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
from .switches import PIECES, TIME, X


class Jump(NamedTuple):
    """A pulse. It acts when its `condition` turns true, or else at the stops of its `track`."""

    after: Node  # all the states
    condition: Node | None
    track: int


def in_a_row(nodes: Sequence[Node]) -> Node:
    """Return all the elements of some nodes, of which there may be none."""
    return graph.joined([*nodes, graph.zeros((0,))])


class Problem:
    """The `rates` of the states `x`, the quantities to be `watched` along the way, and the pulses.

    A step's polynomials are those of the states and then of the `others`: what is watched, the
    roots of the switches, and the guarded quantities. If the equations are variational, `partner`
    pairs the row of each state with that of its tangent, which comes later. So many of the last
    states are only `integrals` of others, and are as accurate as those.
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
        rates, self.ramps = switches.ramped(rates) if may_slide else (rates, {})
        whole = in_a_row(vectorised(rates, {}) if not self.ramps else rates)
        if partner is not None and self.ramps:
            whole += self._across_ramps(whole)

        conditions = [jump.condition for jump in jumps if jump.condition]
        entries = [gap > 0 for gap, _ in self.ramps.values()]
        self.rates, self.watched, *tests = switches.spelled_out(
            [whole, in_a_row(watched), *entries, *conditions]
        )
        found = switches.roots_of([*tests, self.rates, self.watched])
        # The ramps' come first, in the order of their widths, and then the others of the states.
        own = {switch: root for root, switch in found.items()}
        first = [own[test] for test in tests[: len(entries)]]
        first += [root for root in found if X in root.reads and root not in first]
        self.roots_of_states = sum(root.size for root in first)
        self.roots = in_a_row([*first, *(root for root in found if root not in first)])
        guards = switches.guards_of([self.rates, self.watched, self.roots])
        self.margins = in_a_row(graph.magnitude([self.roots, *guards]))  # what rounding goes with
        self.room = in_a_row(list(guards.values()))
        self.others = in_a_row([self.watched, self.roots, *guards])
        self.judged = np.r_[: x.size - integrals, x.size : x.size + self.others.size]  # rows

    @property
    def is_tangent(self) -> np.ndarray:
        """For each row of variational equations, whether it is a tangent."""
        return np.asarray(self.partner) < np.arange(self.x.size)

    def of_partners(self, rows: Node, to_tangents: bool) -> Node:
        """Return each partner's row, in the rows of the tangents or of the states; elsewhere 0."""
        moved = rows.rearranged(lambda places: places[self.partner])
        return graph.where(graph.known(self.is_tangent == to_tangents), moved, 0)

    def along_the_tangent(self, nodes: Sequence[Node]) -> list[Node]:
        """Return how the nodes change as the states move along their tangents."""
        return differentiated(nodes, {self.x: self.of_partners(self.x, False)}, {}).tangents

    @property
    def pushes(self) -> Node:
        """How fast each ramp's gap would move if none of the terms of the rates cancelled."""
        gaps = in_a_row([gap for gap, _ in self.ramps.values()])
        return graph.magnitude(differentiated([gaps], {self.x: self.flux}, {}).tangents)[0]

    @property
    def noise(self) -> Node:
        """The share of a tangent that is only the rounding of the place on a ramp."""
        if self.partner is None or not self.ramps:
            return graph.known(0)
        widths = in_a_row([width for _, width in self.ramps.values()])
        shares = MARGIN * graph.part(self.margins, 0, widths.shape) / widths
        return graph.folded(np.maximum, graph.where(widths > 0, shares, 0))

    def _across_ramps(self, rates: Node) -> Node:
        """Return what the slopes of the ramps add to the tangents' rates."""
        moves = self.along_the_tangent([gap for gap, _ in self.ramps.values()])
        direction = {
            ramp: graph.where(gap > 0, graph.where(gap < width, move / width, 0), 0)
            for (ramp, (gap, width)), move in zip(self.ramps.items(), moves, strict=True)
        }
        return self.of_partners(differentiated([rates], direction, {}).tangents[0], True)


class Emitter:
    """Writes the code of a problem's graphs.

    Some arguments are `moving`, and lie in memory. `stage` gives each of the others, just once.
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
        """Return the staged nodes, with the `moving` arguments as their memory now has them."""
        known = self.fixed | {node: at(pointer, node) for node, pointer in self.moving.items()}
        read = {x: given[x] if x in given else known[x] for x in graph.arguments(nodes)}
        return emit.emitted(nodes, read, must_end=True)

    def stored(self, node: Node, given: Mapping[Node, emit.Staged] = {}) -> Value:
        """Return a pointer to new memory that holds a node's elements."""
        return write(self([node], given)[0], vectors(node.size))


def at(pointer: Value, node: Node) -> emit.Staged:
    """Return a node's value from the memory behind a pointer."""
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
