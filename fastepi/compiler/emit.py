"""From a graph to staged code. A number stays in a register, and an array goes to memory."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from . import arrays, graph, ufuncs
from .arrays import Places
from .elimination import solution
from .graph import Node, Op
from .rows import UNROLLED
from .staging import STAGE, Operand, Value, in_any_lane, when

Staged: TypeAlias = Value | Places

_FOLDS: dict[np.ufunc, tuple[Callable[[Value, Value], Value], float]] = {
    np.add: (Value.__add__, 0.0),
    np.multiply: (Value.__mul__, 1.0),
    np.maximum: (ufuncs.maximum, -math.inf),
    np.minimum: (ufuncs.minimum, math.inf),
}


# In one function. LLVM takes about a second for so many operations, or so many such as exp.
_MOST_UNROLLED = 2048
_MOST_INLINED = 16


class _Room(NamedTuple):
    """What a function is short enough for."""

    may_unroll: bool
    may_inline: bool

    @staticmethod
    def of(sequence: Sequence[Node]) -> "_Room":
        if arrays.lanes() == 1:  # a loop or a call would keep LLVM from making vector code of it
            return _Room(True, True)
        long = sum(not isinstance(x.op, Op) and not _code_of(x, True)[1] for x in sequence)
        return _Room(sum(map(_unrolled_size, sequence)) <= _MOST_UNROLLED, long <= _MOST_INLINED)


def emitted(results: Sequence[Node], given: Mapping[Node, Staged]) -> list[Staged]:
    """Write the code of `results`. `given` has their arguments."""
    staged = dict(given)
    sequence = [node for node in graph.in_sequence(results) if node not in given]
    uses = Counter(_owner(x) for x in (*results, *(arg for n in sequence for arg in n.args)))
    room = _Room.of(sequence)
    for node in sequence:
        staged[node] = _written(node, [staged[arg] for arg in node.args], room)
        for owner in map(_owner, node.args):
            uses[owner] -= 1
            if not uses[owner] and owner not in given and isinstance(staged[owner], Places):
                arrays.release(as_places(staged[owner]))
    return [staged[node] for node in results]


def _code_of(node: Node, in_line: bool) -> tuple[Callable[..., Operand], bool]:
    assert not isinstance(node.op, Op), f"{node.data} was not given"
    last = node.args[-1] if node.args else node
    constant = float(last.data) if last.op is Op.KNOWN and not last.shape else None
    return ufuncs.code_of(node.op, len(node.args), constant, in_line)


def _unrolled_size(node: Node) -> int:
    if node.op is Op.FOLD:
        products = node.size * max(arg.shape[-1] for arg in node.args)
        return products * (products <= arrays.FEW_PRODUCTS)
    is_computed = node.args and _owner(node) is node
    return node.size if is_computed and node.size <= arrays.FEW else 0


def _owner(node: Node) -> Node:
    """The node whose memory it is a view of."""
    is_view = node.op is Op.HELD or (node.op is Op.TAKE and len(node.args) == 1)
    return _owner(node.args[0]) if is_view else node


def _written(node: Node, args: list[Staged], room: _Room) -> Staged:
    if node.op is Op.KNOWN:
        return arrays.known(node.data) if node.shape else arrays.in_all_lanes(float(node.data))
    if node.op is Op.HELD:
        return args[0]
    if node.op is Op.CALL:
        return _called(node, *map(as_number, args))
    if node.op is Op.TAKE:
        array = _taken([as_places(arg) for arg in args], *node.data)
    elif node.op is Op.SOLVE:
        array = solution(*map(as_places, args))
    elif node.op is Op.FOLD:
        combine, start = _FOLDS[node.data]
        array = arrays.folded(combine, [as_places(arg) for arg in args], start, room.may_unroll)
    else:
        code, is_short = _code_of(node, room.may_inline)
        if not node.shape:
            return arrays.in_all_lanes(code(*args))
        array = arrays.computed(
            code, [as_places(arg) for arg in args], node.shape, is_short and room.may_unroll
        )
    return array if node.shape else as_number(array)


def _called(call: Node, is_reached: Value, *operands: Value) -> Places:
    if call.args[0].op is Op.KNOWN and call.args[0].data:
        return stored(call.data.of_operands(operands, arrays.lanes()), call.shape)
    results = stored([math.nan] * call.size, call.shape)
    stage = STAGE.get()
    gave_up, stage.gave_up = stage.gave_up, None  # a branch takes the careful form
    with when(in_any_lane(ufuncs.is_true(is_reached))):
        for k, value in enumerate(call.data.of_operands(operands, arrays.lanes())):
            results.pointer[k] = value
    stage.gave_up = gave_up
    return results


def _taken(sources: Sequence[Places], which: np.ndarray, places: np.ndarray) -> Places:
    if len(sources) == 1:
        return sources[0].rearranged(sources[0].offsets.ravel()[places])
    result = arrays.allocated(which.shape)
    for k, source in enumerate(sources):
        part = source.rearranged(source.offsets.ravel()[places[which == k]])
        target = result.rearranged(result.offsets[which == k])
        arrays.assign(target, lambda x: x, [part], which.size <= UNROLLED or part.offsets.size == 1)
    return result


def stored(elements: Sequence[Operand], shape: graph.Shape) -> Places:
    array = arrays.allocated(shape)
    for k, element in enumerate(elements):
        array.pointer[k] = element
    return array


def as_places(x: Staged) -> Places:
    return x if isinstance(x, Places) else stored([x], ())


def as_number(x: Staged) -> Value:
    return arrays.in_all_lanes(x.load(())) if isinstance(x, Places) else x
