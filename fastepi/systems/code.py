"""A system's rules and nothing else: all that its derivatives and its structure follow from."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..compiler.graph import graph
from ..compiler.graph.graph import Node, Shape
from ..compiler.lower.rule import Rule
from .equations import Equations

T = TypeVar("T")


class Code(NamedTuple):
    """A system's rules, with the names and shapes of their arguments.

    It can be hashed, so what is derived from it is derived once.
    """

    rule: Rule  # the step, or the vector field
    is_map: bool
    pulses: tuple[tuple[str, Rule], ...]
    delays: tuple[tuple[str, Rule], ...]
    shapes: tuple[tuple[str, Shape], ...]  # of the states, and then of the delays
    states: tuple[str, ...]
    infected: tuple[str, ...]
    transmission: tuple[str, ...]  # arguments of the rules

    @staticmethod
    def of(equations: Equations, scheme: str) -> "Code":
        """Return the code that these equations run under a scheme."""
        shapes = [(name, equations.shape(name)) for name in equations.states]
        arrays = {term: name for name, terms in equations.elementwise.items() for term in terms}
        return Code(
            rule=equations.rule(scheme),
            is_map=scheme == "map",
            pulses=tuple(equations.pulses.items()),
            delays=tuple((delayed.name, delayed.emit) for delayed in equations.delays),
            shapes=(*shapes, *((delayed.name, delayed.shape) for delayed in equations.delays)),
            states=tuple(equations.states),
            infected=equations.infected,
            transmission=tuple(dict.fromkeys(arrays.get(x, x) for x in equations.transmission)),
        )

    @property
    def uninfected(self) -> tuple[str, ...]:
        return tuple(name for name in self.states if name not in self.infected)

    def argument(self, name: str) -> Node:
        """Return the node that stands for a state or a delayed sum in the rules."""
        return graph.argument(name, dict(self.shapes)[name])

    def tangent(self, name: str) -> Node:
        """Return the node that stands for a small change of a state or a delayed sum."""
        return graph.argument(tangent_name(name), dict(self.shapes)[name])

    def direction(self, names: Iterable[str]) -> dict[Node, Node]:
        """Map the node of each name to its tangent, as `differentiated` takes a direction."""
        return {self.argument(name): self.tangent(name) for name in names}

    def zeros(self, names: Iterable[str]) -> dict[Node, Node]:
        """Map the node of each name to zeros, as `graph.substituted` takes its changes."""
        return {self.argument(name): graph.zeros(dict(self.shapes)[name]) for name in names}

    def by_state(self, results: Sequence[T]) -> dict[str, T]:
        return dict(zip(self.states, results, strict=True))

    @property
    def all_results(self) -> list[Sequence[Node]]:
        """The results of the rule, and then those of each pulse."""
        return [self.rule.results, *(pulse.results for _, pulse in self.pulses)]

    def at_once(self, changes: Mapping[Node, Node] = {}) -> list[dict[str, Node]]:
        """Return the results by state of the rule and of each pulse, as if no delay took time.

        `changes` are substituted in them.
        """
        # The + keeps a delayed value apart from the present one, so that the two never cancel.
        present = {self.argument(x): Node.of(np.positive, emit.results) for x, emit in self.delays}
        rules = [graph.substituted(self.rule.results, present), *self.all_results[1:]]
        return [self.by_state(graph.substituted(results, changes)) for results in rules]


def tangent_name(name: str) -> str:
    """Return the name of a state's tangent. It has a prime, as no user's name can."""
    return f"{name}'"
