"""A rule that runs a graph: a function of arrays, or what has been derived from any rule."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from llvmlite import ir

from . import arrays, cache, emit, graph
from .arrays import Argument, Constant, in_order, operands_of
from .graph import Node, Op
from .rows import UNROLLED, Rows, store
from .sampling import UNIFORM
from .staging import FLOAT, STAGE, Stage, Value, builder, floats, local, use_workspace, writing
from .ufuncs import Compiled
from .vectorise import vectorised


class GraphRule:
    """It computes `results` on vectors of `width` lanes. Rules with one `fingerprint` are equal.

    `failure` is 0 or NaN, and is added to each. So a bad draw fails its cell even behind an `if`.
    """

    def __init__(
        self, results: Sequence[Node], width: int, fingerprint: str, failure: Node | None = None
    ) -> None:
        self.results = tuple(results)
        self.width = width
        self._fingerprint = fingerprint
        self._computed = results = [x + failure for x in results] if failure else list(results)
        arguments = graph.arguments(results)
        inputs = (node for node in arguments if node.op is Op.INPUT)
        self._inputs = sorted(inputs, key=lambda node: node.data)  # S1, S2, ... are copied as one
        self._packed = graph.argument("@inputs", (sum(node.size for node in self._inputs),))
        self._tables = [node for node in arguments if node.op is Op.TABLE]
        ops = [(node.op, node.data) for node in graph.in_sequence(results)]
        routines = {data for op, data in ops if op is Op.CALL}
        routines |= {op.routine for op, _ in ops if isinstance(op, Compiled) and op.serial_number}
        self.is_random = any(routine.is_random for routine in routines)
        self.names = tuple(dict.fromkeys(node.data for node in arguments))
        drawn = (x for x in self._inputs if x.data.startswith(UNIFORM))
        self._drawn = {x.data: int(x.data.removeprefix(UNIFORM)) + np.arange(x.size) for x in drawn}
        self.uniforms = int(max((x.max(initial=-1) + 1 for x in self._drawn.values()), default=0))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GraphRule) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    def obstacle(self) -> str | None:
        calls = (x.data for x in graph.in_sequence(self.results) if x.op is Op.CALL)
        if self.uniforms and any(x.compile().facts["has_own_draws"] for x in calls):
            return "draws in a loop of unknown length"
        return "makes a draw that is not fastepi's own" if self.is_random else None

    def __call__(self, values: Mapping[str, Argument]) -> Sequence[Value]:
        """Stage a call, with the arguments that it names. Each is a flat list if it is an array."""
        if self._drawn:
            uniforms = Rows.of(operands_of(values[UNIFORM]))
            values = {
                **values,
                **{x: uniforms.take(own.tolist()) for x, own in self._drawn.items()},
            }
        if self.width == 1:  # in line, so that LLVM can make vector code of the loop around it
            with arrays.staging(1):
                given = {node: _staged(node, values[node.data]) for node in self._inputs}
                results = emit.emitted(self._computed, given)
                return [x for result in results for x in _elements(result)]

        symbol = f"arrays_{self._fingerprint}"
        module = builder().module
        if symbol not in module.globals:
            self.define(module, symbol, STAGE.get())
        operands = Rows.of(*(operands_of(values[node.data]) for node in self._inputs))
        count = sum(result.size for result in self.results)
        inputs = local(floats(self.width), len(operands) or 1)
        outputs = local(floats(self.width), count or 1)
        store(operands, inputs)
        workspace = STAGE.get().workspace
        assert workspace is not None
        tables = [values[node.data] for node in self._tables]
        pointers = [
            inputs,
            outputs,
            workspace,
            *(x.memory for x in tables if isinstance(x, Constant)),
        ]
        builder().call(module.globals[symbol], [pointer.raw for pointer in pointers])
        return Rows.in_memory(outputs, count)

    @functools.cached_property
    def _vectorised(self) -> list[Node]:
        """Its inputs are parts of one array, and so are its results if they are many."""
        ends = np.cumsum([node.size for node in self._inputs])
        parts = {
            node: graph.part(self._packed, end - node.size, node.shape)
            for node, end in zip(self._inputs, ends, strict=True)
        }
        results = vectorised(self._computed, parts)
        return [graph.joined(results)] if len(results) > UNROLLED else results

    def define(self, module: ir.Module, symbol: str, caller: Stage | None = None) -> None:
        """Write it as a function, which LLVM inlines unless it is long and called often."""
        vectors = floats(self.width).as_pointer()
        kinds = [vectors, vectors, *[FLOAT.as_pointer()] * (1 + len(self._tables))]
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), symbol)
        for argument in function.args:
            argument.add_attribute("noalias")
        with arrays.staging(self.width), writing(function, caller) as pointers:
            inputs, outputs, workspace, *tables = pointers
            use_workspace(workspace)
            pairs = zip(self._tables, tables, strict=True)
            given: dict[Node, emit.Staged] = {x: in_order(memory, x.shape) for x, memory in pairs}
            given[self._packed] = in_order(inputs, self._packed.shape)
            are_few = sum(node.size for node in self.results) <= UNROLLED
            results = emit.emitted(self._vectorised, given)
            for node, result in zip(self._vectorised, results, strict=True):
                arrays.assign(
                    in_order(outputs, node.shape), lambda x: x, [emit.as_places(result)], are_few
                )
                outputs = outputs.at(node.size)


class MakesItsGraph:
    """A rule that pickles as its source, and makes its `GraphRule` where that is needed."""

    _fingerprint: str
    width: int

    def _graph_rule(self) -> GraphRule:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

    @property
    def results(self) -> tuple[Node, ...]:
        return _made(self).results

    @property
    def is_random(self) -> bool:
        return _made(self).is_random

    @property
    def uniforms(self) -> int:
        return _made(self).uniforms

    def obstacle(self) -> str | None:
        return _made(self).obstacle()

    def __call__(self, values: Mapping[str, Argument]) -> Sequence[Value]:
        return _made(self)(values)


@functools.lru_cache(maxsize=256)
def _made(rule: MakesItsGraph) -> GraphRule:
    with cache.COMPILING:
        return rule._graph_rule()


def _staged(node: Node, value: Argument) -> emit.Staged:
    elements = operands_of(value)
    return emit.stored(elements, node.shape) if node.shape else arrays.in_all_lanes(elements[0])


def _elements(x: emit.Staged) -> list[Value]:
    return [x] if isinstance(x, Value) else [x.load(at) for at in np.ndindex(x.offsets.shape)]
