"""NumPy's functions that only move elements, or make new arrays, for arrays that are stand-ins.

A *stand-in* is an `Array`, whose values are not known yet and whose operations build a graph. To
find where elements go, NumPy's own function is run on integers that number them, their *places*.

`@implements` says which of NumPy's functions one here replaces, and it takes that one's arguments.
`settled(x)` turns stand-ins whose values are constants back into NumPy arrays. `into(out, result)`
writes the result to `out` if that is given, and returns it.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..graph import graph
from .array import (
    FUNCTIONS,
    Array,
    Item,
    Out,
    as_array,
    common_dtype,
    implements,
    node_of,
    rearranged,
    refuse,
    reshaped,
    settled,
    with_leaves,
)
from .elementwise import into, where

# These take one array, and may give a view of it.
_REARRANGING = (
    *(np.roll, np.flip, np.fliplr, np.flipud, np.rot90, np.transpose, np.matrix_transpose),
    *(np.reshape, np.ravel, np.swapaxes, np.moveaxis, np.expand_dims, np.squeeze, np.resize),
    *(np.atleast_1d, np.atleast_2d, np.broadcast_to, np.repeat, np.tile, np.diagonal, np.delete),
    *(np.take, np.take_along_axis, np.split, np.array_split, np.hsplit, np.vsplit),
    np.lib.stride_tricks.sliding_window_view,
)
# These make a new array, and may fill it with zeros. Each has the positions or the names of its
# arguments that hold elements. Such an argument may be a list of arrays.
_JOINING: dict[Callable, tuple[int | str, ...]] = {
    **dict.fromkeys((np.concatenate, np.stack, np.hstack, np.vstack, np.dstack), (0,)),
    **dict.fromkeys((np.column_stack, np.block, np.diag, np.diagflat, np.triu, np.tril), (0,)),
    np.append: (0, 1, "values"),
    np.insert: (0, 2, "values"),
    np.pad: (0, "constant_values"),
    np.meshgrid: (0, 1, 2),
}
_COPYING_MODES = "constant", "edge", "wrap", "reflect", "symmetric"  # of np.pad


def moved(move: Callable[[Any], object], items: Item) -> Any:
    """Return `move(items)` as new stand-ins, for a NumPy function that only copies elements.

    `items` is an array, or nested lists and tuples of them. `move` is given the same, with the
    elements of all the arrays numbered from 1 up. Each number in its result says which element goes
    there, and 0 stands for a zero. If it returns several arrays, so does this.
    """
    arrays: list[Array] = []
    firsts = [0, 1]  # the first number of each source: the zero, then each array, then the next

    def numbered(item: Item) -> Item:
        """Note an array, and return the numbers of its elements. A string is passed on as it is."""
        if isinstance(item, str):
            return item
        arrays.append(array := as_array(item))
        firsts.append(firsts[-1] + array.size)
        return np.arange(*firsts[-2:]).reshape(array.shape)[()]

    def gathered(numbers: np.ndarray) -> Array:
        """Return the stand-in whose elements are those with these numbers."""
        which = np.searchsorted(firsts, numbers, "right") - 1
        return Array.of(graph.taken(nodes, which, numbers - np.take(firsts, which)), dtype)

    result = move(with_leaves(numbered, items))
    dtype = np.result_type(*(x.dtype for x in arrays))
    nodes = [graph.known(0), *map(node_of, arrays)]
    return with_leaves(lambda numbers: gathered(np.asarray(numbers).astype(np.int64)), result)


def _rearranging(function: Callable, a: Item, *args: Item, **options: Item) -> object:
    """Return `function(a, *args, **options)`, for one of the functions in `_REARRANGING`.

    The orders "K" and "A" are refused, since a stand-in does not follow the order in memory.
    """
    if function in (np.atleast_1d, np.atleast_2d) and args:
        return tuple(_rearranging(function, x) for x in (a, *args))
    if any(isinstance(x, str) and x in "KA" for x in (*args, options.get("order"))):
        refuse("an order that goes by the memory's")
    if function is np.take and len(args) == 1 and not options:  # the index need not be known
        return as_array(a).flat[as_array(args[0]).astype(int)]
    args, options = settled(args), {name: settled(x) for name, x in options.items()}
    move = reshaped if function in (np.reshape, np.ravel) else rearranged
    return move(a, lambda places: function(places, *args, **options))


def _joining(
    function: Callable, *args: Item, dtype: DTypeLike | None = None, out: Out = None, **more: Item
) -> Array:
    """Return `function(*args, **more)`, for one in `_JOINING`, such as `np.concatenate`.

    What `np.pad` or `np.insert` puts in is first cast to the array's dtype, as NumPy does.
    """
    given: dict[int | str, Any] = dict([*enumerate(args), *more.items()])  # by position or name
    if function is np.pad:
        mode = given.get(2, given.get("mode", "constant"))
        if mode not in _COPYING_MODES or "reflect_type" in given:
            refuse(f"np.pad in the mode {mode!r}")
        if "constant_values" in given:
            given["constant_values"] = as_array(given["constant_values"]).astype(
                as_array(args[0]).dtype
            )
    if function is np.insert:
        key = 2 if 2 in given else "values"
        given[key] = as_array(given[key]).astype(as_array(args[0]).dtype)
    keys = [key for key in _JOINING[function] if key in given]

    def move(numbers: list) -> Array:
        """Call NumPy's function with `numbers` in place of the arguments that hold elements."""
        now = {
            key: settled(x) for key, x in (given | dict(zip(keys, numbers, strict=True))).items()
        }
        return function(*[now.pop(k) for k in range(len(args))], **now)  # type: ignore[arg-type]

    result = moved(move, [given[key] for key in keys])
    return into(out, result if dtype is None else result.astype(dtype))


FUNCTIONS.update({f: functools.partial(_rearranging, f) for f in _REARRANGING})
FUNCTIONS.update({f: functools.partial(_joining, f) for f in _JOINING})


class Joiner:
    """Stands in for `np.r_` or `np.c_`."""

    def __init__(self, original: Any) -> None:
        self.original = original

    def __getitem__(self, index: Any) -> Item:
        """Return what `np.r_[index]` or `np.c_[index]` gives, where parts may be stand-ins."""
        parts = index if isinstance(index, tuple) else (index,)
        if not any(isinstance(x, Array | list | tuple) for x in parts):
            return self.original[index]
        parts = tuple(np.r_[x] if isinstance(x, slice) else x for x in parts)
        result = moved(self.original.__getitem__, parts)
        result.dtype = common_dtype([as_array(x) for x in parts if not isinstance(x, str)])
        return result


# New arrays.


@implements(np.array)
def _array(
    a: Item, dtype: DTypeLike | None = None, *, copy: bool | None = True, ndmin: int = 0
) -> Array:
    """Return `np.array(a)`, for a stand-in or nested lists that hold some."""
    array = a if isinstance(a, Array) else moved(np.array, a)
    if dtype is not None:
        array = array.astype(dtype, copy=bool(copy))
    elif copy:
        array = array.copy()
    return array[(None,) * (ndmin - array.ndim)] if ndmin > array.ndim else array


@implements(np.asarray, np.asanyarray)
def _asarray(a: Item, dtype: DTypeLike | None = None) -> Array:
    return _array(a, dtype, copy=False)


@implements(np.ascontiguousarray)
def _ascontiguousarray(a: Item, dtype: DTypeLike | None = None) -> Array:
    return reshaped(_asarray(a, dtype), np.ascontiguousarray)


@implements(np.astype)
def _astype(a: Item, dtype: DTypeLike, copy: bool = True) -> Array:
    return _array(a, dtype, copy=copy)


@implements(np.copy)
def _copy(a: Item, order: str = "K") -> Array:
    return _array(a)


@implements(np.full)
def full(shape: int | Sequence[int], fill_value: Item, dtype: DTypeLike | None = None) -> Array:
    """Return a new stand-in of this shape, filled with `fill_value`, which broadcasts."""
    result = Array.of(graph.zeros(np.zeros(shape).shape), dtype or as_array(fill_value).dtype)
    result.memory.write(
        result.offsets, node_of(as_array(fill_value).astype(result.dtype)), condition=None
    )
    return result


@implements(np.full_like)
def _full_like(
    a: Item,
    fill_value: Item,
    dtype: DTypeLike | None = None,
    *,
    shape: int | Sequence[int] | None = None,
) -> Array:
    like = as_array(a)
    return full(like.shape if shape is None else shape, fill_value, dtype or like.dtype)


def _like(
    value: float, a: Item, dtype: DTypeLike | None = None, **options: int | Sequence[int] | None
) -> Array:
    """Stand in for `np.zeros_like` and its kin, which fill an array with this value.

    For `np.empty_like` the value is NaN, or 0 in a dtype that has no NaN.
    """
    is_float = np.dtype(dtype or as_array(a).dtype).kind == "f"
    return _full_like(a, value if is_float else np.nan_to_num(value), dtype, **options)


FUNCTIONS[np.zeros_like] = functools.partial(_like, 0)
FUNCTIONS[np.ones_like] = functools.partial(_like, 1)
FUNCTIONS[np.empty_like] = functools.partial(_like, math.nan)
FUNCTIONS[np.shape] = lambda a: as_array(a).shape
FUNCTIONS[np.ndim] = lambda a: as_array(a).ndim
FUNCTIONS[np.size] = lambda a, axis=None: np.size(as_array(a).offsets, axis)


# Changes in place.


@implements(np.copyto)
def _copyto(dst: Array, src: Item, **options: Item) -> None:
    into(dst, where(options.pop("where", True), src, dst, **options))


@implements(np.fill_diagonal)
def _fill_diagonal(a: Array, val: Item) -> None:
    """Write `val` on the diagonal of `a`, in place."""

    def filled(numbers: list) -> np.ndarray:
        """Fill the diagonal in the pair of `a`'s and `val`'s element numbers, and return `a`'s."""
        np.fill_diagonal(*numbers)
        return numbers[0]

    into(a, moved(filled, [a, val]).astype(a.dtype))
