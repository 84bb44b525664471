"""The functions of NumPy that are short formulas in its others.

Each takes the place of the one that `@implements` names, with the same arguments, while a model is
run on `Array`s: stand-ins whose values are not known yet, and whose operations build a graph.
`applied(ufunc, ...)` calls a ufunc on them, and `into(out, result)` writes the result to `out` if
that is given, and returns it.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from ..graph import graph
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
from .moves import full
from .sums import Axes, axes_of


@implements(np.clip)
def _clip(
    a: Item,
    a_min: Item | None = None,
    a_max: Item | None = None,
    out: Out = None,
    **named: Item,
) -> Array:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named:
        refuse(f"np.clip with {', '.join(named)}")
    result = as_array(a) if low is None else applied(np.maximum, a, low)
    return into(out, result.copy() if high is None else applied(np.minimum, result, high))


@implements(np.round, np.around)
def _round(a: Item, decimals: int = 0) -> Array:
    array, scale = as_array(a), 10.0 ** abs(decimals)
    if array.dtype.kind in "iu" and decimals >= 0:
        return array.copy()
    if not decimals:
        return applied(np.rint, array)
    rounded = np.rint(array * scale) / scale if decimals > 0 else np.rint(array / scale) * scale
    return rounded.astype(array.dtype)


@implements(np.select)
def _select(condlist: Sequence[Item], choicelist: Sequence[Item], default: Item = 0) -> Item:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@implements(np.nan_to_num)
def _nan_to_num(
    x: Item, *, nan: Item = 0.0, posinf: Item | None = None, neginf: Item | None = None
) -> Item:
    array = as_array(x)
    if array.dtype.kind != "f":
        return array.copy()
    largest = float(np.finfo(array.dtype).max)
    values = nan, largest if posinf is None else posinf, -largest if neginf is None else neginf
    return _select([array != array, array == math.inf, array == -math.inf], values, array)


@implements(np.isclose)
def _isclose(a: Item, b: Item, rtol: Item = 1e-5, atol: Item = 1e-8) -> Array:
    x, y = (as_array(x).astype(float) for x in (a, b))
    return (abs(x - y) <= atol + rtol * abs(y)) & np.isfinite(y) | (x == y)


@implements(np.polyval)
def _polyval(p: Item, x: Item) -> Array:
    return functools.reduce(lambda y, a: y * x + a, as_array(p), FUNCTIONS[np.zeros_like](x))


# Along an axis.


def _moved(a: Item, axis: int, place: int) -> Array:
    """Return `np.moveaxis(a, axis, place)`."""
    return rearranged(a, lambda places: np.moveaxis(places, axis, place))


@implements(np.mean)
def _mean(
    a: Item,
    axis: Axes = None,
    dtype: DTypeLike | None = None,
    out: Out = None,
    keepdims: bool = False,
    **more: Item,
) -> Array:
    array = as_array(a)
    dtype = dtype or (array.dtype if array.dtype.kind == "f" else float)
    ones = FUNCTIONS[np.ones_like](array, dtype)  # their sum counts the elements that where= keeps
    total, count = (x.sum(axis, dtype, keepdims=keepdims, **more) for x in (array, ones))
    return into(out, (total / count).astype(dtype))


@implements(np.average)
def _average(
    a: Item, axis: Axes = None, weights: Item | None = None, *, keepdims: bool = False
) -> Array:
    array = as_array(a)
    if weights is None:
        return _mean(array, axis, keepdims=keepdims)
    weights = as_array(weights).astype(float)
    if weights.shape != array.shape:  # then they lie along the one axis that is averaged
        (along,) = axes_of(array, axis)
        weights = weights.reshape([n if k == along else 1 for k, n in enumerate(array.shape)])
    return (array * weights).sum(axis, keepdims=keepdims) / weights.sum(axis, keepdims=keepdims)


@implements(np.var)
def _var(a: Item, axis: Axes = None, *, ddof: float = 0, keepdims: bool = False) -> Array:
    squares = np.square(a - _mean(a, axis, keepdims=True))
    count = math.prod(squares.shape[k] for k in axes_of(squares, axis))
    return squares.sum(axis, keepdims=keepdims) / max(count - ddof, 0)


FUNCTIONS[np.std] = lambda *args, **options: np.sqrt(_var(*args, **options))
FUNCTIONS[np.ptp] = lambda a, axis=None: as_array(a).max(axis) - as_array(a).min(axis)
FUNCTIONS[np.count_nonzero] = lambda a, axis=None, **more: (
    as_array(a).astype(bool).sum(axis, **more)
)
FUNCTIONS[np.nansum] = lambda a, *args, **more: where(np.isnan(a), 0, a).sum(*args, **more)
FUNCTIONS[np.trace] = lambda a, *args, **more: as_array(a).diagonal(*args, **more).sum(-1)


def _place_of(extreme: Callable, a: Item, axis: int | None = None) -> Array:
    """Stand in for `np.argmax` or `np.argmin`, where `extreme` is `np.max` or `np.min`.

    It returns the index of the first extreme, or as in NumPy that of the first NaN if there is one.
    """
    rows = as_array(a).flat if axis is None else _moved(a, axis, -1)
    wins = (rows == extreme(rows, -1, keepdims=True)) | (rows != rows)
    return where(wins, np.arange(rows.shape[-1]), rows.shape[-1]).min(-1)


FUNCTIONS[np.argmax] = functools.partial(_place_of, np.max)
FUNCTIONS[np.argmin] = functools.partial(_place_of, np.min)


@implements(np.diff)
def _diff(
    a: Item, n: int = 1, axis: int = -1, prepend: Item | None = None, append: Item | None = None
) -> Array:
    rows = _moved(a, axis, 0)

    def as_rows(end: Item | None) -> Array:
        """Return `prepend` or `append` with the differenced axis first. None gives no rows."""
        if end is None:
            return rows[:0]
        return _moved(end, axis, 0) if as_array(end).ndim else full(rows[:1].shape, end)

    rows = FUNCTIONS[np.concatenate]([as_rows(prepend), rows, as_rows(append)]) if n else rows
    for _ in range(n):
        rows = rows[1:] != rows[:-1] if rows.dtype == bool else rows[1:] - rows[:-1]
    return _moved(rows, 0, axis)


@implements(np.trapezoid)
def _trapezoid(y: Item, x: Item | None = None, dx: Item = 1.0, axis: int = -1) -> Array:
    rows = _moved(y, axis, -1)
    if x is not None:
        dx = _diff(x if as_array(x).ndim == 1 else _moved(x, axis, -1))
    return (dx * (rows[..., 1:] + rows[..., :-1]) / 2.0).sum(-1)


@implements(np.convolve)
def _convolve(a: Item, v: Item, mode: Literal["full", "same", "valid"] = "full") -> Array:
    """Return `np.convolve(a, v, mode)`: each element k is the sum of long[k - j] * short[j]."""
    long, short = sorted((as_array(a), as_array(v)), key=len, reverse=True)
    count = len(np.convolve(long.offsets, short.offsets, mode))  # NumPy gives the result's length
    # Each mode keeps the middle of the full result. `places` becomes k - j, with the axes (k, j).
    places = np.arange(count)[:, None] + (len(long) + len(short) - 1 - count) // 2
    places = places - np.arange(len(short))
    inside = (places >= 0) & (places < len(long))
    terms = long[places * inside] * short  # outside `long`, element 0 is read and then left out
    return terms.sum(-1, terms.dtype, where=inside)


# Linear algebra.


@implements(np.kron)
def _kron(a: Item, b: Item) -> Array:
    """Return `np.kron(a, b)`. NumPy's own, on indexes, shows which elements to multiply."""
    left, right = as_array(a), as_array(b)
    of_left = np.kron(np.arange(left.size).reshape(left.shape), np.ones(right.shape, int))
    of_right = np.kron(np.ones(left.shape, int), np.arange(right.size).reshape(right.shape))
    return left.flat[of_left] * right.flat[of_right]


@implements(np.linalg.norm)
def _norm(x: Item, ord: None = None, axis: Axes = None, keepdims: bool = False) -> Array:
    if ord is not None:
        refuse("np.linalg.norm with ord")
    return np.sqrt(np.square(as_array(x) * 1.0).sum(axis, keepdims=keepdims))


@implements(np.linalg.solve)
def _solve(a: Item, b: Item) -> Array:
    matrix, sides = as_array(a), as_array(b)
    n = len(matrix)
    if matrix.shape != (n, n) or sides.ndim not in (1, 2) or len(sides) != n:
        refuse(f"np.linalg.solve for the shapes {matrix.shape} and {sides.shape}")
    columns = node_of(sides.reshape(n, -1))
    return Array.of(graph.solved(node_of(matrix), columns)).reshape(sides.shape)


FUNCTIONS[np.linalg.inv] = lambda a: _solve(a, np.eye(len(a)))
