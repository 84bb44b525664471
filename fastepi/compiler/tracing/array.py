"""What a model is given in place of a number or an array: using it builds the graph."""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike

from ..._types import Ints
from .. import graph
from ..graph import Node, Op
from . import dtypes

Item: TypeAlias = "Array | ArrayLike | Sequence[Item]"
Function = TypeVar("Function", bound=Callable)

# Where the code that is being traced runs, if that is within an `if` on an unknown value.
CONDITION: ContextVar[Node | None] = ContextVar("condition", default=None)

# What stands for each of NumPy's functions, and under its name for each method of a ufunc. Under
# "ufunc" is the call of one, under "numbers" an operator between Python's numbers, and under "get"
# and "set" an index that is not known.
FUNCTIONS: dict[Callable | str, Callable[..., Any]] = {}


class Unknown(TypeError):
    """Python has asked for a value that only the run will know. The interpreter may get past it."""


def implements(*functions: Callable | str) -> Callable[[Function], Function]:
    def listed(implementation: Function) -> Function:
        FUNCTIONS.update(dict.fromkeys(functions, implementation))
        return implementation

    return listed


class Memory:
    """The elements that an array shares with its views: each is at some place in some node."""

    def __init__(self, node: Node, is_writable: bool = True) -> None:
        self.nodes = [node]
        self.which = np.zeros(node.size, dtype=np.int64)
        self.places = np.arange(node.size)
        self.is_writable = is_writable

    def read(self, offsets: Ints) -> Node:
        return graph.taken(self.nodes, self.which[offsets], self.places[offsets])

    def write(self, offsets: Ints, node: Node, condition: Node | None) -> None:
        if not self.is_writable:
            raise TypeError("a parameter cannot be changed; assign to a .copy() of it")
        if condition:
            node = graph.where(condition, node, self.read(offsets))
        self.places[offsets] = np.arange(node.size).reshape(node.shape)
        self.which[offsets] = len(self.nodes)
        self.nodes.append(node)


class Either(Memory):
    """That of a variable which names one of several arrays, as an `if` or an index has decided.

    Each comes with its condition, and just one of those holds.
    """

    def __init__(self, choices: Sequence[tuple[Node, "Array"]]) -> None:
        self.choices = choices

    def read(self, offsets: Ints) -> Node:
        *others, (_, chosen) = [
            (holds, x.memory.read(x.offsets.ravel()[offsets])) for holds, x in self.choices
        ]
        for holds, node in others:
            chosen = graph.where(holds, node, chosen)
        return chosen

    def write(self, offsets: Ints, node: Node, condition: Node | None) -> None:
        for holds, array in self.choices:
            within = graph.applied(np.logical_and, condition or 1, holds)
            array.memory.write(np.asarray(array.offsets.ravel()[offsets]), node, within)

    def array(self) -> "Array":
        _, first = self.choices[0]
        return Array(self, np.arange(first.size).reshape(first.shape), first.dtype)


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
        offsets = np.arange(node.size).reshape(node.shape)
        return Array(Memory(node, is_writable), offsets, np.dtype(dtype))

    def as_python(self) -> "Array":
        if self.is_python or self.ndim:
            return self
        number = Array.of(node_of(self), self.dtype)
        number.is_python = True
        return number

    def __len__(self) -> int:
        return len(self.offsets)

    def __iter__(self) -> Iterator["Array"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Any) -> "Array":
        index = settled(index)
        if is_traced(index):
            return FUNCTIONS["get"](self, index)
        return rearranged(self, lambda places: places[index])

    def __setitem__(self, index: Any, value: Item) -> None:
        index = settled(index)
        if is_traced(index):
            return FUNCTIONS["set"](self, index, value)
        offsets, node = np.asarray(self.offsets[index]), node_of(as_array(value).astype(self.dtype))
        self.memory.write(offsets, node, CONDITION.get())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Item, **options: Any) -> Any:
        return FUNCTIONS["ufunc"](ufunc, method, *args, **options)

    def __array_function__(self, function: Callable, _: tuple, args: tuple, options: dict) -> Any:
        if function in FUNCTIONS:
            return FUNCTIONS[function](*args, **options)
        args, options = settled(args), {name: settled(x) for name, x in options.items()}
        if is_traced([*args, *options.values()]):
            refuse(f"{function.__module__.replace('numpy', 'np')}.{function.__name__}")
        return function(*args, **options)

    def __getattr__(self, name: str) -> Any:
        """A method is NumPy's function of the same name, unless it would work in place."""
        if name.startswith("_"):
            raise AttributeError(name)
        function = getattr(np, name, None)
        if name != "resize" and callable(function) and function in FUNCTIONS:

            def method(*args: Any, **options: Any) -> Any:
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
        return rearranged(self, lambda places: places.reshape(*shape, **options))

    def flatten(self, order: Any = "C") -> "Array":
        return self.ravel(order).copy()

    def astype(self, dtype: DTypeLike, copy: bool = True) -> "Array":
        if self.dtype == dtype and not (copy and self.ndim):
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
        """A copy that cannot be changed, since a change would be lost."""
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


def _operator(name: str, ufunc: np.ufunc, is_reflected: bool) -> Callable:
    """Between Python's own numbers it has Python's rules, and otherwise NumPy's."""
    numpys = getattr(NDArrayOperatorsMixin, name)

    def operate(*operands: Any) -> Any:
        if not all(getattr(x, "is_python", type(x) in (bool, int, float)) for x in operands):
            return numpys(*operands)
        return FUNCTIONS["numbers"](ufunc, *(operands[::-1] if is_reflected else operands))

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
            setattr(Array, _form, _operator(_form, _ufunc, _form == f"__r{_name}__"))


class _Flat(Array):
    """Assigning to it changes the array, but a slice of it is a copy."""

    def __getitem__(self, index: Any) -> Array:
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
    raise TypeError(_unsupported(operation))


def leaves(item: Any) -> Iterator[Any]:
    """Of nested lists and tuples."""
    if isinstance(item, list | tuple):
        yield from (leaf for part in item for leaf in leaves(part))
    else:
        yield item


def with_leaves(change: Callable[[Any], Any], item: Any) -> Any:
    if not isinstance(item, list | tuple):
        return change(item)
    parts = [with_leaves(change, part) for part in item]
    return parts if isinstance(item, list) else tuple(parts)


def is_traced(item: Any) -> bool:
    """Whether it is, or holds, a stand-in."""
    return any(isinstance(leaf, Array) for leaf in leaves(item))


def settled(item: Any) -> Any:
    """With NumPy's own arrays in place of the stand-ins whose values are known."""

    def values(x: Any) -> Any:
        is_known = type(x) is Array and node_of(x).op is Op.KNOWN
        return x._values("")[()] if is_known else x

    return with_leaves(values, item) if is_traced(item) else item


def node_of(item: Item) -> Node:
    array = as_array(item)
    return array.memory.read(array.offsets)


def as_array(item: Item) -> Array:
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
        graph.known(values), dtypes.INT if values.dtype == object else values.dtype, False
    )
    array.is_python = type(item) in (bool, int, float)
    return array


def common_dtype(arrays: Sequence[Array]) -> np.dtype:
    """Python's own numbers adapt to the others."""
    return np.result_type(*(x.dtype.type(0).item() if x.is_python else x.dtype for x in arrays))


def rearranged(item: Item, rearrange: Callable[[Ints], Any]) -> Any:
    """NumPy rearranges the elements' places. Where its result is a view, so is this one."""
    array = as_array(item)

    def at(places: ArrayLike) -> Array:
        offsets = np.asarray(places)
        if offsets.ndim and np.may_share_memory(offsets, array.offsets):
            return Array(array.memory, offsets, array.dtype)
        return Array.of(array.memory.read(offsets), array.dtype)

    return with_leaves(at, rearrange(array.offsets))
