"""What a model is given in place of a number or an array: using it builds the graph.

To *trace* a function is to run it on such *stand-ins*, of the class `Array`. Each operation adds a
`Node` to the graph. A value is *known* if its numbers are fixed before the run, as those of a state
or a parameter are not. A stand-in's elements are in a `Memory`, which its views share, and its
`offsets`, or *places*, are an integer array of its own shape that says where each is there.

After `x = 1 if c else 0.5`, the dtype of x depends on c. Such a value is held in the wider dtype,
here float. Its `memory.narrower` has the other `dtype`, and the condition under which that `holds`.
For every other value it is None.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Literal, NoReturn, TypeAlias, TypeVar, Union

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike

from ..._types import Ints
from ..graph import graph
from ..graph.graph import Node, Op
from . import dtypes
from .memory import Either, Memory, Narrower

Item: TypeAlias = Union["Array", ArrayLike, Sequence["Item"]]
Out: TypeAlias = "Array | np.ndarray | tuple | None"  # what a function takes as out=
Order: TypeAlias = Literal["C", "F"]
Function = TypeVar("Function", bound=Callable)

# The condition under which the code that is being traced runs, or None if it always does.
CONDITION: ContextVar[Node | None] = ContextVar("condition", default=None)

# What stands for each of NumPy's functions, and under its name for each method of a ufunc. Under
# "ufunc" is the call of one, under "numbers" an operator between Python's numbers, and under "get"
# and "set" an index that is not known.
FUNCTIONS: dict[Callable | str, Callable[..., Any]] = {}

_FIRST = np.zeros((), dtype=np.int64)
_ARITHMETIC = np.add, np.subtract, np.multiply, np.divide


class Unknown(TypeError):
    """Python has asked for a value that only the run will know. The interpreter may get past it."""

    def __init__(self, *words: object) -> None:
        super().__init__(*words)
        UNKNOWNS.get([]).append(self)


UNKNOWNS: ContextVar[list[Unknown]] = ContextVar("unknowns")  # all that a run has raised


class Unreadable(TypeError):
    """This code cannot be turned into a graph."""


@contextmanager
def within(condition: Node | None) -> Iterator[None]:
    """Trace the code within `with` as running only where `condition` holds. None means always."""
    token = CONDITION.set(condition)
    try:
        yield
    finally:
        CONDITION.reset(token)


def implements(*functions: Callable | str) -> Callable[[Function], Function]:
    """Return a decorator that lists a function as the stand-in for these of NumPy's."""

    def listed(implementation: Function) -> Function:
        FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return listed


class Array(NDArrayOperatorsMixin):
    """An array, or with no dimensions a number, whose values are not known yet.

    One that `is_python` stands for one of Python's own numbers, for which True + True is 2.
    """

    def __init__(self, memory: Memory, offsets: Ints, dtype: np.dtype) -> None:
        self.memory = memory
        self.offsets = offsets
        self.dtype = dtype
        self.ndim = offsets.ndim
        self.size = offsets.size
        self.is_python = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offsets.shape

    @staticmethod
    def of(node: Node, dtype: DTypeLike = float, is_writable: bool = True) -> "Array":
        """Return a new array whose elements are those of `node`."""
        offsets = np.arange(node.size).reshape(node.shape) if node.shape else _FIRST
        return Array(Memory(node, is_writable), offsets, np.dtype(dtype))

    @staticmethod
    def either(choices: Sequence[tuple[Node, "Array"]]) -> "Array":
        """Return an array that is, at run time, whichever of several has a true condition.

        `choices` are pairs of a condition and an array, all of one shape. Just one condition holds.
        Writing to the result writes to that array.
        """
        _, first = choices[0]
        return Array(
            Either([(holds, x.memory, x.offsets.ravel()) for holds, x in choices]),
            np.arange(first.size).reshape(first.shape),
            first.dtype,
        )

    @property
    def narrowest(self) -> np.dtype:
        """Its dtype, or if that depends on an `if`, the narrowest it can be: bool, int, float."""
        return self.memory.narrower.dtype if self.memory.narrower else self.dtype

    def as_python(self) -> "Array":
        """Return a single number marked as a Python number, not NumPy's, and an array as it is."""
        if self.is_python or self.ndim:
            return self
        number = Array.of(node_of(self), self.dtype)
        number.is_python = True
        number.memory.narrower = self.memory.narrower
        return number

    def __len__(self) -> int:
        return len(self.offsets)

    def __iter__(self) -> Iterator["Array"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Any) -> "Array":
        # Plain integers take a short way, since a user's loop has many thousands.
        if type(index) is int or (type(index) is tuple and {*map(type, index)} == {int}):
            return self.at_places(self.offsets[index])
        index = settled(index)
        if is_traced(index):
            return FUNCTIONS["get"](self, index)
        return rearranged(self, lambda places: places[index])

    def __setitem__(self, index: Any, value: Item) -> None:
        index = settled(index)
        if is_traced(index):
            return FUNCTIONS["set"](self, index, value)
        value = as_array(value)
        node = node_of(value.astype(self.dtype, copy=False))
        if narrower := self.memory.narrower:  # where the array has that dtype, cast to it instead
            node = graph.where(narrower.holds, node_of(value.astype(narrower.dtype)), node)
        self.memory.write(np.asarray(self.offsets[index]), node, CONDITION.get())

    def at_places(self, places: ArrayLike) -> "Array":
        """Return the elements at `places`, which come from indexing or rearranging `self.offsets`.

        If `places` is a view of those offsets, the result is a view of this array, and else a copy.
        """
        offsets = np.asarray(places)
        if offsets.ndim and np.may_share_memory(offsets, self.offsets):
            return Array(self.memory, offsets, self.dtype)
        copy = Array.of(self.memory.read(offsets), self.dtype)
        copy.memory.narrower = self.memory.narrower
        return copy

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Item, **options: Item) -> Item:
        """Return the traced result of a ufunc. NumPy calls this if an operand is a stand-in."""
        result = FUNCTIONS["ufunc"](ufunc, method, *args, **options)
        return with_narrower(result, getattr(ufunc, method), args, options)

    def __array_function__(self, function: Callable, _: tuple, args: tuple, options: dict) -> Item:
        """Return the traced result of a NumPy function. NumPy calls this if it gets a stand-in.

        A function that is not in `FUNCTIONS` is run by NumPy if all its arguments are known, and is
        refused otherwise.
        """
        if function in FUNCTIONS:
            return with_narrower(FUNCTIONS[function](*args, **options), function, args, options)
        args, options = settled(args), {name: settled(x) for name, x in options.items()}
        if is_traced([*args, *options.values()]):
            refuse(f"{function.__module__.replace('numpy', 'np')}.{function.__name__}")
        return function(*args, **options)

    def __getattr__(self, name: str) -> Any:
        """Return a method such as `x.sum`, which calls the stand-in for `np.sum` on this array.

        Any other attribute is that of the NumPy array of its values, which must then be known. That
        goes for `resize` too, since the method works in place and the function does not.
        """
        if name.startswith("_"):
            raise AttributeError(name)
        function = getattr(np, name, None)
        if name != "resize" and callable(function) and function in FUNCTIONS:

            def method(*args: Item, **options: Item) -> Item:
                return self.__array_function__(function, (), (self, *args), options)

            return method
        if is_traced(values := settled(self)):
            raise AttributeError(_unsupported(f".{name}"))
        return getattr(values, name)

    # The methods that differ from NumPy's functions.

    @property
    def T(self) -> "Array":
        return rearranged(self, np.transpose)

    @property
    def flat(self) -> "Array":
        return _Flat(self.memory, self.offsets.ravel(), self.dtype)

    def transpose(self, *axes: Any) -> "Array":
        return rearranged(self, lambda places: places.transpose(*axes))

    def reshape(self, *shape: Any, **options: Any) -> "Array":
        return reshaped(self, lambda places: places.reshape(*shape, **options))

    def copy(self, order: Order = "C") -> "Array":
        return rearranged(self, lambda places: places.copy(order))

    def flatten(self, order: Order = "C") -> "Array":
        return rearranged(self, lambda places: places.flatten(order))

    def astype(self, dtype: DTypeLike, copy: bool = True) -> "Array":
        if self.dtype == dtype and not (copy and self.ndim) and self.memory.narrower is None:
            return self
        return Array.of(dtypes.cast(node_of(self), self.dtype, np.dtype(dtype)), dtype)

    def fill(self, value: Item) -> None:
        self[...] = value

    def item(self, *index: int) -> "Array":
        return rearranged(self, lambda places: places.item(*index)).as_python()

    def tolist(self) -> "Array | list":
        return [x.tolist() for x in self] if self.ndim else self.item()

    # What only a known value can give.

    def _values(self, complaint: str) -> np.ndarray:
        """Return its values as a read-only array, or raise `Unknown(complaint)` if unknown."""
        node = node_of(self)
        if node.op is not Op.KNOWN:
            raise Unknown(complaint)
        values = node.data.astype(self.dtype)
        values.flags.writeable = False
        return values

    def __bool__(self) -> bool:
        return bool(self._values("this condition is not known until the run; use np.where"))

    def __float__(self) -> float:
        return float(self._values(_NOT_PLAIN))

    def __int__(self) -> int:
        return int(self._values(_NOT_PLAIN))

    def __round__(self, digits: int | None = None) -> "Array":
        rounded = FUNCTIONS[np.round](self, digits or 0)
        return rounded if digits is not None else rounded.astype(int).as_python()

    def __index__(self) -> int:
        return self._values(
            "a length or a slice cannot depend on a state or a parameter"
        ).__index__()

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._values(_NOT_PLAIN), dtype, copy=copy)


def _is_float(x: object) -> bool:
    """Say whether `x` is a Python float, or a stand-in for one number that is always a float."""
    if type(x) is not Array:
        return type(x) is float
    return not x.ndim and x.dtype == dtypes.FLOAT and x.memory.narrower is None


def _operator(name: str, ufunc: np.ufunc, is_reflected: bool) -> Callable:
    """Return the method of `Array` that has this name, such as "__add__", and applies `ufunc`.

    It follows Python's rules if all operands are Python numbers, and otherwise NumPy's. One that
    `is_reflected`, such as "__radd__", swaps its operands.
    """
    numpys = getattr(NDArrayOperatorsMixin, name)

    def operate(*operands: Item) -> Array:
        are_python = all(getattr(x, "is_python", type(x) in (bool, int, float)) for x in operands)
        in_order = operands[::-1] if is_reflected else operands
        if ufunc in _ARITHMETIC and all(map(_is_float, operands)):  # most of a long loop's work
            result = Array.of(dtypes.as_written(ufunc, *map(node_of, in_order)))
            result.is_python = are_python
            return result
        return FUNCTIONS["numbers"](ufunc, *in_order) if are_python else numpys(*operands)

    return operate


_OPERATORS = {
    **dict(add=np.add, sub=np.subtract, mul=np.multiply, truediv=np.divide, pow=np.power),
    **dict(floordiv=np.floor_divide, mod=np.remainder, lshift=np.left_shift, rshift=np.right_shift),
    **dict(lt=np.less, le=np.less_equal, gt=np.greater, ge=np.greater_equal),
    **dict(eq=np.equal, ne=np.not_equal, neg=np.negative, pos=np.positive, abs=np.absolute),
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "invert": np.invert},
}
for _name, _ufunc in _OPERATORS.items():
    for _form in f"__{_name}__", f"__i{_name}__", f"__r{_name}__":
        if _form in vars(NDArrayOperatorsMixin):
            setattr(Array, _form, _operator(_form, _ufunc, is_reflected=_form == f"__r{_name}__"))


class _Flat(Array):
    """An array's `flat`. Assigning to it changes the array, but a slice of it is a copy."""

    def __getitem__(self, index: object) -> Array:
        part = super().__getitem__(index)
        return part.copy() if type(part) is Array else part


_NOT_PLAIN = (
    "a state or a parameter is no plain number here; give it only to the functions of NumPy and "
    "math, and store it only in an array that the function has made"
)


def _unsupported(operation: str) -> str:
    return (
        f"{operation} is not supported for states and parameters; write it with arithmetic, "
        "indexing, sums and np.where"
    )


def refuse(operation: str) -> NoReturn:
    """Raise the error for an operation that has no stand-in."""
    raise TypeError(_unsupported(operation))


def leaves(item: object) -> Iterator[Any]:
    """Yield each item in nested lists and tuples. Anything else is yielded as it is."""
    if isinstance(item, list | tuple):
        yield from (leaf for part in item for leaf in leaves(part))
    else:
        yield item


def with_leaves(change: Callable[[Any], object], item: object) -> Any:
    """Return the same nested lists and tuples, with each item x in them replaced by `change(x)`.

    For an `item` that is no list or tuple, that is `change(item)`.
    """
    if not isinstance(item, list | tuple):
        return change(item)
    parts = [with_leaves(change, part) for part in item]
    return parts if isinstance(item, list) else tuple(parts)


def is_traced(item: object) -> bool:
    """Say whether `item` is a stand-in, or nested lists and tuples that hold one."""
    return any(isinstance(leaf, Array) for leaf in leaves(item))


def settled(item: object) -> Any:
    """Return `item` with NumPy's own arrays in place of the stand-ins whose values are known."""

    def values(x: Any) -> object:
        is_known = type(x) is Array and node_of(x).op is Op.KNOWN
        return x._values(complaint="")[()] if is_known else x  # [()] makes a scalar of a 0-d array

    return with_leaves(values, item) if is_traced(item) else item


def node_of(item: Item) -> Node:
    """Return the node that holds the values of `item` now."""
    array = as_array(item)
    return array.memory.read(array.offsets)


def as_array(item: Item) -> Array:
    """Return a number, an array or a list of them as a stand-in. A constant's is read-only."""
    if isinstance(item, Array):
        return item
    if is_traced(item):
        return FUNCTIONS[np.array](item)
    values = np.asarray(item)
    if values.dtype.kind not in "biuf" and not isinstance(item, int):
        raise TypeError(f"{item!r:.60} is not a number or an array of numbers")
    if np.ma.is_masked(item):
        refuse("a masked array")
    array = Array.of(
        graph.known(values), dtypes.WIDEST.get(values.dtype.kind, dtypes.INT), is_writable=False
    )
    array.is_python = type(item) in (bool, int, float)
    return array


def common_dtype(arrays: Sequence[Array]) -> np.dtype:
    """Return the dtype that NumPy gives some arrays together.

    A Python number takes part as a Python zero, since NumPy lets those adapt to the other dtypes.
    """
    return np.result_type(*(x.dtype.type(0).item() if x.is_python else x.dtype for x in arrays))


def rearranged(item: Item, rearrange: Callable[[Ints], ArrayLike]) -> Any:
    """Return `rearrange(item)`, for a NumPy function that only moves elements, such as `np.flip`.

    The function is run on the array's offsets. Where it gives a view, so does this, and where it
    gives a list of arrays, this gives a list of stand-ins.
    """
    array = as_array(item)
    return with_leaves(array.at_places, rearrange(array.offsets))


def reshaped(item: Item, reshape: Callable[[Ints], Ints]) -> Array:
    """Return `reshape(item)`, for a NumPy function such as `np.ravel`, which is run on the offsets.

    For an array of several axes, NumPy gives a view or a copy as the order in memory allows, and
    stand-ins do not follow that order. So the result is a copy, and the two memories are marked as
    `twins`: once either has been changed, reading the other raises.
    """
    array = as_array(item)
    if array.ndim < 2:
        return rearranged(array, reshape)
    copy = rearranged(array, lambda places: reshape(places).copy())
    copy.memory.twins, array.memory.twins = (
        (array.memory, *array.memory.twins),
        (copy.memory, *array.memory.twins),
    )
    return copy


def with_narrower(result: Item, function: Callable, args: Sequence, options: dict) -> Item:
    """Return `result`, with its `narrower` dtype noted if any operand has such a dtype.

    `result` is the traced value of `function(*args, **options)`. To find its other dtype, NumPy's
    `function` is run on arrays of ones that have the operands' narrowest dtypes. If that makes a
    sum of truth values, whose value would differ too, it raises `Unreadable`.
    """
    memories = [x.memory for x in leaves([args, [*options.values()]]) if type(x) is Array]
    if (
        type(result) is not Array
        or result.memory in memories
        or not any(x.narrower for x in memories)
    ):
        return result

    def ones(x: Any) -> Item:
        """Return ones in the shape and narrowest dtype of a stand-in, or a constant's own value."""
        if type(x := settled(x)) is not Array:
            return np.copy(x) if type(x) is np.ndarray else x
        example = np.ones_like(x.offsets, x.narrowest)[()]
        return example.item() if x.is_python else example

    named = {name: with_leaves(ones, x) for name, x in options.items()}
    with suppress(TypeError, ValueError, IndexError):  # a matrix of ones has no inverse
        dtype = np.asarray(function(*with_leaves(ones, args), **named)).dtype
        result.memory.narrower = None if dtype == result.dtype else Narrower.of_all(dtype, memories)
    is_logical = function in (np.add.__call__, np.dot, np.matmul.__call__)  # True + True is True
    if is_logical and result.memory.narrower and result.narrowest.kind == "b":
        raise Unreadable(
            "here it matters that this is a truth value in one arm of an `if` and not in the "
            "other; give it one type in both, as with 1.0 for True"
        )
    return result
