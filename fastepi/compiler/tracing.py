"""What a model is given in place of numbers and NumPy's arrays: using it builds the graph."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from types import EllipsisType
from typing import NoReturn, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from .._types import Ints
from . import graph, ufuncs
from .graph import Node, Op

Item: TypeAlias = "Array | ArrayLike | Sequence[Item]"
Index: TypeAlias = "int | slice | EllipsisType | list[int] | np.ndarray | None | tuple[Index, ...]"
Axes: TypeAlias = int | tuple[int, ...] | None

SUPPORTED = (
    "arithmetic, @, indexing, .sum(), np.where, np.minimum, np.maximum, np.concatenate, np.roll, "
    "np.zeros_like and the maths functions"
)
_UNKNOWN_INDEX = (
    "an index or a length cannot depend on a state or a parameter; "
    "use a whole number, len(...) or np.where"
)

# Where the code that is being traced runs, if that is within an `if` on an unknown value.
CONDITION: ContextVar[Node | None] = ContextVar("condition", default=None)


class Memory:
    """The elements that an array shares with its views: each is at some place in some node."""

    def __init__(self, node: Node, is_writable: bool) -> None:
        self.nodes = [node]
        self.which = np.zeros(node.size, dtype=np.int64)
        self.places = np.arange(node.size)
        self.is_writable = is_writable

    def read(self, offsets: Ints) -> Node:
        return graph.taken(self.nodes, self.which[offsets], self.places[offsets])

    def write(self, offsets: Ints, node: Node) -> None:
        self.places[offsets] = np.arange(node.size).reshape(node.shape)
        self.which[offsets] = len(self.nodes)
        self.nodes.append(node)


class Array(NDArrayOperatorsMixin):
    """An array, or with no dimensions a number, whose values are not known yet."""

    def __init__(self, memory: Memory, offsets: Ints) -> None:
        self.memory = memory
        self.offsets = offsets
        self.shape = offsets.shape
        self.ndim = offsets.ndim
        self.size = offsets.size

    @staticmethod
    def of(node: Node, is_writable: bool = True) -> "Array":
        return Array(Memory(node, is_writable), np.arange(node.size).reshape(node.shape))

    def __len__(self) -> int:
        return len(self.offsets)

    def __iter__(self) -> Iterator["Array"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Index) -> "Array":
        return rearranged(self, lambda places: places[_known_index(index)])

    def __setitem__(self, index: Index, value: Item) -> None:
        if not self.memory.is_writable:
            raise TypeError("a parameter cannot be changed; assign to a .copy() of it")
        offsets = np.asarray(self.offsets[_known_index(index)])
        node = node_of(value)
        if condition := CONDITION.get():
            node = graph.where(condition, node, self.memory.read(offsets))
        self.memory.write(offsets, node)

    def __array_ufunc__(
        self,
        ufunc: np.ufunc,
        method: str,
        *inputs: Item,
        out: tuple[Item] | None = None,
        **rest: Item,
    ) -> "Array":
        if method == "outer" and not rest:
            return ufunc(*_crossed(*inputs))  # type: ignore[arg-type]
        if method != "__call__" or rest or ufunc.nout > 1:
            _refuse(f"np.{ufunc.__name__}" + ("" if method == "__call__" else f".{method}"))
        result = matmul(*inputs) if ufunc is np.matmul else elementwise(ufunc, *inputs)
        if out is None or getattr(out[0], "ndim", 0) == 0:  # as with floats, += makes a new number
            return result
        if not isinstance(out[0], Array):
            raise TypeError("a plain NumPy array cannot take states; start from np.zeros_like(...)")
        out[0][...] = result
        return out[0]

    def __array_function__(
        self, function: Callable, types: tuple, args: tuple, kwargs: dict
    ) -> Item:
        if function not in FUNCTIONS:
            _refuse(f"{function.__module__.replace('numpy', 'np')}.{function.__name__}")
        return FUNCTIONS[function](*args, **kwargs)

    def __getattr__(self, name: str) -> Callable[..., Item]:
        """A method is NumPy's function of the same name."""
        function = getattr(np, name, None)
        if name.startswith("_"):
            raise AttributeError(name)
        if function not in FUNCTIONS:
            _refuse(f".{name}")
        return lambda *args, **kwargs: FUNCTIONS[function](self, *args, **kwargs)

    @property
    def T(self) -> "Array":
        return rearranged(self, np.transpose)

    def reshape(self, *shape: int) -> "Array":
        return rearranged(self, lambda places: places.reshape(*shape))

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "`if`, `while`, `and` and `or` cannot depend on a state or a parameter; "
            "use np.where(condition, a, b), with & and | between conditions"
        )

    def __float__(self) -> NoReturn:
        raise TypeError(f"a state or a parameter is no plain number here; use {SUPPORTED}")

    def __index__(self) -> NoReturn:
        raise TypeError(_UNKNOWN_INDEX)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> NoReturn:
        raise TypeError(f"a state or a parameter is no plain NumPy array here; use {SUPPORTED}")

    __int__ = __index__


def _refuse(operation: str) -> NoReturn:
    raise TypeError(f"{operation} is not supported; use {SUPPORTED}")


def _known_index(index: Index) -> tuple:
    parts = index if isinstance(index, tuple) else (index,)
    if any(isinstance(part, Array) for part in parts):
        raise TypeError(_UNKNOWN_INDEX)
    return parts


def is_traced(item: Item) -> bool:
    """Whether it is, or holds, a value that is not known yet."""
    return any(map(is_traced, item)) if isinstance(item, list | tuple) else isinstance(item, Array)


def node_of(item: Item) -> Node:
    if isinstance(item, Array):
        memory = item.memory
        is_plain_number = not item.ndim and len(memory.nodes) == 1 and not memory.nodes[0].shape
        return memory.nodes[0] if is_plain_number else memory.read(item.offsets)
    if is_traced(item):
        return node_of(_joined(np.stack, item))  # type: ignore[arg-type]
    values = np.asarray(item)
    if values.dtype.kind not in "biuf" and not isinstance(item, int):
        raise TypeError(f"{item!r:.60} is not a number or an array of numbers")
    return graph.known(values)


def _as_array(item: Item) -> Array:
    return item if isinstance(item, Array) else Array.of(node_of(item), is_traced(item))


# Rearranging: NumPy's own function is applied to the elements' places.


def rearranged(item: Item, rearrange: Callable[[np.ndarray], np.ndarray]) -> Array:
    """It is a view where NumPy's result is one, and otherwise a copy."""
    array = _as_array(item)
    offsets = np.asarray(rearrange(array.offsets))
    is_view = offsets.ndim > 0 and np.may_share_memory(offsets, array.offsets)
    return Array(array.memory, offsets) if is_view else Array.of(array.memory.read(offsets))


def _joined(
    join: Callable[..., np.ndarray], items: Sequence[Item], *args: int, **kwargs: int
) -> Array:
    parts = [node_of(item) for item in items]
    which = join([np.full(part.shape, k) for k, part in enumerate(parts)], *args, **kwargs)
    places = join([np.arange(part.size).reshape(part.shape) for part in parts], *args, **kwargs)
    return Array.of(graph.taken(parts, which, places))


def _rearranging(function: Callable[..., np.ndarray]) -> Callable[..., Array]:
    return lambda a, *args, **kwargs: rearranged(a, lambda x: function(x, *args, **kwargs))


def _joining(function: Callable[..., np.ndarray]) -> Callable[..., Array]:
    return lambda items, *args, **kwargs: _joined(function, items, *args, **kwargs)


def _crossed(a: Item, b: Item) -> tuple[Array, Array]:
    """Shaped so that each element of `a` meets each element of `b`."""
    right = _as_array(b)
    return rearranged(a, lambda x: x.reshape(x.shape + (1,) * right.ndim)), right


# Computing.


def elementwise(function: Callable, *operands: Item) -> Array:
    alias = ufuncs.ALIASES.get(function)
    if alias and getattr(alias, "nin", 0) == len(operands):
        function = alias
    ufuncs.code_of(function, len(operands), None)  # so that a refusal comes at the user's line
    return Array.of(Node.of(function, map(node_of, operands)))


def where(condition: Item, yes: Item, no: Item) -> Array:
    return elementwise(np.where, condition, yes, no)


def matmul(a: Item, b: Item) -> Array:
    left, right = _as_array(a), _as_array(b)
    columns = right if right.ndim < 2 else rearranged(right, lambda x: x.swapaxes(-1, -2))
    if not left.ndim or not right.ndim or left.shape[-1] != columns.shape[-1]:
        shapes = f"{left.shape} and {right.shape}"
        raise ValueError(f"arrays of shapes {shapes} do not fit in a matrix product")
    if left.ndim > 1 and right.ndim > 1:
        left, columns = left[..., :, None, :], columns[..., None, :, :]
    return _folded(np.add, node_of(left), node_of(columns))


def _folded(combine: np.ufunc, *factors: Node) -> Array:
    shape = np.broadcast_shapes(*(factor.shape for factor in factors))
    return Array.of(Node.of(Op.FOLD, factors, shape[:-1], combine))


def _dot(a: Item, b: Item) -> Array:
    if max(_as_array(x).ndim for x in (a, b)) > 2:
        _refuse("np.dot of more than two dimensions")
    return matmul(a, b)


def _reducing(combine: np.ufunc) -> Callable[..., Array]:
    def reduced(a: Item, axis: Axes = None, keepdims: bool = False) -> Array:
        array = _copy(a)
        every_axis = np.arange(array.ndim)
        axes = sorted(every_axis if axis is None else np.atleast_1d(every_axis[np.array(axis)]))
        for k in reversed(axes):
            array = _folded(combine, array.memory.read(np.moveaxis(array.offsets, k, -1)))
        return rearranged(array, lambda x: np.expand_dims(x, axes)) if keepdims else array

    return reduced


_sum = _reducing(np.add)


def _mean(a: Item, axis: Axes = None, keepdims: bool = False) -> Item:
    total = _sum(a, axis, keepdims)
    return total / (_as_array(a).size // total.size)


def _cumsum(a: Item, axis: int | None = None) -> Array:
    result = _copy(a)
    result = result.reshape(-1) if axis is None else result
    along = rearranged(result, lambda places: np.moveaxis(places, axis or 0, 0))
    for k in range(1, len(along)):
        along[k] = along[k - 1] + along[k]
    return result


def _diff(a: Item) -> Item:
    array = _as_array(a)
    return array[..., 1:] - array[..., :-1]


def _diag(a: Item) -> Item:
    array = _as_array(a)
    return where(np.eye(len(array)), array, 0) if array.ndim == 1 else array.diagonal()


def full(shape: int | Sequence[int], value: Item, dtype: type = float) -> Array:
    result = Array.of(graph.known(np.zeros(shape)))
    result[...] = value
    return result


def _like(value: float) -> Callable[..., Array]:
    return lambda a, dtype=float: full(_as_array(a).shape, value)


def _copy(a: Item, dtype: type = float) -> Array:
    return Array.of(node_of(a))


def _clip(a: Item, min: "Item | None" = None, max: "Item | None" = None) -> Item:
    a = a if min is None else elementwise(np.maximum, a, min)
    return a if max is None else elementwise(np.minimum, a, max)


_REARRANGING = (
    *(np.roll, np.flip, np.transpose, np.reshape, np.ravel, np.swapaxes, np.moveaxis),
    *(np.expand_dims, np.squeeze, np.broadcast_to, np.repeat, np.tile, np.take, np.diagonal),
)
FUNCTIONS: dict[Callable | None, Callable[..., Item]] = {
    **{function: _rearranging(function) for function in _REARRANGING},
    **{function: _joining(function) for function in (np.concatenate, np.stack, np.hstack)},
    np.append: lambda a, b: _joined(np.hstack, [rearranged(x, np.ravel) for x in (a, b)]),
    np.where: where,
    np.clip: _clip,
    np.dot: _dot,
    np.outer: lambda a, b: elementwise(np.multiply, *_crossed(a, b)),
    np.sum: _sum,
    np.prod: _reducing(np.multiply),
    np.max: _reducing(np.maximum),
    np.min: _reducing(np.minimum),
    np.mean: _mean,
    np.cumsum: _cumsum,
    np.diff: _diff,
    np.diag: _diag,
    np.zeros_like: _like(0.0),
    np.empty_like: _like(math.nan),
    np.ones_like: _like(1.0),
    np.full_like: lambda a, value: full(_as_array(a).shape, value),
    np.copy: _copy,
    np.array: _copy,
    np.asarray: lambda a, dtype=float: _as_array(a),
    np.shape: lambda a: _as_array(a).shape,
    np.ndim: lambda a: _as_array(a).ndim,
    np.size: lambda a: _as_array(a).size,
}
