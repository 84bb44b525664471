"""`x[mask]` for a mask that is not known yet, whose length is therefore unknown too.

Every element is kept and computed with. The mask acts where the selection is summed or assigned.

An `Array` is a *stand-in*, whose values are not known until the run and whose operations build a
graph. `is_traced(x)` says whether x is or holds one. `parts` is an index as a tuple.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from . import tables
from .array import (
    FUNCTIONS,
    Array,
    Item,
    Order,
    as_array,
    implements,
    is_traced,
    node_of,
    settled,
)
from .elementwise import where
from .sums import Axes, axes_of

_OF_EACH_ELEMENT = np.where, np.clip, np.round, np.copy, np.nan_to_num, np.zeros_like, np.ones_like
_SUMS = np.sum, np.prod, np.mean, np.any, np.all, np.max, np.min


class Selected(Array):
    """Stands for `x[mask]`: the elements of `whole` at which `keep` is true.

    `whole` is what the index would give if the mask were all true. `keep` is the flattened mask,
    followed by an axis of length 1 for each axis of `whole` after the masked one, so it broadcasts.
    """

    is_python = False

    def __init__(self, whole: Array, keep: Array) -> None:
        self.whole = whole
        self.keep = keep
        self.dtype = whole.dtype
        self.ndim = whole.ndim

    def __getattr__(self, name: str) -> Any:
        """Return `size` as a count that the run will know, and refuse what needs a fixed length."""
        if name == "size":
            return np.broadcast_to(self.keep, self.whole.shape).sum().as_python()
        if name in ("memory", "offsets"):
            _refuse()
        return super().__getattr__(name)

    @property
    def shape(self) -> NoReturn:
        _refuse()

    def __iter__(self) -> Iterator[Array]:
        _refuse()

    def copy(self, order: Order = "C") -> "Selected":
        return Selected(self.whole.copy(order), self.keep)

    def __getitem__(self, index: object) -> NoReturn:
        _refuse()

    def astype(self, *args: Any, **options: Any) -> "Selected":
        return Selected(self.whole.astype(*args, **options), self.keep)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Item, **options: Any) -> Array:
        """Apply a ufunc to all the elements, and return the result as selected by the same mask."""
        if ufunc.signature or method != "__call__" or options.keys() - {"out"}:
            _refuse()
        result = Selected(ufunc(*_wholes(args, self.keep)), self.keep)
        for out in options.get("out", ()):  # as in x[mask] += 1
            if not isinstance(out, Selected):
                _refuse()
            FUNCTIONS[np.copyto](*_wholes([out, result], self.keep))
        return result

    def __array_function__(self, function: Callable, _: tuple, args: tuple, options: dict) -> Array:
        """Return a NumPy function of each element, or a sum or its like. Refuse any other."""
        if function in _OF_EACH_ELEMENT:
            named = dict(zip(options, _wholes(list(options.values()), self.keep), strict=True))
            return Selected(FUNCTIONS[function](*_wholes(args, self.keep), **named), self.keep)
        if function not in _SUMS or args[0] is not self:
            _refuse()
        return self._summed(function, *args[1:], **options)

    def _summed(self, function: Callable, axis: Axes = None, **options: Item) -> Array:
        """Return `function(self, axis)`, for a reduction such as `np.sum` or `np.max`.

        If the masked axis is not among those reduced, the result is still a selection. The maximum
        or the minimum of an empty selection is NaN.
        """
        axes, masked_axis = axes_of(self.whole, axis), self.ndim - self.keep.ndim
        if options.get("keepdims") or "where" in options:
            _refuse()
        if masked_axis not in axes:
            later = [k - masked_axis for k in axes if k > masked_axis]  # as axes of `keep`
            return Selected(function(self.whole, axis, **options), self.keep.squeeze(tuple(later)))
        result = function(self.whole, axis, where=self.keep, **options)
        if function in (np.max, np.min) and "initial" not in options:  # of nothing, NumPy raises
            return Array.of(node_of(where(self.keep.any(), result, math.nan)), result.dtype)
        return result


class _Places(Selected):
    """Stands for `np.nonzero(mask)[0]`, the indexes where a mask holds. It indexes as the mask."""


@implements(np.nonzero)
def _nonzero(a: Item) -> tuple:
    """Stand in for `np.nonzero`. A mask that is not known yet must have one axis."""
    if not is_traced(known := settled(a)):
        return np.nonzero(known)
    mask = as_array(a).astype(bool)
    return (_Places(as_array(np.arange(mask.size)), mask),) if mask.ndim == 1 else _refuse()


def _parts(index: object) -> tuple:
    """Return an index as a tuple, with a mask in the place of its `np.nonzero`."""
    parts = index if isinstance(index, tuple) else (index,)
    return tuple(part.keep if isinstance(part, _Places) else part for part in parts)


def _refuse() -> NoReturn:
    raise TypeError(
        "the length of x[mask] is not known until the run; sum it, assign it by the same mask, "
        "or keep the shape with np.where(mask, x, 0)"
    )


def _wholes(items: Sequence[Item], keep: Array) -> list[Item]:
    """Return the operands with each selection replaced by its `whole`, the array of all elements.

    It raises unless each is selected by the mask `keep`, or broadcasts along the masked axis.
    """

    def whole(item: Item) -> Item:
        if isinstance(item, Selected):
            return item.whole if node_of(item.keep) is node_of(keep) else _refuse()
        shape = () if item is None else as_array(item).shape
        return item if len(shape) < keep.ndim or shape[-keep.ndim] == 1 else _refuse()

    return [whole(item) for item in items]


def _is_mask(part: Item) -> bool:
    """Say whether a part of an index is a stand-in for truth values."""
    return is_traced(part) and as_array(part).dtype == bool


def _opened(array: Array, parts: tuple) -> tuple[tuple, Array]:
    """Return the index with its mask made all true, and the mask in a shape that fits the result.

    That is the flattened mask, with axes of length 1 after it, which broadcasts against
    `array[index]`. It raises if another part of the index is an array or a stand-in too.
    """
    masks = [part for part in parts if is_traced(part) or np.ndim(part)]
    if len(masks) > 1:
        _refuse()
    mask = as_array(masks[0])
    nothing, everything = (
        tuple(np.full(mask.shape, truth) if part is masks[0] else part for part in parts)
        for truth in (False, True)
    )
    shape = array.offsets[nothing].shape  # the 0 in it shows where NumPy puts the masked axis
    return everything, mask.flat[(..., *[None] * (len(shape) - 1 - shape.index(0)))].copy()


@implements("get")
def item(container: Item, index: object) -> Array:
    """Return `container[index]`, for an index that is not known yet."""
    parts = _parts(index)
    if not any(map(_is_mask, parts)):
        return tables.item(container, parts)
    everything, keep = _opened(as_array(container), parts)
    return Selected(as_array(container)[everything], keep)


@implements("set")
def _assign(array: Array, index: object, value: Item) -> None:
    """Do `array[index] = value`, for an index that is not known yet."""
    parts = _parts(index)
    if not any(map(_is_mask, parts)):
        return tables.assign(array, parts, value)
    everything, keep = _opened(array, parts)
    (whole,) = _wholes([value], keep)
    array[everything] = where(keep, as_array(whole).astype(array.dtype), array[everything])
