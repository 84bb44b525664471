"""The `Equations` that every system, built in or a user's own, hands to the rest of fastepi."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as attribute
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from ..compiler.graph import graph
from ..compiler.graph.graph import Shape
from ..compiler.lower.rule import Graph, Rule
from ..parameters.lines import DelayLine
from ..parameters.terms import Term
from .slots import Law
from .theorem import Bounds, Study


class Delayed(NamedTuple):
    """An argument that receives a weighted sum over the past. Each element has a ring."""

    name: str
    label: str  # what the user calls its weights
    emit: Rule  # the value that is remembered
    lines: tuple[DelayLine, ...]  # one for all the elements, or one for each
    shape: Shape = ()
    is_tangent: bool = False  # whether it is the derivative of another delay

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True, eq=False)
class Equations:
    """A system without its numbers.

    The engine sees the states as one flat vector x, with a row for each element, in order.
    """

    name: str
    states: Mapping[str, str]  # each with its long name
    infected: tuple[str, ...]  # all that are 0 without the infection; "I" in results is their sum
    transmission: tuple[str, ...]  # names of terms
    terms: Mapping[str, Term]  # the coefficients, and the schedule of each pulse
    step: Rule | None = None
    field: Rule | None = None
    laws: Mapping[str, Law] = attribute(default_factory=dict)
    delays: tuple[Delayed, ...] = ()
    pulses: Mapping[str, Rule] = attribute(default_factory=dict)  # each gives the whole of x
    counters: tuple[str, ...] = ()

    dims: Mapping[str, tuple[str, ...]] = attribute(default_factory=dict)  # of each array
    labels: Mapping[str, np.ndarray] = attribute(default_factory=dict)  # of each dimension
    # A parameter that is an array has a term for each element. Or else it is constant, and a term
    # of its own name, if there is one, multiplies it.
    elementwise: Mapping[str, tuple[str, ...]] = attribute(default_factory=dict)
    constants: Mapping[str, Floats] = attribute(default_factory=dict)
    # A constant may be a stack of arrays instead. This names the term that says which holds now.
    choosers: Mapping[str, str] = attribute(default_factory=dict)

    users_own: bool = False
    is_solved: bool = False  # if so, a delay remembers all of each step, and not just its ends
    is_exact: bool = True  # False if it holds a derivative that is taken by differences
    minds_jumps: bool = False  # whether the derivative at a jump is NaN, or that just beyond it
    signed: tuple[str, ...] = ()  # states that may well be negative
    watch: Rule | None = None  # a quantity whose range along a run refines the bounds
    passive: tuple[str, ...] = ()  # states that were listed as infected, but infect nobody
    theorem: Callable[[Study], Bounds] | None = None
    numbers: tuple[str, ...] = ()  # further variables that the theorem gives
    upper_orbit: Mapping[str, float] | None = None  # what R_upper's orbit holds fixed
    step_bound: Callable[[Study, Floats, Floats], Floats] | None = None  # (study, growth, T)

    @property
    def custom(self) -> bool:
        """Whether any of its code is the user's: the whole model, or a response in a slot."""
        return self.users_own or any(law.custom for law in self.laws.values())

    @property
    def nonnegative(self) -> bool:
        """Whether it refuses negative starts, and its own step keeps every state at 0 or above."""
        return not self.users_own

    def rule(self, scheme: str) -> Rule:
        """Return the step for the scheme "map", and the vector field for any other."""
        rule = self.step if scheme == "map" else self.field
        assert rule is not None
        return rule

    @property
    def tuples(self) -> dict[str, tuple[str, ...]]:
        """The arguments that hold a response's constants, each with the names of its terms."""
        return {f"{slot}_args": law.names for slot, law in self.laws.items()}

    @property
    def rules(self) -> list[Rule]:
        """The rules that a step of its own kind runs: its step or field, its pulses, its delays."""
        rules = [self.step or self.field, *self.pulses.values(), *(d.emit for d in self.delays)]
        return [rule for rule in rules if rule]

    @cached_property
    def uniforms(self) -> int:
        """How many uniform random numbers its rules take together."""
        return sum(rule.uniforms for rule in self.rules if self.custom)

    @cached_property
    def has_other_draws(self) -> bool:
        """Whether it makes draws that are not fastepi's own, which no seed reaches."""
        return self.custom and any(rule.is_random for rule in self.rules)

    @property
    def random(self) -> bool:
        """Whether it draws at all, so that a state which recurs is no cycle."""
        return bool(self.uniforms) or self.has_other_draws

    @property
    def parameters(self) -> list[str]:
        """The names of its parameters, as a function of the user's may take them."""
        names = dict.fromkeys([*self.terms, *self.elementwise, *self.constants])
        return [name for name in names if name.isidentifier() and name not in self.pulses]

    def terms_of(self, names: Iterable[str]) -> set[str]:
        """Return the names of the terms from which these arguments of the rules get values."""
        gathered = {**self.tuples, **self.elementwise}
        gathered |= {name: (name, chooser) for name, chooser in self.choosers.items()}
        return {term for name in names for term in gathered.get(name, [name])} & self.terms.keys()

    # The rows of x.

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of a state or a parameter, which is () for one number."""
        return tuple(len(self.labels[x]) for x in self.dims[name]) if name in self.dims else ()

    @cached_property
    def rows(self) -> dict[str, range]:
        """For each state, the rows of x that hold its elements."""
        rows, start = {}, 0
        for name in self.states:
            rows[name] = range(start, start + math.prod(self.shape(name)))
            start = rows[name].stop
        return rows

    def rows_of(self, names: Sequence[str]) -> tuple[int, ...]:
        """Return the rows of x that hold these states."""
        return tuple(row for name in names for row in self.rows[name])

    @cached_property
    def elements(self) -> tuple[str, ...]:
        """A name for each row: "S", or for an array "S[0]", "S[1]" and so on."""
        return tuple(x for name in self.states for x in element_names(name, self.shape(name)))

    @property
    def size(self) -> int:
        return len(self.elements)

    @property
    def infected_rows(self) -> tuple[int, ...]:
        return self.rows_of(self.infected)

    @cached_property
    def uninfected_rows(self) -> Ints:
        return np.flatnonzero(~self.mask(self.infected))

    def mask(self, names: Sequence[str]) -> Bools:
        """Return, for each row of x, whether it belongs to one of these states."""
        mask = np.full(self.size, False)
        mask[list(self.rows_of(names))] = True
        return mask

    def named(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Split (row, cell, ...) by state, each into a view (cell, its own dimensions, ...)."""
        return {
            name: x[rows.start : rows.stop]
            .swapaxes(0, 1)
            .reshape(x.shape[1], *self.shape(name), *x.shape[2:])
            for name, rows in self.rows.items()
        }

    @property
    def remembered(self) -> frozenset[str]:
        """The states and parameters that the delays' functions read."""
        return graph.reads(node for delayed in self.delays for node in delayed.emit.results)

    @property
    def lines(self) -> list[DelayLine]:
        """The weights of all the delays, in order: a line for each delay, or for each element."""
        return [line for delayed in self.delays for line in delayed.lines]

    @property
    def line_of_rings(self) -> tuple[int, ...]:
        """For each element of the delays, the index in `lines` of its weights."""
        firsts = itertools.accumulate((len(d.lines) for d in self.delays), initial=0)
        pairs = zip(firsts, self.delays, strict=False)
        return tuple(first + k % len(d.lines) for first, d in pairs for k in range(d.size))

    @property
    def two_sided(self) -> bool:
        """Whether each delay remembers the end of a step as well as its start, in further rings.

        A pulse makes them differ. Interpolating across its jump would lose people at every pulse.
        """
        return bool(self.delays and self.pulses and self.field) and not self.is_solved

    @property
    def rings(self) -> tuple[bool, ...]:
        """For each ring buffer of the delays, whether it holds tangents."""
        flags = tuple(delayed.is_tangent for delayed in self.delays for _ in range(delayed.size))
        return flags * (2 if self.two_sided else 1)

    # Other equations, made from these.

    def without(self, names: Collection[str]) -> "Equations":
        """Return the equations with these states held at 0, and left out."""
        if not names:
            return self
        states = {name: text for name, text in self.states.items() if name not in names}
        zeros = tuple((name, self.shape(name)) for name in names)
        kept = tuple(k for k, name in enumerate(self.states) if name in states)

        def without(rule: Rule, kept: tuple[int, ...] = kept) -> Rule:
            return Rule(partial(_without, rule, zeros, kept), "without", rule, zeros, kept)

        return replace(
            self,
            states=states,
            counters=tuple(name for name in self.counters if name in states),
            passive=tuple(name for name in self.passive if name in states),
            signed=tuple(name for name in self.signed if name in states),
            step=self.step and without(self.step),
            field=self.field and without(self.field),
            pulses={name: without(rule) for name, rule in self.pulses.items()},
            delays=tuple(d._replace(emit=without(d.emit, (0,))) for d in self.delays),
        )


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return the name of each element in C order, as "S[0,1]". One number keeps its name."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def _without(rule: Rule, zeros: tuple[tuple[str, Shape], ...], kept: tuple[int, ...]) -> Graph:
    """Return the `kept` results of a rule in which some arguments are 0."""
    changes = {graph.argument(name, shape): graph.zeros(shape) for name, shape in zeros}
    results = graph.substituted([rule.results[k] for k in kept], changes)
    stepped = rule.graph.stepped and [rule.graph.stepped[k] for k in kept]
    return Graph(results, stepped and graph.substituted(stepped, changes, graph.with_operands))
