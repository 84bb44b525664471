"""Find where a model's equations switch: at each comparison, rounding, remainder and kink.

During a step every switch keeps the value that it had at the start, so the equations are smooth.
Each has *roots*, which are quantities that stay positive for as long as that value holds. A step
ends where the first of them turns negative (Hairer, Nørsett and Wanner 1993, section II.6).

A `Node` is an array-valued expression: an operation `op` on the operands `args`, in which true is 1
and false is 0. `results` are the nodes that a model computes. `graph.held(x, *margins)`, whose
operation is `Op.HELD`, is x without a derivative. It keeps its value for as long as its margins
stay positive. `Op.TAKE` picks elements of its operands, `Op.FOLD` reduces their product along the
last axis with the ufunc in `data`, and `Op.CALL` calls code that could not be read into a graph.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import permutations
from operator import itemgetter

import numpy as np

from ..compiler.graph import graph
from ..compiler.graph.graph import Node, Op, applied, where
from ..compiler.lower.ufuncs import AS_IN_PYTHON
from .control import MARGIN

# Arguments: all the states, the time, the present pieces of stops.py, and the widths of ramps.py.
X, TIME, PIECES, WIDTHS = "@x", "@t", "@pieces", "@widths"
LOGICAL = np.logical_and, np.logical_or, np.logical_xor, np.logical_not
_TOWARDS_A_POLE = 0.75  # of the way that a step may go, so that its series converges
_FEW_FACTORS = 4  # a whole power up to this is too blunt to hide a peak

# For a rounding with the value m, the least and the greatest number that give m.
_STAIRS: dict[Callable, Callable[[Node], tuple[Node, Node]]] = {
    np.floor: lambda m: (m, m + 1),
    np.ceil: lambda m: (m - 1, m),
    np.rint: lambda m: (m - 0.5, m + 0.5),
    np.trunc: lambda m: (m - (m < 1), m + (m > -1)),
}
_STEPWISE = {*graph.TESTS, *_STAIRS, np.sign, np.heaviside, np.isnan, np.isinf, np.isfinite}
_CORNERED = np.arcsin, np.arccos, np.arccosh  # their series goes straight on where x turns at 1
_SATURATING = np.exp, np.exp2, np.expm1, np.sinh, np.cosh, np.tanh, np.arctan, math.erf, math.erfc


def is_frozen(node: Node) -> bool:
    """Say whether a node keeps its value during a step, whatever its operands do."""
    comes_from_a_call = node.op is Op.HELD and any(x.op is Op.CALL for x in node.args[0].args)
    return node.op in _STEPWISE or (node.op is Op.HELD and not comes_from_a_call)


class Degrees(dict[Node, float]):
    """Each node's degree as a polynomial in the time of one step.

    It is 0 for a node that is constant during the step, and inf for one that is no polynomial.
    """

    def __init__(self, results: Sequence[Node]) -> None:
        for node in graph.in_sequence(results):  # in order, so that no recursion goes deep
            self.__missing__(node)

    def __missing__(self, node: Node) -> float:
        """Work out a node's degree from those of its operands, store it, and return it."""
        of_args = [0] if is_frozen(node) else [self[arg] for arg in node.args]
        if node.op is Op.INPUT:
            degree = {X: math.inf, TIME: 1}.get(node.data, 0)
        elif node.op is np.multiply or (node.op is Op.FOLD and node.data is np.add):
            degree = sum(of_args)
        elif node.op is np.where or (node.op is np.divide and not of_args[1]):
            # The slice leaves out the condition of a `where`, which is its first operand.
            degree = max(of_args[node.op is np.where :])
        elif node.op in (Op.TAKE, *graph.LINEAR):
            degree = max(of_args)
        else:
            degree = math.inf if any(of_args) else 0
        return self.setdefault(node, degree)


def followed(results: Sequence[Node]) -> Iterator[Node]:
    """Yield the nodes whose switches count, each after its operands.

    The first operand of a frozen `Op.HELD` node is skipped, since only its margins can end a step.
    """
    return graph.in_sequence(results, lambda x: x.args[x.op is Op.HELD and is_frozen(x) :])


def _size(x: Node) -> Node:
    """Return abs(x) as a choice, so that its kink at 0 is a switch."""
    return where(x < 0, -x, x)


def _extreme(extreme: Callable, a: Node, b: Node, as_in_python: bool = False) -> Node:
    """Return `extreme(a, b)` as a choice, for NumPy's maximum, minimum, fmax or fmin.

    NaN is treated as that function treats it. With `as_in_python`, the result is `a` if either
    operand is NaN, as it is for the built-in max and min.
    """
    wins = b > a if extreme in (np.maximum, np.fmax) else b < a
    if extreme in (np.fmax, np.fmin):
        return where(applied(np.isnan, a), b, where(wins, b, a))
    return where(wins, b, a if as_in_python else where(applied(np.isnan, b), b, a))


def _logistic(top: Node, bottom: Node) -> Node | None:
    """Return top / (a + b * exp(x)) so that it cannot overflow, or None for another `bottom`."""
    if bottom.op is not np.add:
        return None
    for a, term in permutations(bottom.args):
        factors = term.args if term.op is np.multiply else (graph.known(1), term)
        for b, growth in permutations(factors):
            if growth.op is np.exp:
                (x,) = growth.args
                small = graph.rebuilt(growth, [-_size(x)])  # exp(-abs(x))
                return where(x < 0, top, top * small) / where(x < 0, a + b * small, a * small + b)
    return None


def _power(base: Node, exponent: Node, exponent_varies: bool = False) -> Node:
    """Return base ** exponent in a form that has a Taylor series.

    An exponent that varies during a step gives exp(exponent * log(base)). A small whole one gives a
    product. Any other gives a power that switches where the base reaches 0.
    """
    if exponent_varies:
        return applied(np.exp, exponent * applied(np.log, base))
    n = float(exponent.data) if exponent.op is Op.KNOWN and not exponent.shape else math.nan
    if abs(n) in range(_FEW_FACTORS + 1):
        product = math.prod([base] * int(abs(n)), start=graph.known(np.ones(base.shape)))
        return 1 / product if n < 0 else product
    # A base that a step has taken below 0 by no more than rounding is 0.
    rounding = 2**6 * MARGIN * graph.held(graph.magnitude([base])[0])
    power = applied(np.power, base, exponent)
    return where(base > 0, power, where(base < -rounding, power, applied(np.power, 0, exponent)))


_STEPS: dict[Callable, Callable[..., Node]] = {
    np.sign: lambda x: where(x > 0, 1, where(x.equals(0), 0, -1)),
    np.heaviside: lambda x, at_0: where(x > 0, 1, where(x.equals(0), at_0, 0)),
    np.copysign: lambda x, sign: where(graph.known(0) > sign, -1, 1) * _size(x),
    # Each arm is smooth well beyond its own half of the plane.
    np.arctan2: lambda y, x: where(
        graph.known(0) > x,
        where(graph.known(0) > y, -np.pi, np.pi) + applied(np.arctan2, -y, -x),
        applied(np.arctan2, y, x),
    ),
}


def _floor(x: Node) -> Node:
    """Return the floor by a comparison with the nearest whole number, which a ramp can follow."""
    nearest = applied(np.rint, x)
    return where(nearest > x, nearest - 1, nearest)


def _greater(a: Node, b: Node) -> Node:
    """Return a > b without a max or a min, whose flat part would leave a ramp no slope."""
    if a.op in (np.maximum, np.minimum):
        join = np.logical_or if a.op is np.maximum else np.logical_and
        return applied(join, *(_greater(x, b) for x in a.args))
    if b.op in (np.maximum, np.minimum):
        join = np.logical_and if b.op is np.maximum else np.logical_or
        return applied(join, *(_greater(a, x) for x in b.args))
    return a > b


_JUMPS: dict[Callable, Callable[..., Node]] = _STEPS | {
    np.greater: _greater,
    np.less: lambda a, b: _greater(b, a),  # so that a switch is one node, however it was written
    np.less_equal: lambda a, b: applied(np.logical_not, _greater(a, b)),
    np.greater_equal: lambda a, b: applied(np.logical_not, _greater(b, a)),
    np.floor: _floor,
    np.ceil: lambda x: -_floor(-x),
    np.trunc: lambda x: where(graph.known(0) > x, -_floor(-x), _floor(x)),
    np.rint: lambda x: where(
        graph.held(applied(np.remainder, x, 1).equals(0.5)),
        graph.held(applied(np.rint, x)),
        _floor(x + 0.5),
    ),
    np.floor_divide: lambda a, b: _floor(a / b),
    np.remainder: lambda a, b: a - b * _floor(a / b),
}
_OTHERS: dict[Callable, Callable[..., Node]] = {
    np.absolute: _size,
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: 1 / x,
    np.sqrt: lambda x: _power(x, graph.known(0.5)),
    np.cbrt: lambda x: where(x < 0, -1, 1) * _power(_size(x), graph.known(1 / 3)),
    np.hypot: lambda a, b: _power(a * a + b * b, graph.known(0.5)),
    np.floor_divide: lambda a, b: applied(np.floor, a / b),
    np.remainder: lambda a, b: a - b * applied(np.floor, a / b),
    np.fmod: lambda a, b: a - b * applied(np.trunc, a / b),
    np.logaddexp: lambda a, b: (
        _extreme(np.maximum, a, b) + applied(np.log1p, applied(np.exp, -_size(a - b)))
    ),
}


def spelled_out(results: Sequence[Node], only_jumps: bool = False) -> list[Node]:
    """Return the results with each kink or jump written as a comparison or a rounding.

    For example, abs(x) becomes where(x < 0, -x, x). What is constant during a step is left alone.
    With `only_jumps`, kinks are left alone too, and the jumps that depend on a state are written in
    terms of `a > b`, as ramps.py needs them.
    """
    degree = Degrees(results)
    forms: Mapping = _JUMPS if only_jumps else _STEPS | _OTHERS

    def rebuild(node: Node, args: list[Node]) -> Node:
        """Return the node on its rewritten operands `args`, itself rewritten if it needs to be."""
        op, varies = node.op, any(degree[arg] for arg in node.args)
        varies &= not only_jumps or X in node.reads
        if varies and op in forms:
            return forms[op](*args).broadcast(node.shape)
        if varies and not only_jumps:
            if op is np.divide and degree[node.args[1]] and (logistic := _logistic(*args)):
                return logistic
            if op is np.power:
                return _power(args[0], args[1], exponent_varies=bool(degree[node.args[1]]))
            if op in (np.maximum, np.minimum, np.fmax, np.fmin):
                return _extreme(op, args[0], args[1], as_in_python=node.data == AS_IN_PYTHON)
            if op is Op.FOLD and node.data is not np.add:
                columns = (
                    args[0].rearranged(itemgetter((..., k))) for k in range(args[0].shape[-1])
                )
                pair = functools.partial(
                    applied if node.data is np.multiply else _extreme, node.data
                )
                return functools.reduce(pair, columns)
        return graph.with_operands(node, args)

    return graph.substituted(results, {}, rebuild)


def roots_of(results: Sequence[Node]) -> dict[Node, Node]:
    """Map the root of each switch in the results to that switch. They must be `spelled_out`.

    A root that is constant during a step is left out.
    """
    degree, found = Degrees(results), dict[Node, Node]()
    for node in followed(results):
        args, roots = node.args, []
        if node.op in graph.ORDERS:
            above, below = args if node.op in (np.greater, np.greater_equal) else args[::-1]
            gap = above - below
            roots = [where(node, gap, -gap)]
        elif node.op in _STAIRS:
            low, high = _STAIRS[node.op](node)
            roots = [args[0] - low, high - args[0]]
        elif node.op is Op.HELD:  # as a search in a table is, between two of its entries
            roots = list(args[1:])
        elif node.op in (np.equal, np.not_equal, np.where, *LOGICAL):
            # What is not 0 passes through 0 in no time, but what is 0 may leave it.
            tested = args[: 1 if node.op is np.where else 2]
            gaps = [args[0] - args[1]] if node.op in (np.equal, np.not_equal) else tested
            roots = [where(x.equals(0), side, 1) for x in gaps for side in (x, -x)]
        found |= {root: node for root in roots if degree[root]}
    return found


def guards_of(results: Sequence[Node]) -> dict[Node, Node]:
    """Map each divisor, base of a power and argument of exp or its like to its *room*.

    That is how far one step may move it. Far from a narrow peak or a sharp saturation, all the
    terms of its series are as good as 0. So a step would pass over it, unless these have to come up
    to it by degrees.
    """
    degree, room = Degrees(results), dict[Node, Node]()
    for node in (
        x for x in followed(results) if x.op in (np.divide, np.power, *_CORNERED, *_SATURATING)
    ):
        quantity = node.args[0].broadcast(node.shape) if node.op is np.power else node.args[-1]
        quantity = 1 - quantity * quantity if node.op in _CORNERED else quantity
        size, exponent = (applied(np.absolute, x) for x in (quantity, node.args[-1]))
        room_by_op: dict[graph.Operation, Node] = {
            **dict.fromkeys((np.divide, *_CORNERED), _TOWARDS_A_POLE * size),
            np.power: 4 * size / (exponent + 3),
        }
        own = room_by_op.get(node.op, 2 + size / 4) + MARGIN * graph.magnitude([quantity])[0]
        room |= (
            {quantity: applied(np.minimum, own, room.get(quantity, own))}
            if degree[quantity]
            else {}
        )
    return room
