"""NumPy's dtypes in a graph, which has only floats. Truth is 1.0, and falsehood 0.0.

NumPy says which dtype an operation has. An integer is held in a float too, and so has 16 digits. A
`Node` is one operation of the graph, and it is *known* if its numbers are fixed before the run.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..graph import graph
from ..graph.graph import Node
from ..lower import ufuncs

INT, FLOAT = np.dtype(np.int64), np.dtype(float)
WIDEST = {"b": np.dtype(bool), "f": FLOAT}  # a constant's dtype, by its kind; any other is INT

ON_TRUTHS: dict[Callable, Callable] = {
    **dict.fromkeys((np.add, np.bitwise_or), np.logical_or),
    **dict.fromkeys((np.multiply, np.bitwise_and), np.logical_and),
    np.bitwise_xor: np.not_equal,
    np.invert: np.logical_not,
}
BITWISE = np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert, np.left_shift, np.right_shift
# For these the floats' operation will not do: some have none, and some differ at 0.
_ON_INTEGERS = *BITWISE, np.floor_divide, np.remainder, np.fmod, np.reciprocal, np.gcd, np.lcm


def as_written(function: Callable, *operands: Node | float) -> Node:
    """Return the node of `function(*operands)`, element by element, and computed if all are known.

    It is not simplified, so that 0 * inf is NaN as in NumPy.
    """
    args = [x if isinstance(x, Node) else graph.known(x) for x in operands]
    return graph.evaluated(function, args) or Node.of(function, args)


def checked(dtype: np.typing.DTypeLike) -> np.dtype:
    """Return the dtype if it is bool, a signed integer or float64, or else raise a TypeError."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "bi" and dtype != FLOAT:
        raise TypeError(f"NumPy would compute this in {dtype}; use .astype(float) first")
    return dtype


def cast(node: Node, old: np.dtype, new: np.dtype) -> Node:
    """Return the node of `x.astype(new)`, where `node` holds an x of the dtype `old`."""
    if checked(new) == old or np.can_cast(old, new):
        return node
    if new.kind == "b":
        return as_written(np.not_equal, node, 0)
    return fitted(as_written(np.trunc, node) if old.kind == "f" and new.kind != "f" else node, new)


def fitted(node: Node, dtype: np.dtype) -> Node:
    """Return the node with -0.0 turned into 0.0 if `dtype` is an integer, and else as it is.

    Integers have no negative zero, and adding 0 removes it.
    """
    return as_written(np.add, node, 0) if checked(dtype).kind == "i" else node


def in_dtype(ufunc: np.ufunc, args: Sequence[Node], dtype: np.dtype) -> Node:
    """Return the node of `ufunc(*args)`, as NumPy computes it for operands of this dtype.

    So on truth values + is `or`. An integer result may still be -0.0, which `fitted` removes.
    """
    if dtype.kind == "b":
        return as_written(ON_TRUTHS.get(ufunc, ufunc), *args)
    if dtype.kind == "f":
        return as_written(ufunc, *args)
    if ufunc in _ON_INTEGERS and all(arg.op is graph.Op.KNOWN for arg in args):
        return graph.known(ufunc(*(arg.data.astype(dtype) for arg in args)))
    if ufunc in _ON_INTEGERS:
        return Node.of(ufuncs.on_integers(ufunc), args)
    if ufunc is np.power:  # NumPy raises at a negative exponent, so the run fails with NaN
        whole = as_written(np.rint, as_written(ufunc, *args))
        return as_written(np.where, as_written(np.less, args[1], 0), np.nan, whole)
    return as_written(ufunc, *args)
