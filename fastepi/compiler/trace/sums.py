"""Sums, products and extremes along axes, and the matrix products that are made of them.

These functions stand in for NumPy's while a model is run on `Array`s, whose values are not known
yet and whose operations build a graph of `Node`s. `@implements` says which one each replaces, and
it takes that one's arguments. `rearranged(x, f)` applies a NumPy function f that only moves
elements, by running it on x's *places*: an integer array of x's shape that numbers its elements.
`into(out, result)` writes the result to `out` if that is given, and returns it.
"""

import functools
import math
import string
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ..codegen.arrays import FEW
from ..graph import graph
from ..graph.graph import Node, Op
from . import dtypes
from .array import (
    FUNCTIONS,
    Array,
    Item,
    Out,
    as_array,
    implements,
    node_of,
    rearranged,
    refuse,
)
from .elementwise import applied, into, where

Axes: TypeAlias = int | tuple[int, ...] | None

# For each ufunc, the one that does its work on floats, and its neutral element.
_FOLDS: dict[np.ufunc, tuple[np.ufunc, float]] = {
    np.add: (np.add, 0),
    np.multiply: (np.multiply, 1),
    np.maximum: (np.maximum, -math.inf),
    np.minimum: (np.minimum, math.inf),
    np.logical_or: (np.maximum, 0),
    np.logical_and: (np.minimum, 1),
}


def _folded(combine: np.ufunc, dtype: np.dtype, *factors: Node) -> Array:
    """Return `combine.reduce(product, axis=-1)` in this dtype, for the product of the `factors`."""
    *shape, length = np.broadcast_shapes(*(factor.shape for factor in factors))
    if length and all(factor.op is Op.KNOWN for factor in factors):
        node = graph.known(combine.reduce(math.prod(x.data for x in factors), axis=-1))
    else:
        node = Node.of(Op.FOLD, factors, tuple(shape), combine)
    if dtype.kind == "b":
        return Array.of(dtypes.as_written(np.greater, node, 0), dtype)
    return Array.of(dtypes.fitted(node, dtype), dtype)  # `fitted` makes an integer's -0.0 into 0


def axes_of(array: Array, axis: Axes) -> tuple[int, ...]:
    """Return the axes that an argument `axis` names, counted from 0."""
    every = tuple(range(array.ndim))
    return every if axis is None else np.lib.array_utils.normalize_axis_tuple(axis, array.ndim)


@implements("reduce")
def reduced(
    ufunc: np.ufunc,
    a: Item,
    axis: Axes = 0,
    dtype: DTypeLike | None = None,
    out: Out = None,
    keepdims: bool = False,
    initial: Item | None = None,
    where: Item = True,
) -> Array:
    """Stand in for `ufunc.reduce`, of which `sum`, `max`, `any` and their kin are made."""
    if ufunc not in _FOLDS:
        refuse(f"np.{ufunc.__name__}.reduce")
    array, (combine, neutral) = as_array(a), _FOLDS[ufunc]
    axes = sorted(axes_of(array, axis))
    # NumPy says which dtype it has, and raises for the extreme of nothing.
    trial = np.ones(np.minimum(array.shape, 1).astype(int), array.dtype)
    start: dict[str, Any] = {} if initial is None else {"initial": 0}
    dtype = ufunc.reduce(trial, tuple(axes), dtype, **start).dtype

    node = node_of(array.astype(dtype, copy=False))
    if where is not True:
        node = dtypes.as_written(np.where, node_of(where), node, neutral)
    rows = _summed_last(Array.of(node), axes)
    if rows.shape[-1]:
        result = _folded(combine, dtype, node_of(rows))
    else:
        result = Array.of(graph.known(np.full(rows.shape[:-1], neutral)), dtype)
    if initial is not None:
        result = applied(ufunc, result, as_array(initial).astype(dtype))
    return into(out, rearranged(result, lambda x: np.expand_dims(x, axes)) if keepdims else result)


def _with_dtype(ufunc: np.ufunc, a: Item, axis: Axes = None, *args: Any, **options: Any) -> Array:
    """Stand in for `np.sum` or `np.prod`, whose argument after `axis` is `dtype`."""
    return reduced(ufunc, a, axis, *args, **options)


def _without_dtype(ufunc: np.ufunc, a: Item, axis: Axes = None, *args: Any, **more: Any) -> Array:
    """Stand in for `np.max`, `np.min`, `np.any` or `np.all`, which take no `dtype`."""
    return reduced(ufunc, a, axis, None, *args, **more)


FUNCTIONS[np.sum] = functools.partial(_with_dtype, np.add)
FUNCTIONS[np.prod] = functools.partial(_with_dtype, np.multiply)
FUNCTIONS[np.max] = FUNCTIONS[np.amax] = functools.partial(_without_dtype, np.maximum)
FUNCTIONS[np.min] = FUNCTIONS[np.amin] = functools.partial(_without_dtype, np.minimum)
FUNCTIONS[np.any] = functools.partial(_without_dtype, np.logical_or)
FUNCTIONS[np.all] = functools.partial(_without_dtype, np.logical_and)


@implements("accumulate")
def _accumulated(ufunc: np.ufunc, a: Item, axis: int = 0, dtype: DTypeLike | None = None) -> Array:
    """Stand in for `ufunc.accumulate`."""
    array = as_array(a)
    result = array.astype(ufunc.accumulate(np.ones(1, array.dtype), dtype=dtype).dtype)
    rows = rearranged(result, lambda places: np.moveaxis(places, axis, 0))
    # A long one goes in blocks side by side, so that its code grows only as the root of its length.
    block = math.isqrt(len(rows)) if len(rows) > FEW and ufunc in _FOLDS else len(rows)

    def combine(earlier: Array, later: Array) -> None:
        """Overwrite `later`, a view of the result, with `ufunc(earlier, later)`."""
        later.memory.write(later.offsets, node_of(ufunc(earlier, later)), condition=None)

    # First accumulate within all blocks at once, and then carry each block's end into the next.
    for k in range(1, block):
        combine(rows[k - 1 :: block][: len(rows[k::block])], rows[k::block])
    for first in range(block, len(rows), block or 1):
        combine(rows[first - 1], rows[first : first + block])
    return result


def _cumulative(
    ufunc: np.ufunc,
    a: Item,
    axis: int | None = None,
    dtype: DTypeLike | None = None,
    out: Out = None,
) -> Array:
    """Stand in for `np.cumsum` or `np.cumprod`."""
    return into(out, _accumulated(ufunc, as_array(a).flat if axis is None else a, axis or 0, dtype))


FUNCTIONS[np.cumsum] = functools.partial(_cumulative, np.add)
FUNCTIONS[np.cumprod] = functools.partial(_cumulative, np.multiply)


@implements("at")
def _at(ufunc: np.ufunc, a: Array, index: object, b: Item) -> None:
    """Stand in for `ufunc.at`, which changes an element twice if it is named twice."""
    places = Array.of(graph.known(np.arange(a.size).reshape(a.shape)), int)[index]
    values = rearranged(b, lambda x: np.broadcast_to(x, places.shape))
    for place, value in zip(places.flat, values.flat, strict=True):
        a.flat[place] = ufunc(a.flat[place], value)


@implements(np.bincount)
def _bincount(x: Item, weights: Item, minlength: int = 0) -> Array:
    """Return the sum of the `weights` in each bin. The bins `x` must be known before the run."""
    bins = np.asarray(x)
    # Its axes are (bin, element of x).
    is_in = bins == np.arange(len(np.bincount(bins, minlength=minlength)))[:, None]
    return reduced(np.add, where(is_in, weights, 0.0), axis=-1, dtype=float)


# Products.


@implements("outer")
def _crossed(ufunc: np.ufunc, a: Item, b: Item) -> Array:
    """Stand in for `ufunc.outer`."""
    return applied(ufunc, as_array(a)[(..., *[None] * as_array(b).ndim)], b)


@implements(np.outer)
def _outer(a: Item, b: Item, out: Out = None) -> Array:
    return into(out, _crossed(np.multiply, as_array(a).flat, as_array(b).flat))


def _contracted(left: Array, right: Array) -> Array:
    """Return the sum of the product of two arrays along their last axis."""
    if not left.ndim or not right.ndim or left.shape[-1] != right.shape[-1]:
        lengths = " and ".join(str(x.shape[-1]) if x.ndim else "a number" for x in (left, right))
        raise ValueError(f"the lengths {lengths} do not fit in a matrix product")
    return _folded(np.add, np.result_type(left.dtype, right.dtype), node_of(left), node_of(right))


@implements(np.matmul)
def _matmul(a: Item, b: Item) -> Array:
    """Return `a @ b`, as the sum of products of each row of a with each column of b."""
    left, right = as_array(a), as_array(b)
    columns = right if right.ndim < 2 else rearranged(right, np.matrix_transpose)
    if left.ndim > 1 and right.ndim > 1:  # broadcast to (..., row, column, the summed axis)
        left, columns = left[..., :, None, :], columns[..., None, :, :]
    return _contracted(left, columns)


@implements(np.tensordot)
def _tensordot(a: Item, b: Item, axes: Any = 2) -> Array:
    """Return the sum of the products of a and b over `axes`, as `np.tensordot` does.

    `axes` is a pair of the axes of a and of b, or a count n: the last n of a and the first n of b.
    """
    left, right = as_array(a), as_array(b)
    own = axes if np.iterable(axes) else (range(-axes, 0), range(axes))
    summed = [axes_of(x, tuple(np.atleast_1d(k))) for x, k in zip((left, right), own, strict=True)]
    if [left.shape[k] for k in summed[0]] != [right.shape[k] for k in summed[1]]:
        raise ValueError(f"arrays of shapes {left.shape} and {right.shape} do not fit in this sum")
    left, right = map(_summed_last, (left, right), summed)
    # The product has the axes (those left of a, those left of b, the summed axis).
    return _contracted(left[(..., *[None] * (right.ndim - 1), slice(None))], right)


def _summed_last(array: Array, axes: Sequence[int]) -> Array:
    """Return the array with these axes made into one, at the end."""
    kept = [n for k, n in enumerate(array.shape) if k not in axes]
    length = math.prod(array.shape[k] for k in axes)
    last = range(-len(axes), 0)
    return rearranged(array, lambda x: np.moveaxis(x, axes, last).reshape(*kept, length))


@implements(np.dot)
def _dot(a: Item, b: Item, out: Out = None) -> Array:
    """Return `np.dot(a, b)`: a sum over a's last axis and b's last but one, or its only one."""
    # In np.dot a Python number counts as one of NumPy's, as these new arrays do.
    left, right = (Array.of(node_of(x), as_array(x).dtype) for x in (a, b))
    if not left.ndim or not right.ndim:
        return into(out, left * right)
    return into(out, _tensordot(left, right, axes=(-1, max(right.ndim - 2, 0))))


@implements(np.inner)
def _inner(a: Item, b: Item) -> Array:
    return _tensordot(a, b, axes=(-1, -1)) if as_array(a).ndim and as_array(b).ndim else _dot(a, b)


@implements(np.vdot)
def _vdot(a: Item, b: Item) -> Array:
    return _contracted(as_array(a).flat, as_array(b).flat)


@implements(np.einsum)
def _einsum(
    subscripts: str, *operands: Item, out: Out = None, optimize: bool | str = False
) -> Array:
    """Stand in for `np.einsum`, two arrays at a time, in the order that NumPy finds cheapest."""
    if not isinstance(subscripts, str):
        refuse("np.einsum without a text of subscripts")
    arrays = [as_array(x) for x in operands]
    places = [x.offsets for x in arrays]
    # Each step of the path lists the terms to multiply next, and 2**62 lifts the limit on their
    # size. The call also checks the subscripts against the shapes.
    (_, *path), _ = np.einsum_path(subscripts, *places, optimize=("greedy", 2**62))
    labels, wanted = _spelt_out(subscripts, arrays)
    if len(arrays) == 1 and set(labels[0]) == set(wanted):  # then it is a view
        return into(out, rearranged(arrays[0], lambda x: np.einsum(subscripts, x)))
    dtype = np.result_type(*(x.dtype for x in arrays))
    terms = [(own, x.astype(dtype, copy=False)) for own, x in zip(labels, arrays, strict=True)]
    for chosen in path:
        waiting = [terms.pop(k) for k in sorted(chosen, reverse=True)]
        while True:
            pair, waiting = waiting[:2], waiting[2:]
            needed = set(wanted).union(*(own for own, _ in (*terms, *waiting)))
            waiting.insert(0, _product(pair, needed))
            if len(waiting) == 1:
                break
        terms += waiting
    ((own, result),) = terms
    return into(out, rearranged(result, lambda x: np.einsum(f"{own}->{wanted}", x)))


def _spelt_out(subscripts: str, arrays: Sequence[Array]) -> tuple[list[str], str]:
    """Return einsum's subscripts for each array, and those of the result, all written in letters.

    Unused letters take the place of "...". Without "->", the result's are those that NumPy implies.
    """
    given, has_arrow, wanted = subscripts.replace(" ", "").partition("->")
    labels = given.split(",")
    # For each array, how many axes its "..." stands for.
    dotted = [x.ndim - len(own.replace("...", "")) for own, x in zip(labels, arrays, strict=True)]
    spare = "".join(x for x in string.ascii_letters if x not in subscripts)[: max(dotted)]
    if not has_arrow:
        wanted = "..." + "".join(sorted(x for x in given if x.isalpha() and given.count(x) == 1))
    pairs = zip(labels, dotted, strict=True)
    labels = [own.replace("...", spare[len(spare) - count :]) for own, count in pairs]
    return labels, wanted.replace("...", spare)


def _product(terms: Sequence[tuple[str, Array]], needed: set[str]) -> tuple[str, Array]:
    """Return the product of one or two arrays, summed over the axes whose letters are not `needed`.

    Each term, and the result, is a pair of einsum's subscripts and the array that they label.
    """
    sizes: dict[str, int] = {}
    for own, array in terms:
        sizes |= {x: n for x, n in zip(own, array.shape, strict=True) if n != 1 or x not in sizes}
    kept = [label for label in sizes if label in needed]
    summed = [label for label in sizes if label not in needed]

    def lined_up(own: str, places: np.ndarray) -> np.ndarray:
        """Return places whose axes have the letters `own`, with the axes (*kept, all summed ones).

        A kept axis that the array lacks has length 1.
        """
        present = "".join(label for label in kept + summed if label in own)
        absent = [k for k, label in enumerate(kept + summed) if label not in own]
        places = np.expand_dims(np.einsum(f"{own}->{present}", places), absent)
        first = places.shape[: len(kept)]
        return np.broadcast_to(places, (*first, *map(sizes.get, summed))).reshape(*first, -1)  # type: ignore

    factors = [node_of(x).rearranged(functools.partial(lined_up, own)) for own, x in terms]
    return "".join(kept), _folded(np.add, terms[0][1].dtype, *factors)
