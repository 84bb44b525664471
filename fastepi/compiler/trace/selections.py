"""`x[mask]` for a mask that is not known yet, whose length is therefore unknown too.

Every element is kept and computed with. The mask acts where the selection is summed or assigned.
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
from .sums import axes_of

_OF_EACH_ELEMENT = np.where, np.clip, np.round, np.copy, np.nan_to_num, np.zeros_like, np.ones_like
_SUMS = np.sum, np.prod, np.mean, np.any, np.all, np.max, np.min


class Selected(Array):
    """The elements of `whole` at which the mask `keep` holds, along that mask's first axis."""

    is_python = False

    def __init__(self, whole: Array, keep: Array) -> None:
        self.whole = whole
        self.keep = keep
        self.dtype = whole.dtype
        self.ndim = whole.ndim

    def __getattr__(self, name: str) -> Any:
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
        if ufunc.signature or method != "__call__" or options.keys() - {"out"}:
            _refuse()
        result = Selected(ufunc(*_wholes(args, self.keep)), self.keep)
        for out in options.get("out", ()):  # as in x[mask] += 1
            if not isinstance(out, Selected):
                _refuse()
            FUNCTIONS[np.copyto](*_wholes([out, result], self.keep))
        return result

    def __array_function__(self, function: Callable, _: tuple, args: tuple, options: dict) -> Array:
        if function in _OF_EACH_ELEMENT:
            named = dict(zip(options, _wholes(list(options.values()), self.keep), strict=True))
            return Selected(FUNCTIONS[function](*_wholes(args, self.keep), **named), self.keep)
        if function not in _SUMS or args[0] is not self:
            _refuse()
        return self._summed(function, *args[1:], **options)

    def _summed(self, function: Callable, axis: Any = None, **options: Any) -> Array:
        """Return a sum or its like over the selected elements."""
        axes, own = axes_of(self.whole, axis), self.ndim - self.keep.ndim
        if options.get("keepdims") or "where" in options:
            _refuse()
        if own not in axes:
            later = [k - own for k in axes if k > own]
            return Selected(function(self.whole, axis, **options), self.keep.squeeze(tuple(later)))
        result = function(self.whole, axis, where=self.keep, **options)
        if function in (np.max, np.min) and "initial" not in options:  # of nothing, NumPy raises
            return Array.of(node_of(where(self.keep.any(), result, math.nan)), result.dtype)
        return result


class _Places(Selected):
    """The places at which a mask holds. As an index it is that mask."""


@implements(np.nonzero)
def _nonzero(a: Item) -> tuple:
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
    """Return all the elements of each operand, which must be selected by `keep` or broadcast."""

    def whole(item: Item) -> Item:
        if isinstance(item, Selected):
            return item.whole if node_of(item.keep) is node_of(keep) else _refuse()
        shape = () if item is None else as_array(item).shape
        return item if len(shape) < keep.ndim or shape[-keep.ndim] == 1 else _refuse()

    return [whole(item) for item in items]


def _is_mask(part: Any) -> bool:
    return is_traced(part) and as_array(part).dtype == bool


def _opened(array: Array, parts: tuple) -> tuple[tuple, Array]:
    """Return the index with its mask all true, and the mask in the shape in which it selects."""
    masks = [part for part in parts if is_traced(part) or np.ndim(part)]
    if len(masks) > 1:
        _refuse()
    mask = as_array(masks[0])
    nothing, everything = (
        tuple(np.full(mask.shape, truth) if part is masks[0] else part for part in parts)
        for truth in (False, True)
    )
    shape = array.offsets[nothing].shape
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
