"""The structure of a call, without any of its values: all that a body needs to write its code."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from ..compiler.codegen.staging import Value
from ..compiler.graph.graph import Node
from ..compiler.lower.rule import Rule
from ..solver.control import Accuracy
from .layout import Layout

# When a coefficient is read: at a share of the step, where 1 is the limit from the left, or at
# the BOUNDARY after the step, where pulses act.
Moment: TypeAlias = float | str
BOUNDARY = "boundary"
Keys: TypeAlias = tuple[str, str | None]  # of a term's scale and amplitude

PULSE = "@pulse"  # the table's columns that say, for each turn of a step, which pulse acts


class Reading(NamedTuple):
    """How a lane with its own clock computes a wave."""

    read: Callable[[Value, Sequence[Value], Value, bool], Value]
    numbers: tuple[str, ...]
    table: int  # where its table starts among the constants


class Fixed(NamedTuple):
    """An array that all cells share, or a stack of them from which a term chooses."""

    name: str
    start: int  # among the constants
    size: int  # of one array
    arrays: int
    chooser: str | None  # the term; it counts from 1


class Pulse(NamedTuple):
    """A pulse: what it does to the state, and when."""

    name: str
    jump: Rule
    condition: Rule | None  # which sets it off, if it has no schedule
    shape: tuple[str, ...]  # the keys of its schedule


class Varying(NamedTuple):
    """How the solver reads a wave: as a `formula` of the time and its shape, or from a `track`."""

    amplitude: str | None
    formula: Callable[..., Node] | None
    shape: tuple[str, ...]
    track: str
    degree: int


class Solving(NamedTuple):
    """What the solver must know besides."""

    accuracy: Accuracy
    is_implicit: bool
    is_exact: bool  # whether no tangent in the equations is a difference
    waves: tuple[tuple[str, Varying], ...]
    tracks: tuple[str, ...]  # the terms that have one
    width: int  # of their rows


class Program(NamedTuple):
    """A model, and where a kernel finds its state and numbers. Equal ones share their code."""

    layout: Layout
    states: tuple[tuple[str, range], ...]  # each with its rows of x
    infected: tuple[int, ...]  # rows of x
    scheme: str
    rule: Rule
    delays: tuple[tuple[str, Rule, int], ...]  # each a name, what it remembers, and its rings
    lines: tuple[int, ...]  # for each of those rings, the number of its weights
    tangent_rings: tuple[bool, ...]
    two_sided: bool  # whether a second set of rings has the values at each step's end
    pulses: tuple[Pulse, ...]
    turns: int  # how many pulses a step has room for

    terms: tuple[Keys, ...]  # those that are single numbers
    arrays: tuple[tuple[str, tuple[Keys, ...]], ...]  # parameters with a term for each element
    tuples: tuple[tuple[str, tuple[str, ...]], ...]  # arguments that gather some of the `terms`
    constants: tuple[Fixed, ...]
    numbers: tuple[str, ...]  # those that vary by lane come first
    columns: tuple[tuple[str, Moment], ...]
    readings: tuple[tuple[str, Reading], ...] | None  # in place of columns, with own clocks
    solving: Solving | None
