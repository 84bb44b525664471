"""Look-ups whose place is not known until the run: an index, a search and an interpolation.

They work on *stand-ins*: `Array`s whose values are not known yet, and whose operations build a
graph. `is_traced(x)` says whether x is or holds one, and `settled(x)` turns those that hold only
constants back into NumPy arrays. `parts` is an index as a tuple, as in `array[parts]`.

A table of constants is written into a *leaf*, a function that numba compiles. In any other table,
each entry is tried in turn.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from ..graph import graph
from ..graph.graph import Node
from ..jit.leaf import Leaf
from ..lower import ufuncs
from .array import (
    Array,
    Item,
    as_array,
    implements,
    is_traced,
    node_of,
    refuse,
    settled,
)
from .elementwise import applied, where


def _compiled(fn: Callable, *operands: Item, dtype: np.typing.DTypeLike = float) -> Array:
    """Return the array of `fn` of each element, where numba compiles `fn` as a leaf.

    `fn` takes one float from each operand, and returns one number.
    """
    return Array.of(Node.of(ufuncs.Compiled(Leaf(fn)), map(node_of, operands)), dtype)


def item(container: Item, parts: tuple) -> Array:
    """Return `container[parts]`, where some parts are whole numbers that are not known yet.

    A negative index counts from the end. For one that is out of range, the result is NaN.
    """
    array, table = as_array(container), settled(container)
    if len(parts) == array.ndim and not any(isinstance(x, slice | None) or x is ... for x in parts):
        place = as_array(0)  # each axis has an index, so find the one into the flattened array
        for part, length in zip(map(as_array, parts), array.shape, strict=True):
            from_start = where(part < 0, part + length, part).astype(float)
            place = place * length + where(is_inside(part, length), from_start, math.nan)
        if not is_traced(table):
            flat = np.array(table, dtype=float).ravel()
            return _compiled(
                lambda k: flat[int(k)] if k >= 0 else math.nan, place, dtype=array.dtype
            )
        return _chosen(array.flat, place)
    # Otherwise choose among all the slices along the first axis whose index is unknown.
    axis = first_unknown(parts)
    index = as_array(parts[axis])
    index = where(index < 0, index + array.shape[axis], index)
    choices = [array[(*parts[:axis], k, *parts[axis + 1 :])] for k in range(array.shape[axis])]
    conditions = [node_of(index == k) for k in range(len(choices))]
    outside = Array.of(graph.known(np.full(choices[0].shape, math.nan)), array.dtype)
    is_outside = node_of(~(index == np.arange(len(choices))).any())
    either = Array.either([*zip(conditions, choices, strict=True), (is_outside, outside)])
    return either if outside.ndim else either.copy()  # as NumPy gives a view


def is_inside(index: Array, length: int) -> Array:
    """Return where `index` is a whole number from -length to length - 1, and so in range."""
    is_within = (index >= -length) & (index < length)
    return is_within & (applied(np.trunc, index) == index) if index.dtype.kind == "f" else is_within


def first_unknown(parts: tuple) -> int:
    """Return the position of the first part of an index that is not known, which is also its axis.

    It raises unless that part is one number, and only numbers and slices come before it.
    """
    axis = next(k for k, part in enumerate(parts) if is_traced(part))
    if as_array(parts[axis]).ndim or any(x is ... or x is None or np.ndim(x) for x in parts[:axis]):
        refuse("an unknown index of this shape")
    return axis


def _chosen(choices: Array, index: Array) -> Array:
    """Return `choices[index]` for choices with one axis, and NaN where the index matches none."""
    is_it = index[..., None] == np.arange(choices.shape[-1])
    found = where(is_it, choices.astype(float), 0.0).sum(-1)
    return Array.of(node_of(where(is_it.any(-1), found, math.nan)), choices.dtype)


def assign(array: Array, parts: tuple, value: Item) -> None:
    """Do `array[parts] = value`, where a part is a whole number that is not known yet.

    An index that is out of range makes the whole array NaN.
    """
    axis = first_unknown(parts)
    index, length = as_array(parts[axis]), array.shape[axis]
    value = as_array(value).copy()
    for k in range(length):
        own = (*parts[:axis], k, *parts[axis + 1 :])
        array[own] = where((index == k) | (index == k - length), value, array[own])
    array[...] = Array.of(node_of(where(is_inside(index, length), array, math.nan)), array.dtype)


@implements(np.searchsorted)
def _searchsorted(a: Item, v: Item, side: Literal["left", "right"] = "left") -> Array:
    """Return the index at which each `v` would be inserted in the sorted `a`, as NumPy does.

    The index has no derivative. It carries the distances from `v` to the entries on either side,
    its *margins*, so that the solver can tell when it is about to change.
    """
    edges, x = settled(a), as_array(v)
    np.searchsorted([0], 0, side)  # which checks `side`
    if is_traced(edges):
        is_above = as_array(a) >= x[..., None] if side == "left" else as_array(a) > x[..., None]
        found = (~is_above).sum(-1)
    else:
        edges = np.array(edges, dtype=float)
        found = _compiled(lambda x: np.searchsorted(edges, x, side), x)
    place = Array.of(graph.held(node_of(found)), int)
    ends = np.concatenate([[-np.inf], settled(a), [np.inf]])
    margins = x - item(ends, (place,)), item(ends[1:], (place,)) - x
    return Array.of(graph.held(node_of(found), *map(node_of, margins)), int)


@implements(np.interp)
def _interp(
    x: Item,
    xp: Item,
    fp: Item,
    left: Item | None = None,
    right: Item | None = None,
    period: Item | None = None,
) -> Array:
    """Return the linear interpolation at `x` of the points (xp, fp), as `np.interp` does."""
    if period is not None:  # sort one period, and add the nearest point from each neighbouring one
        table = np.asarray(xp) % period
        order = np.argsort(table)[np.r_[-1, : len(table), 0]]
        turns = np.r_[-1, np.zeros(len(table)), 1]
        return _interp(as_array(x) % period, table[order] + turns * period, as_array(fp)[order])
    at, edges, values = (as_array(y).astype(float) for y in (x, xp, fp))
    if edges.ndim != 1 or edges.shape != values.shape:
        raise ValueError(f"np.interp has {edges.shape} points and {values.shape} values")
    gaps = np.diff(edges)
    # Piece k starts at point k - 1. The first and the last lie outside the points, and are flat.
    slopes = np.concatenate([[0], where(gaps > 0, np.diff(values) / gaps, 0), [0]])
    piece = _searchsorted(edges, at, side="right")
    edge, value = (item(np.append(table[0], table), (piece,)) for table in (edges, values))
    slope = item(slopes, (piece,))
    result = value + slope * where(np.isinf(at), 0, at - edge)
    result = result if left is None else where(at < edges[0], left, result)
    return result if right is None else where(at > edges[-1], right, result)
