"""From a graph to staged code. A number stays in a register, and an array goes to memory.

*Staged* code is compiled code that is written by arithmetic on `Value`s. It computes several runs
side by side, each in one *lane* of a vector. A staged number is a `Value`. A staged array is a
`Places`: a `pointer` to memory, and an array of `offsets` that says where each element is in it. A
*leaf* is a function that numba compiles for one lane. `graph.Op` explains the kinds of node.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ..codegen import arrays
from ..codegen.arrays import Places
from ..codegen.elimination import solution
from ..codegen.rows import UNROLLED, store
from ..codegen.staging import Operand, Value, in_any_lane, raw, when
from ..graph import graph
from ..graph.graph import Node, Op
from ..jit.leaf import Leaf
from . import ufuncs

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


def emitted(results: Sequence[Node], given: Mapping[Node, Staged], must_end: bool) -> list[Staged]:
    """Write the code that computes the nodes `results`, and return the staged value of each.

    `given` has the staged values of the arguments. With `must_end`, a `while` loop in a leaf that
    turns too often is stopped, and gives NaN.
    """
    staged = dict(given)
    sequence = [node for node in graph.in_sequence(results) if node not in given]
    # How often each node's memory is still to be read. At 0 it is released, for another array.
    uses = Counter(_owner(x) for x in (*results, *(arg for n in sequence for arg in n.args)))
    may_unroll = sum(map(_unrolled_size, sequence)) <= _MOST_UNROLLED
    may_inline = sum(x.op is not Op.CALL and bool(leaf_of(x)) for x in sequence) <= _MOST_INLINED
    # A leaf that is no vector code is called just once if all lanes share its operands.
    shared = {node for node, x in given.items() if isinstance(x, Value) and x.width == 1}
    staged |= {node: arrays.in_all_lanes(as_number(given[node])) for node in shared}
    for node in sequence:
        args = [staged[arg] for arg in node.args]
        leaf = leaf_of(node)
        if shared.issuperset(node.args) and not (leaf and leaf.is_random):
            shared.add(node)
            is_scalar = leaf and leaf.obstacle()
            args = [x.first_lane() if is_scalar and isinstance(x, Value) else x for x in args]
        if node.op is Op.CALL:
            staged[node] = _called(node, must_end, *map(as_number, args))
        else:
            staged[node] = _written(node, args, may_unroll, may_inline)
        for owner in map(_owner, node.args):
            uses[owner] -= 1
            if not uses[owner] and owner not in given and isinstance(staged[owner], Places):
                arrays.release(as_places(staged[owner]))
    return [staged[node] for node in results]


def leaf_of(node: Node) -> Leaf | None:
    """Return the leaf that computes a node, or None if it needs none."""
    if isinstance(node.op, Op):
        return node.data if node.op is Op.CALL else None
    code = ufuncs.code_of(node)
    return code.leaf if isinstance(code, ufuncs.Compiled) else None


def _unrolled_size(node: Node) -> int:
    """Return how many operations a node takes if written without a loop.

    It is 0 for a node that computes nothing, or that is so large that it always gets a loop.
    """
    if node.op is Op.FOLD:
        products = node.size * max(arg.shape[-1] for arg in node.args)
        return products if products <= arrays.FEW_PRODUCTS else 0
    is_computed = node.args and _owner(node) is node
    return node.size if is_computed and node.size <= arrays.FEW else 0


def _owner(node: Node) -> Node:
    """Return the node whose memory this one is a view of, which may be the node itself."""
    is_view = node.op is Op.HELD or (node.op is Op.TAKE and len(node.args) == 1)
    return _owner(node.args[0]) if is_view else node


def _written(node: Node, args: list[Staged], may_unroll: bool, may_inline: bool) -> Staged:
    """Write the code of one node, whose staged operands are `args`, and return its staged value.

    With `may_unroll`, a small array is computed without a loop. With `may_inline`, the code of a
    leaf is put in at this spot, and otherwise one shared copy of it is called.
    """
    if node.op is Op.KNOWN:
        return arrays.known(node.data) if node.shape else Value(raw(float(node.data)))
    if node.op is Op.HELD:
        return args[0]
    if node.op is Op.TAKE:
        array = _taken([as_places(arg) for arg in args], *node.data)
    elif node.op is Op.SOLVE:
        array = solution(*map(as_places, args))
    elif node.op is Op.FOLD:
        combine, start = _FOLDS[node.data]
        array = arrays.folded(combine, [as_places(arg) for arg in args], start, may_unroll)
    else:
        code = ufuncs.code_of(node)
        if isinstance(code, ufuncs.Compiled):
            code, may_unroll = code.staged if may_inline else code.out_of_line, False
        if not node.shape:
            return Value(raw(code(*map(as_number, args))))
        array = arrays.computed(code, [as_places(arg) for arg in args], node.shape, may_unroll)
    return array if node.shape else as_number(array)


def _called(call: Node, must_end: bool, is_reached: Value, *operands: Value) -> Places:
    """Write the code of an `Op.CALL` node, and return the array of its leaf's results.

    Only the lanes in which `is_reached` is not 0 need results, and if there are none the call is
    skipped. With `must_end`, a `while` loop that turns too often is stopped, and gives NaN.
    """
    if call.args[0].op is Op.KNOWN and call.args[0].data:  # it is always reached
        return stored(call.data(*operands, must_end=must_end), call.shape)
    results, reached = stored([math.nan] * call.size, call.shape), ufuncs.is_true(is_reached)
    with when(in_any_lane(reached)):
        store(call.data(*operands, reached=reached, must_end=must_end), results.pointer)
    return results


def _taken(sources: Sequence[Places], which: np.ndarray, places: np.ndarray) -> Places:
    """Return the array whose element i is `sources[which[i]].flat[places[i]]`.

    From one source it is a view, and from several it is a copy.
    """
    if len(sources) == 1:
        return sources[0].rearranged(sources[0].offsets.ravel()[places])
    result = arrays.allocated(which.shape)
    for k, source in enumerate(sources):
        part = source.rearranged(source.offsets.ravel()[places[which == k]])
        target = result.rearranged(result.offsets[which == k])
        arrays.assign(
            target, lambda x: x, [part], may_unroll=which.size <= UNROLLED or part.offsets.size == 1
        )
    return result


def stored(elements: Sequence[Operand], shape: graph.Shape) -> Places:
    """Return an array in memory that holds these elements."""
    array = arrays.allocated(shape)
    store(elements, array.pointer)
    return array


def as_places(x: Staged) -> Places:
    """Return a number as an array with no axes, and an array as it is."""
    return x if isinstance(x, Places) else stored([x], ())


def as_number(x: Staged) -> Value:
    """Return an array with no axes as a number, and a number as it is."""
    return x.load(()) if isinstance(x, Places) else x
