"""The one kind of rule: a graph, which is staged at whatever width a kernel has."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from ..codegen import arrays, cache
from ..codegen.arrays import Argument, Constant, in_order, operands_of
from ..codegen.rows import UNROLLED, Rows, store
from ..codegen.staging import (
    FLOAT,
    STAGE,
    VECTOR,
    Stage,
    Value,
    builder,
    floats,
    lanes,
    local,
    raw,
    use_workspace,
    writing,
)
from ..graph import graph
from ..graph.graph import Node, Op
from ..jit.obstacles import LOOP
from ..source.fingerprint import Fingerprinted, fingerprint
from . import emit
from .sampling import UNIFORM
from .vectorise import vectorised

_MOST_IN_LINE = 1024  # elements in a graph that is written out at each call, and not as a function


class Graph(NamedTuple):
    """What a rule computes: a node for each state, or one for a delay.

    The analyses read `results`. A user's own function has `stepped` too, which is the same but for
    what only a run needs, such as the failure of a draw. Without it the rule is taken for one that
    an analysis has derived, in which every loop must end.
    """

    results: Sequence[Node]
    stepped: Sequence[Node] | None = None
    in_full: Callable[[], Sequence[Node] | None] = lambda: None  # better `results`, at a price


class Rule(Fingerprinted):
    """A step, a vector field, a delay or a pulse.

    It names what it takes: states, parameters, `dt`, delayed sums, and a response's constants as
    the tuple `<slot>_args`. `make` gives its graph when that is first needed, so a rule pickles as
    its source. Rules of one `identity` are equal.
    """

    def __init__(self, make: Callable[[], Graph], *identity: object) -> None:
        self.make = make
        self._fingerprint = fingerprint(*identity)

    @staticmethod
    def derived(results: Sequence[Node], *identity: object) -> "Rule":
        """Return the rule of results that an analysis has derived. It does not pickle."""
        return Rule(lambda: Graph(results), *identity)

    @property
    def graph(self) -> Graph:
        return _lowered(self).graph

    @property
    def results(self) -> tuple[Node, ...]:
        return _lowered(self).results

    @property
    def names(self) -> list[str]:
        """The arguments that it reads."""
        return [node.data for node in _lowered(self).inputs + _lowered(self).tables]

    @property
    def uniforms(self) -> int:
        """How many uniform numbers fastepi's own draws take, as the argument `UNIFORM`."""
        return max((own.stop for own in _lowered(self).uniforms.values()), default=0)

    @property
    def is_random(self) -> bool:
        """Whether it makes any other draw, which numba's generator serves."""
        return _lowered(self).is_random

    def obstacle(self, varying: Sequence[str]) -> str | None:
        """Return why a part of it runs one lane at a time, in words that follow "the model ...".

        Only a part that reads one of the `varying` arguments counts.
        """
        if self.is_random:
            return "makes a draw that is not fastepi's own"
        for node in graph.in_sequence(self.graph.results):
            leaf = None if node.reads.isdisjoint(varying) else emit.leaf_of(node)
            if leaf and leaf.has_own_draws:
                return "draws in a loop of unknown length"
            if leaf and leaf.obstacle():
                return leaf.obstacle()
        return None

    def obstacle_to_a_gpu(self) -> str | None:
        """Do as `obstacle` for all of it, but allow fastepi's own loops, which soon end."""
        leaves = filter(None, map(emit.leaf_of, graph.in_sequence(self.graph.results)))
        found = (
            LOOP if x.has_own_draws else x.obstacle()
            for x in leaves
            if not (x.is_own and x.obstacle() == LOOP)
        )
        return self.obstacle(()) or next(filter(None, found), None)

    def __call__(self, values: Mapping[str, Argument]) -> Sequence[Value]:
        """Stage a call. An array's value is a flat list, and so are the results."""
        lowered = _lowered(self)
        uniforms = Rows.of(operands_of(values.get(UNIFORM, [])))
        values = {**values, **{x: uniforms.take(own) for x, own in lowered.uniforms.items()}}
        return lowered.in_line(values) if lowered.is_short else lowered.called(values)


def checked_size(found: Graph) -> Graph:
    """Return the graph, after writing its code once to see that its arrays fit in memory."""
    if not (lowered := _Lowered(found, "trial")).is_short:
        lowered.define(ir.Module(), Stage(ir.IRBuilder(), VECTOR))
    return found


class _Lowered:
    """A rule's graph, with all that staging it needs to know."""

    def __init__(self, found: Graph, symbol: str) -> None:
        self.graph, self.symbol = found, symbol
        self.stepped = self.graph.stepped or self.graph.results
        nodes = list(graph.in_sequence(self.stepped))
        # In the order of their names, so that S1, S2, ... are copied in one loop.
        self.inputs = sorted((x for x in nodes if x.op is Op.INPUT), key=lambda x: x.data)
        self.tables = [x for x in nodes if x.op is Op.TABLE]
        has_loops = bool(self.tables) or any(x.size > arrays.FEW for x in nodes)
        self.is_short = not has_loops and sum(x.size for x in nodes) <= _MOST_IN_LINE
        firsts = {x: int(x.data[len(UNIFORM) :]) for x in self.inputs if x.data.startswith(UNIFORM)}
        self.uniforms = {x.data: range(first, first + x.size) for x, first in firsts.items()}
        self.is_random = any(
            x.data.is_random if x.op is Op.CALL else getattr(x.op, "serial_number", 0)
            for x in nodes
        )

    @functools.cached_property
    def results(self) -> tuple[Node, ...]:
        with cache.COMPILING:
            return tuple(self.graph.in_full() or self.graph.results)

    def _emitted(
        self, results: Sequence[Node], given: Mapping[Node, emit.Staged]
    ) -> list[emit.Staged]:
        return emit.emitted(results, given, must_end=self.graph.stepped is None)

    def in_line(self, values: Mapping[str, Argument]) -> list[Value]:
        """Stage it where it is called. LLVM then sees which numbers all lanes share."""
        numbers = {x: operands_of(values[x.data]) for x in self.inputs}
        given = {
            x: emit.stored(own, x.shape) if x.shape else Value(raw(own[0]))
            for x, own in numbers.items()
        }
        return [
            arrays.in_all_lanes(x if isinstance(x, Value) else x.load(at))
            for node, x in zip(self.stepped, self._emitted(self.stepped, given), strict=True)
            for at in np.ndindex(node.shape)
        ]

    def called(self, values: Mapping[str, Argument]) -> Rows:
        """Stage a call of one copy of its code, which takes and gives its numbers in memory."""
        module, stage = builder().module, STAGE.get()
        if self.symbol not in module.globals:
            self.define(module, stage)
        operands = Rows.of(*(operands_of(values[x.data]) for x in self.inputs))
        count = sum(result.size for result in self.stepped)
        inputs, outputs = (local(floats(lanes()), n or 1) for n in (len(operands), count))
        store(operands, inputs)
        tables = [
            x.memory for x in (values[node.data] for node in self.tables) if isinstance(x, Constant)
        ]
        pointers = inputs, outputs, stage.workspace, *tables
        builder().call(module.globals[self.symbol], [x.raw for x in pointers if x is not None])
        return Rows.in_memory(outputs, count)

    @functools.cached_property
    def _packed(self) -> tuple[Node, list[Node]]:
        """One array of all its inputs, and its results as read from that."""
        packed = graph.argument("@inputs", (sum(x.size for x in self.inputs),))
        ends = zip(self.inputs, np.cumsum([x.size for x in self.inputs]), strict=True)
        parts = {x: graph.part(packed, end - x.size, x.shape) for x, end in ends}
        results = vectorised(self.stepped, parts)
        return packed, [graph.joined(results)] if len(results) > UNROLLED else results

    def define(self, module: ir.Module, caller: Stage) -> None:
        """Write it as a function, which LLVM inlines unless it is long and called often."""
        vectors = floats(caller.width).as_pointer()
        kinds = [vectors, vectors, *[FLOAT.as_pointer()] * (1 + len(self.tables))]
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), self.symbol)
        for argument in function.args:
            argument.add_attribute("noalias")
        packed, results = self._packed
        with writing(function, caller) as (inputs, outputs, workspace, *tables):
            use_workspace(workspace)
            pairs = zip([packed, *self.tables], [inputs, *tables], strict=True)
            given = {x: in_order(memory, x.shape) for x, memory in pairs}
            are_few = sum(node.size for node in results) <= UNROLLED
            for node, result in zip(results, self._emitted(results, given), strict=True):
                target = in_order(outputs, node.shape)
                arrays.assign(target, lambda x: x, [emit.as_places(result)], are_few)
                outputs = outputs.at(node.size)


@functools.lru_cache(maxsize=256)
def _lowered(rule: Rule) -> _Lowered:
    with cache.COMPILING:
        return _Lowered(rule.make(), f"rule_{rule._fingerprint}")
