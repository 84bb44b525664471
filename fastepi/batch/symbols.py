"""A model's rules as the solver takes them: graphs of one vector of states, and of the time."""

import functools
from collections.abc import Sequence

import numpy as np

from .._types import Ints
from ..compiler.graph import graph
from ..compiler.graph.graph import Node, Op
from ..compiler.lower.rule import Rule
from ..parameters.galerkin import POINTS
from ..solver.problem import Jump, Problem, in_a_row
from ..solver.switches import PIECES, TIME, X
from ..systems.code import tangent_name
from .keys import H, near_key
from .program import Program

PAST, BEGIN = "@past", "@begin"


class Symbols:
    """The model's rules as graphs of the solver's states and its time.

    After the model's own states come the repeated integrals of what the delays remember.
    """

    def __init__(self, program: Program, has_past: bool) -> None:
        assert program.solving
        self.program, self.solving = program, program.solving
        self.size = sum(len(rows) for _, rows in program.states)
        self.rings = sum(count for _, _, count in program.delays) * has_past
        self.all = graph.argument(X, (self.size + POINTS * self.rings,))
        self.x = graph.part(self.all, 0, (self.size,))
        self.sums: dict[str, Node] = {}
        emitted = in_a_row([self.of(rule)[0] for _, rule, _ in program.delays])
        own = [emitted, *map(self._integral, range(POINTS - 1))]
        self.of_delays = [x / graph.argument(H) for x in own if has_past]
        sums = self._delayed(own) if self.rings else emitted
        firsts = np.cumsum([0, *(count for _, _, count in program.delays)])
        for (name, _, count), first in zip(program.delays, firsts, strict=False):
            self.sums[name] = graph.part(sums, first, (count,))

    def problem(self, watched: Sequence[Node]) -> Problem:
        """Return the problem, in which the states' rates are NaN wherever a plain step's are."""
        rule, program = self.program.rule, self.program
        rates = self.of(rule)
        if rule.graph.stepped and list(rule.graph.stepped) != list(rule.results):
            pairs = zip(rates, self.of(rule, is_stepped=True), strict=True)
            fails = ((x, graph.applied(np.isnan, x) < graph.applied(np.isnan, y)) for x, y in pairs)
            rates = [x + graph.held(graph.where(own, np.nan, 0)) for x, own in fails]
        jumps = [
            Jump(
                in_a_row(
                    [*self.of(pulse.jump, is_stepped=True), *map(self._integral, range(POINTS))]
                ),
                self.of(pulse.condition)[0] if pulse.condition else None,
                self.solving.tracks.index(pulse.name) if not pulse.condition else 0,
            )
            for pulse in program.pulses
        ]
        rates = [*rates, *self.of_delays]
        return Problem(
            self.all,
            rates,
            watched,
            jumps,
            self._partner(),
            self.solving.is_implicit,
            (POINTS - 1) * self.rings,
        )

    def of(self, rule: Rule, is_stepped: bool = False) -> list[Node]:
        """Return a rule's results as the analyses read them, or as they are stepped."""
        results = (is_stepped and rule.graph.stepped) or rule.results
        changes = {x: self._argument(x) for x in graph.arguments(results)}
        return graph.substituted(results, changes, _with_factors_outside)

    def _argument(self, node: Node) -> Node:
        """Return what stands for one argument of a rule."""
        program, name = self.program, node.data
        if name in (states := dict(program.states)):
            return graph.part(self.all, states[name].start, node.shape)
        if name in self.sums:
            return graph.part(self.sums[name], 0, node.shape)
        if node.op is Op.TABLE:
            (fixed,) = (x for x in program.constants if x.name == name)
            stack = Node.of(Op.TABLE, (), (fixed.arrays, *node.shape), name)
            arrays = [graph.part(stack, k * node.size, node.shape) for k in range(fixed.arrays)]
            if fixed.chooser is None:
                return node
            chosen = self._parameter(fixed.chooser)
            return sum((chosen.equals(k) * x for k, x in enumerate(arrays, 1)), graph.known(0))
        gathered = dict(program.tuples) | {x: [key for key, _ in own] for x, own in program.arrays}
        if name not in gathered:
            return self._parameter(name)
        factors = in_a_row([self._factor(term) for term in gathered[name]])
        return node * graph.part(factors, 0, node.shape)

    def _parameter(self, name: str) -> Node:
        return graph.argument(name) * self._factor(name)

    def _factor(self, term: str) -> Node:
        """Return what a term's scale is multiplied by at each time."""
        if not (wave := dict(self.solving.waves).get(term)):
            return graph.known(1)
        t = graph.argument(TIME)
        if wave.formula:
            value = wave.formula(t, *map(graph.argument, wave.shape))
        else:
            pieces = graph.argument(PIECES, (len(self.solving.tracks) * self.solving.width,))
            first = self.solving.tracks.index(wave.track) * self.solving.width
            left, _, *powers = (graph.element(pieces, first + k) for k in range(wave.degree + 3))
            value = _polynomial(powers, t - left)
        return 1 + graph.argument(wave.amplitude) * value if wave.amplitude else value

    def _integral(self, k: int) -> Node:
        return graph.part(self.all, self.size + k * self.rings, (self.rings,))

    def _delayed(self, own: Sequence[Node]) -> Node:
        """Return the delayed sums: those of the earlier intervals, and those of its `own`."""
        past = graph.argument(PAST, (POINTS, self.rings))
        powers = [graph.part(past, k * self.rings, (self.rings,)) for k in range(POINTS)]
        sums = _polynomial(
            powers, (graph.argument(TIME) - graph.argument(BEGIN)) / graph.argument(H)
        )
        for k, x in enumerate(own):
            sums += x * in_a_row([graph.argument(near_key(line, k)) for line in self.program.lines])
        return sums

    def _partner(self) -> Ints | None:
        """Pair each row of variational equations with that of its tangent. Others have no pairs."""
        if not self.program.states[-1][0].endswith(tangent_name("")):
            return None
        halves = [
            np.arange(self.size),
            *(self.size + k * self.rings + np.arange(self.rings) for k in range(POINTS)),
        ]
        return np.concatenate([np.roll(rows, len(rows) // 2) for rows in halves])


def _polynomial(powers: Sequence[Node], x: Node) -> Node:
    return functools.reduce(lambda value, power: value * x + power, powers[::-1])


def _with_factors_outside(node: Node, args: list[Node]) -> Node:
    """Rebuild a node, with (beta * C) @ I as beta * (C @ I), whose series is far cheaper."""
    if node.op is Op.FOLD and node.data is np.add and args[0].op is np.multiply:
        factor, array = sorted(args[0].args, key=lambda x: len(x.shape))
        if not factor.shape:
            return factor * _with_factors_outside(node, [array, *args[1:]])
    return graph.with_operands(node, args)
