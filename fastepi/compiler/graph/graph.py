"""What a rule computes, as a graph of operations on arrays. A number is an array with no axes.

A *rule* is one of a model's functions, such as its step. A *node* is one operation on other nodes,
its operands, and `results` are the nodes that a rule returns. A node is *known* if its numbers are
fixed before the run. An element's *place* is its index in the flattened array, in C order.

Equal expressions are one node. `Node.of` records an operation as it was written, and `applied`
simplifies it: 0 * x is 0, and what is known is computed. Truth is 1.0, and falsehood 0.0.
"""

import enum
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Set
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from ..._types import Ints

Shape: TypeAlias = tuple[int, ...]


class Op(enum.Enum):
    """The operations that are not a function of each element. Each may keep more in `Node.data`."""

    INPUT = enum.auto()  # an argument of the rule; `data` is its name
    TABLE = enum.auto()  # the same, for an array that all runs of a sweep share
    KNOWN = enum.auto()  # a constant; `data` is the array of its numbers
    # Elements picked from the operands. `data[0]` says for each element which operand it comes
    # from, and `data[1]` gives its place there.
    TAKE = enum.auto()
    FOLD = enum.auto()  # `data.reduce` of the operands' product, along the last axis
    SOLVE = enum.auto()  # `np.linalg.solve` of a matrix and columns of right-hand sides
    # A call of code that could not be made into a graph. `data` is the `Leaf` that numba compiles
    # for it. The call is needed only where the first operand is not 0, and takes the others.
    CALL = enum.auto()
    HELD = enum.auto()  # the first operand's value, with no derivative; see `held`


Operation: TypeAlias = Op | Callable
LINEAR = np.add, np.subtract, np.negative, np.positive, np.deg2rad, np.rad2deg
ORDERS = np.less, np.less_equal, np.greater, np.greater_equal
TESTS = (
    *ORDERS,
    np.equal,
    np.not_equal,
    np.logical_and,
    np.logical_or,
    np.logical_xor,
    np.logical_not,
)
_ARGUMENTS = Op.INPUT, Op.TABLE
_nodes: WeakValueDictionary[Hashable, "Node"] = WeakValueDictionary()


class Node:
    """One operation on its operands, `args`. `reads` names the arguments that it can depend on.

    `op` is an `Op`, or a function of each element such as `np.add`.
    """

    def __init__(self, op: Operation, args: tuple["Node", ...], shape: Shape, data: Any) -> None:
        self.op = op
        self.args = args
        self.shape = shape
        self.data = data
        self.size = math.prod(shape)
        self.reads: frozenset[str] = frozenset([data] if op in _ARGUMENTS else [])
        for arg in args[1:] if op is Op.HELD else args:  # a held node reads only its margins
            self.reads = arg.reads if self.reads <= arg.reads else self.reads | arg.reads

    @staticmethod
    def of(
        op: Operation, args: Iterable["Node"] = (), shape: Shape | None = None, data: object = None
    ) -> "Node":
        """Return the node of this operation, not simplified. An equal one that exists is reused.

        Without a `shape`, it has the shape to which the operands broadcast.
        """
        args = tuple(args)
        shape = _common_shape(args) if shape is None else shape
        key = op, args, shape, data.tobytes() if isinstance(data, np.ndarray) else data
        return _nodes.get(key) or _nodes.setdefault(key, Node(op, args, shape, data))

    def is_all(self, value: float) -> bool:
        """Say whether every element is known to have this value."""
        return self.op is Op.KNOWN and bool((self.data == value).all())

    def rearranged(self, rearrange: Callable[[Ints], ArrayLike]) -> "Node":
        """Return the node with its elements moved as `rearrange` moves those of an array.

        `rearrange` is a function such as `np.transpose`. It is given the array of the places.
        """
        places = np.asarray(rearrange(np.arange(self.size).reshape(self.shape)))
        return taken([self], np.zeros_like(places), places)

    def broadcast(self, shape: Shape) -> "Node":
        return self if shape == self.shape else self.rearranged(lambda x: np.broadcast_to(x, shape))

    def __add__(self, other: "Operand") -> "Node":
        return applied(np.add, self, other)

    def __sub__(self, other: "Operand") -> "Node":
        return applied(np.subtract, self, other)

    def __rsub__(self, other: "Operand") -> "Node":
        return applied(np.subtract, other, self)

    def __mul__(self, other: "Operand") -> "Node":
        return applied(np.multiply, self, other)

    def __truediv__(self, other: "Operand") -> "Node":
        return applied(np.divide, self, other)

    def __rtruediv__(self, other: "Operand") -> "Node":
        return applied(np.divide, other, self)

    def __neg__(self) -> "Node":
        return applied(np.negative, self)

    def __lt__(self, other: "Operand") -> "Node":
        return applied(np.less, self, other)

    def __gt__(self, other: "Operand") -> "Node":
        return applied(np.greater, self, other)

    def equals(self, other: "Operand") -> "Node":
        return applied(np.equal, self, other)

    __radd__ = __add__
    __rmul__ = __mul__


Operand: TypeAlias = Node | float


def _common_shape(args: Sequence[Node]) -> Shape:
    shapes = [arg.shape for arg in args]
    try:
        return np.broadcast_shapes(*shapes) if any(shapes) else ()
    except ValueError:
        raise ValueError(f"arrays of shapes {' and '.join(map(str, shapes))} do not fit") from None


def argument(name: str, shape: Shape = ()) -> Node:
    """Return the node of one of a rule's arguments."""
    return Node.of(Op.INPUT, shape=shape, data=name)


def known(values: ArrayLike) -> Node:
    """Return the node of some numbers."""
    array = np.array(values, dtype=float)
    return Node.of(Op.KNOWN, shape=array.shape, data=array)


def zeros(shape: Shape) -> Node:
    return known(np.zeros(shape))


def taken(sources: Sequence[Node], which: Ints, places: Ints) -> Node:
    """Return a node whose elements are picked from those of the `sources`.

    `which` and `places` both have the shape of the result. Its element i is
    `sources[which[i]].flat[places[i]]`.
    """
    if not which.ndim:
        return element(sources[int(which)], int(places))
    parts: dict[Node, int] = {}  # the operands of the result, each with its position among them
    # Its axes are (which or place, element). The loop rewrites it to refer to `parts`.
    origin = np.stack([which, places]).reshape(2, -1).astype(np.int64)
    order = np.argsort(origin[0], kind="stable")
    used, firsts = np.unique(origin[0, order], return_index=True)
    for k, chosen in zip(used, np.split(order, firsts[1:]), strict=False):
        source = sources[k]
        # Take from the source's own sources, unless that would copy more than it holds.
        if source.op is Op.TAKE and (len(source.args) == 1 or len(chosen) <= source.size):
            inner, origin[1, chosen] = source.data.reshape(2, -1)[:, origin[1, chosen]]
            numbers = np.zeros(len(source.args), dtype=np.int64)
            for j in np.unique(inner) if len(numbers) > 1 else [0]:
                numbers[j] = parts.setdefault(source.args[j], len(parts))
            origin[0, chosen] = numbers[inner]
        else:
            origin[0, chosen] = parts.setdefault(source, len(parts))

    shape, first = np.shape(which), next(iter(parts), None)
    if all(part.op is Op.KNOWN for part in parts):
        starts = np.cumsum([0, *(part.size for part in parts)])
        values = np.concatenate([[], *(part.data.ravel() for part in parts)])
        return known(values[starts[origin[0]] + origin[1]].reshape(shape))
    assert first is not None
    if len(parts) == 1 and first.shape == shape and (origin[1] == np.arange(first.size)).all():
        return first  # all of one node, in its own order
    return Node.of(Op.TAKE, parts, shape, origin.reshape(2, *shape))


def part(source: Node, first: int, shape: Shape) -> Node:
    """Return a node of this shape, filled with the elements of `source` from the place `first`."""
    places = first + np.arange(math.prod(shape)).reshape(shape)
    return taken([source], np.zeros_like(places), places) if shape else element(source, int(first))


def joined(nodes: Sequence[Node]) -> Node:
    """Return a node with one axis that holds all the elements of these nodes, one after another."""
    which = np.repeat(np.arange(len(nodes)), [node.size for node in nodes])
    return taken(nodes, which, np.concatenate([np.arange(node.size) for node in nodes]))


def element(source: Node, place: int) -> Node:
    """Return the node of `source.flat[place]`.

    It does what `taken` does, but faster, since a user's loop asks for many thousands.
    """
    if not source.shape:
        return source
    if source.op is Op.TAKE:
        which, place = source.data.reshape(2, -1)[:, place]
        source = source.args[which]
    if source.op is Op.KNOWN:
        return known(source.data.flat[place])
    return (
        Node.of(Op.TAKE, [source], (), np.array([0, place], np.int64)) if source.shape else source
    )


def folded(combine: np.ufunc, *factors: Node) -> Node:
    """Return the node of `combine.reduce(product, axis=-1)`, simplified.

    The product is that of the `factors`, which broadcast. With `np.add` and two, it is a dot
    product.
    """
    shape = _common_shape(factors)
    if combine is np.add and any(factor.is_all(0) for factor in factors):
        return zeros(shape[:-1])
    if shape[-1] and all(factor.op is Op.KNOWN for factor in factors):
        return known(combine.reduce(math.prod(factor.data for factor in factors), axis=-1))
    return Node.of(Op.FOLD, factors, shape[:-1], combine)


def solved(matrix: Node, sides: Node) -> Node:
    """Return the node of x in `matrix @ x = sides`. Each column of `sides` is a right-hand side."""
    return sides if sides.is_all(0) else Node.of(Op.SOLVE, [matrix, sides], sides.shape)


def held(node: Node, *margins: Node) -> Node:
    """Return a node that has the value of `node`, and that derivatives treat as a constant.

    The `margins` are quantities that stay positive for as long as that value holds, such as the
    distances to the two ends of a bin. The new node counts as reading only what they read.
    """
    return Node.of(Op.HELD, [node, *margins], node.shape)


def where(condition: Node, yes: Operand, no: Operand) -> Node:
    return applied(np.where, condition, yes, no)


def applied(function: Callable, *operands: Operand) -> Node:
    """Return the node of `function(*operands)`, element by element, simplified."""
    args = [x if isinstance(x, Node) else known(x) for x in operands]
    simpler = evaluated(function, args) or _simplified(function, *args)
    return simpler.broadcast(_common_shape(args)) if simpler else Node.of(function, args)


def evaluated(function: Callable, args: Sequence[Node]) -> Node | None:
    """Return the known node of a ufunc or `np.where` of known operands, and otherwise None."""
    is_numpys = isinstance(function, np.ufunc) or function is np.where
    if not is_numpys or any(arg.op is not Op.KNOWN for arg in args):
        return None
    with np.errstate(all="ignore"):
        return known(function(*(arg.data for arg in args)))


def _simplified(function: Callable, a: Node, *rest: Node) -> Node | None:
    """Return a simpler node for `function(a, *rest)`, or None if there is none.

    It finds x + 0, 0 * x, x - x and their like. The caller broadcasts the result to the full shape.
    """
    if function is np.where:
        yes, no = rest
        return yes if yes is no or a.is_all(1) else no if a.is_all(0) else None
    if len(rest) != 1:
        return None
    (b,) = rest
    if function is np.subtract and a is b:
        return known(0)
    if function in (np.add, np.subtract) and b.is_all(0):
        return a
    if function in (np.multiply, np.divide, np.logical_and) and a.is_all(0):
        return a
    if function in (np.multiply, np.logical_and) and b.is_all(0):
        return b
    if function in (np.multiply, np.divide, np.power) and b.is_all(1):
        return a
    if (function is np.add and a.is_all(0)) or (function is np.multiply and a.is_all(1)):
        return b
    if function is np.power and (a.is_all(1) or b.is_all(0)):
        return known(1)
    return None


def rebuilt(node: Node, args: Sequence[Node]) -> Node:
    """Return the operation of `node` on the operands `args` in place of its own, simplified."""
    if node.op is Op.TAKE:
        return taken(args, *node.data)
    if node.op is Op.FOLD:
        return folded(node.data, *args)
    if node.op is Op.SOLVE:
        return solved(*args)
    if node.op is Op.HELD and args[0].op is Op.KNOWN:
        return args[0]
    if isinstance(node.op, Op):
        return Node.of(node.op, args, node.shape, node.data)
    return applied(node.op, *args) if args else node


def with_operands(node: Node, args: Sequence[Node]) -> Node:
    """Return the operation of `node` on the operands `args`, with no arithmetic simplified."""
    if node.op is Op.TAKE:
        return taken(args, *node.data)
    return Node.of(node.op, args, node.shape, node.data)


def in_sequence(
    results: Iterable[Node], operands: Callable[[Node], Sequence[Node]] = lambda node: node.args
) -> Iterator[Node]:
    """Yield the results and all the nodes that they need, once each, and each after its operands.

    `operands(node)` gives the operands that are followed, which by default are all of them.
    """
    seen: set[Node] = set()
    waiting = [(node, False) for node in reversed(list(results))]
    while waiting:
        node, is_ready = waiting.pop()  # it is ready once its operands have been yielded
        if is_ready:
            yield node
        elif node not in seen:
            seen.add(node)
            waiting += [(node, True), *((arg, False) for arg in reversed(operands(node)))]


def substituted(
    results: Sequence[Node],
    changes: Mapping[Node, Node],
    rebuild: Callable[[Node, list[Node]], Node] = rebuilt,
) -> list[Node]:
    """Return the results with each node that is a key of `changes` replaced by its value there.

    Every other node is made again by `rebuild(node, new_operands)`, which by default simplifies.
    """
    new: dict[Node, Node] = {}
    for node in in_sequence(results):
        new[node] = changes.get(node) or rebuild(node, [new[arg] for arg in node.args])
    return [new[node] for node in results]


def either_way(results: Sequence[Node], test: Node) -> list[list[Node]]:
    """Return two lists: the results with the node `test` set to true, and with it set to false."""
    sides = (known(np.full(test.shape, side)) for side in (1, 0))
    return [substituted(results, {test: side}) for side in sides]


def arguments(results: Iterable[Node]) -> list[Node]:
    """Return the nodes of the arguments that computing the results takes."""
    return [node for node in in_sequence(results) if node.op in _ARGUMENTS]


def reads(results: Iterable[Node]) -> frozenset[str]:
    """Return the names of the arguments on which any of the results can depend."""
    return frozenset().union(*(node.reads for node in results))


def is_affine(results: Sequence[Node], variables: Set[str]) -> bool:
    """Say whether every result is a constant plus constant multiples of the `variables`.

    Those are names of arguments, and all other arguments count as constants. A result with a kink,
    such as abs(x), is not affine.
    """
    affine: dict[Node, bool] = {}
    for node in in_sequence(results):
        varying = [not variables.isdisjoint(arg.reads) for arg in node.args]
        if node.op is np.multiply or (node.op is Op.FOLD and node.data is np.add):
            keeps_it_so = sum(varying) < 2
        elif node.op in (np.divide, np.where, Op.SOLVE):
            # The divisor, the condition or the matrix must be constant.
            keeps_it_so = not varying[1 if node.op is np.divide else 0]
        else:
            keeps_it_so = node.op in (Op.INPUT, Op.TAKE, *LINEAR)
        is_constant = variables.isdisjoint(node.reads)
        affine[node] = is_constant or (keeps_it_so and all(affine[arg] for arg in node.args))
    return all(affine[node] for node in results)


def magnitude(results: Sequence[Node]) -> list[Node]:
    """Return the size that each result would have if none of its terms cancelled.

    For a - b that is abs(a) + abs(b). A result's rounding error is in proportion to this size.
    """
    sizes: dict[Node, Node] = {}
    for node in in_sequence(results):
        of_args = [sizes[arg] for arg in node.args]
        if node.op in (np.add, np.subtract):
            sizes[node] = of_args[0] + of_args[1]
        elif node.op in (np.multiply, Op.TAKE) or (node.op is Op.FOLD and node.data is np.add):
            sizes[node] = rebuilt(node, of_args)
        elif node.op is np.where:
            sizes[node] = where(node.args[0], *of_args[1:])
        elif node.op is np.divide:
            sizes[node] = of_args[0] / applied(np.absolute, node.args[1])
        else:
            sizes[node] = (
                of_args[0] if node.op in (np.negative, np.positive) else applied(np.absolute, node)
            )
    return [sizes[node] for node in results]
