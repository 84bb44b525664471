"""The Jacobian-vector product of a graph, by forward-mode automatic differentiation.

Each node gets a *tangent*: its rate of change as the arguments move along a given direction. At a
kink the derivative is one-sided, so a tie in a comparison is broken by the tangents (Griewank and
Walther 2008, chapters 3 and 14). An operation without a rule here is differenced, by itself.

Tangents alone cannot tell the limit of I * J / (I + J) or of sqrt(I * J) where both are 0. So a
node that vanishes or diverges also gets the leading term of its series, from `leading.py`.

A `Dual` is a node's value together with its tangent. It `moves` unless that tangent is known to be
0, and it `is_steep` if the tangent may be infinite, as that of sqrt is at 0. In the functions named
`_of_...`, `y` is the value of the operation, and the duals are those of its operands.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from . import graph, leading
from .graph import Node, Op, Operand, applied, where
from .leading import Dual

# The step of a difference, as a share of the tangent, which is about as large as the states. The
# cube root of rounding balances the two errors of a second-order formula.
_STEP = 2.0**-17


class Derivative(NamedTuple):
    """The values that some results tend to along a direction, and their rates of change."""

    limits: list[Node]
    tangents: list[Node]
    is_exact: bool  # whether the tangents need no differences
    is_singular: bool = False  # whether a limit or a tangent had to come from leading terms


def differentiated(
    results: Sequence[Node], direction: Mapping[Node, Node], changes: Mapping[Node, Node]
) -> Derivative:
    """Return the values of the results and their rates of change along `direction`.

    `direction` maps the nodes that move, which are usually arguments, to their tangents. `changes`
    maps some nodes to other values, at which the derivative is taken. That leaves their tangents as
    they are.
    """
    duals: dict[Node, Dual] = {}
    differences: set[Node] = set()  # nodes that are computed only for a finite difference
    is_singular = False
    for node in graph.in_sequence(results):
        args = [duals[arg] for arg in node.args]
        value = graph.rebuilt(node, [arg.value for arg in args])
        dual, lead = Dual(value, direction.get(node) or graph.zeros(node.shape)), None
        varies = node not in direction and node.op is not Op.HELD and any(x.varies for x in args)
        if varies and (lead := leading.term_of(node, args)) and leading.decides(node, args):
            dual = leading.as_dual(lead, node.shape)
            # Above the first order, the limit and the tangent are both 0, which is not singular.
            is_singular |= lead.order.op is Op.KNOWN and not (lead.order > 1).is_all(1)
        elif varies and any(arg.moves for arg in args):
            dual = _by_rule(node, value, args) or _by_differences(node, value, args, differences)
        is_steep = dual.moves and (dual.is_steep or any(arg.is_steep for arg in args))
        value, tangent = changes.get(node, dual.value), dual.tangent.broadcast(node.shape)
        lead = None if lead is None or leading.is_plain(lead) else lead
        duals[node] = Dual(value, tangent, is_steep, varies or dual.moves, lead)
    tangents = [duals[node].tangent for node in results]
    is_exact = differences.isdisjoint(graph.in_sequence(tangents))
    return Derivative([duals[node].value for node in results], tangents, is_exact, is_singular)


def _by_rule(node: Node, y: Node, args: list[Dual]) -> Dual | None:
    """Return a node's dual by the rule for its operation, or None if there is no such rule.

    `y` is the node's value, and `args` are the duals of its operands.
    """
    op = node.op
    if op is Op.TAKE or op in graph.LINEAR:
        return Dual(y, graph.rebuilt(node, [arg.tangent for arg in args]))
    if op is Op.FOLD:
        return Dual(y, _of_fold(node.data, y, *args))
    if op is Op.SOLVE:
        return _of_solution(y, *args)
    if isinstance(op, Op):
        return None
    if op in (*graph.ORDERS, np.equal, np.not_equal):
        a, b = args
        return _flat(where(a.value.equals(b.value), applied(op, a.tangent, b.tangent), y))
    if op in _STAIRS:
        return _flat(_STAIRS[op](y, *args))
    if op in _FLAT:
        return _flat(y)
    if op in SLOPES and len(args) == 1:
        return Dual(y, SLOPES[op](args[0].value, y) * args[0].tangent)
    if op in STEEP_SLOPES:
        return Dual(
            y, _unless_zero(args[0].tangent, STEEP_SLOPES[op](args[0].value, y)), is_steep=True
        )
    return _RULES[op](y, *args) if op in _RULES else None


def _by_differences(node: Node, y: Node, args: list[Dual], noted: set[Node]) -> Dual:
    """Return a node's dual, with a tangent from one-sided finite differences of second order.

    `y` is its value, and `args` are the duals of its operands. One of the shifted nodes is added to
    `noted`, by which the caller can tell that a tangent is not exact.
    """
    near, far = (
        graph.rebuilt(node, [arg.value + k * _STEP * arg.tangent for arg in args]) for k in (1, 2)
    )
    noted.add(near)
    return Dual(y, (4 * (near - y) - (far - y)) * (0.5 / _STEP))


def _flat(value: Node) -> Dual:
    """Return the dual of a value that does not change."""
    return Dual(value, graph.zeros(value.shape))


def _unless_zero(factor: Node, other: Operand) -> Node:
    """Return `factor * other`, but 0 where `factor` is 0, even if `other` is infinite."""
    return where(factor.equals(0), 0, factor * other)


def _times(factor: Dual, other: Dual) -> Node:
    """Return one term of the product rule: the value of `factor` times the tangent of `other`.

    Where that is 0 times infinity, it is 0 if `factor` has a finite tangent, as I has in I *
    sqrt(I). Where both tangents are infinite, as in sqrt(I) * sqrt(I), it is NaN.
    """
    if not other.is_steep:
        return factor.value * other.tangent
    term = _unless_zero(factor.value, other.tangent)
    if not factor.is_steep:
        return term
    sizes = (applied(np.absolute, x.tangent) for x in (factor, other))
    return where(applied(np.minimum, *sizes) < np.inf, term, np.nan)


def _of_product(y: Node, a: Dual, b: Dual) -> Dual:
    """Return the dual of y = a * b."""
    return Dual(y, _times(a, b) + _times(b, a))


def _of_quotient(y: Node, a: Dual, b: Dual) -> Dual:
    """Return the dual of y = a / b, whose tangent is (a' - y * b') / b."""
    return Dual(y, (a.tangent - _times(a._replace(value=y), b)) / b.value)


def _of_power(y: Node, base: Dual, exponent: Dual) -> Dual:
    """Return the dual of y = base ** exponent, whose slope may be infinite at 0."""
    x, n = base.value, exponent.value
    slope = _unless_zero(n, applied(np.power, x, n - 1))
    is_steep = base.moves and not ((n < 1).is_all(0) or x.equals(0).is_all(0))
    by_base = _unless_zero(base.tangent, slope) if is_steep else slope * base.tangent
    return Dual(y, by_base + _unless_zero(y, applied(np.log, x)) * exponent.tangent, is_steep)


def _of_choice(y: Node, condition: Dual, yes: Dual, no: Dual) -> Dual:
    """Return the dual of `np.where(condition, yes, no)`.

    The condition is taken as it is a little way along the direction.
    """
    holds = condition.truth
    return Dual(where(holds, yes.value, no.value), where(holds, yes.tangent, no.tangent))


def _of_extreme(extreme: np.ufunc, beats: np.ufunc) -> Callable[[Node, Dual, Dual], Dual]:
    """Return the function that gives the dual of y = extreme(a, b), a maximum or a minimum.

    `beats(a, b)` is the comparison that is true where a wins. In a tie, the tangents decide.
    """

    def rule(y: Node, a: Dual, b: Dual) -> Dual:
        of_winner = where(applied(beats, a.value, b.value), a.tangent, b.tangent)
        in_a_tie = applied(extreme, a.tangent, b.tangent)
        return Dual(y, where(a.value.equals(b.value), in_a_tie, of_winner))

    return rule


def _of_size(y: Node, x: Dual) -> Dual:
    """Return the dual of y = abs(x), which is one-sided at 0."""
    away_from_0 = where(x.value < 0, -x.tangent, x.tangent)
    return Dual(y, where(x.value.equals(0), applied(np.absolute, x.tangent), away_from_0))


def _of_hypot(y: Node, a: Dual, b: Dual) -> Dual:
    """Return the dual of y = hypot(a, b), which is one-sided at 0."""
    away_from_0 = (a.value * a.tangent + b.value * b.tangent) / y
    return Dual(y, where(y.equals(0), applied(np.hypot, a.tangent, b.tangent), away_from_0))


def _of_remainder(y: Node, a: Dual, b: Dual) -> Dual:
    """Return the dual of y = a % b or fmod(a, b), which is a less a whole multiple of b."""
    return Dual(y, a.tangent - applied(np.rint, (a.value - y) / b.value) * b.tangent)


def _of_angle(y: Node, a: Dual, b: Dual) -> Dual:
    """Return the dual of y = arctan2(a, b)."""
    square = a.value * a.value + b.value * b.value
    return Dual(y, (b.value * a.tangent - a.value * b.tangent) / square)


def _of_log_of_sum(y: Node, *terms: Dual) -> Dual:
    """Return the dual of y = logaddexp(a, b), where a and b are the two `terms`."""
    first, second = (applied(np.exp, x.value - y) * x.tangent for x in terms)
    return Dual(y, first + second)


def _of_fold(combine: np.ufunc, y: Node, a: Dual, b: Dual | None = None) -> Node:
    """Return the tangent of y = combine.reduce(a, axis=-1): a sum, a product or an extreme.

    With `b`, y is the sum of a * b along the last axis.
    """

    def total(*factors: Node) -> Node:
        return graph.folded(np.add, *factors)

    if combine is np.add and b is None:
        return total(a.tangent)
    if b is not None and (a.is_steep or b.is_steep):
        return total(_of_product(y, a, b).tangent.broadcast((*y.shape, a.value.shape[-1])))
    if b is not None:
        return total(a.tangent, b.value) + total(a.value, b.tangent)
    if combine is np.multiply:
        # The tangent is the product of the factors that are not 0, times a share. That is the sum
        # of a' / a if no factor is 0, the tangent of the one that is 0, or 0 if several are.
        is_zero = a.value.equals(0)
        others = where(is_zero, 1, a.value)
        with_one_zero = where(total(is_zero).equals(1), total(is_zero, a.tangent), 0)
        share = where(total(is_zero).equals(0), total(a.tangent / others), with_one_zero)
        return graph.folded(np.multiply, others) * share
    wins = a.value.equals(y.rearranged(lambda places: places[..., None]))
    # Among the elements that tie for the extreme, the tangents decide. The others cannot win.
    return graph.folded(
        combine, where(wins, a.tangent, np.inf if combine is np.minimum else -np.inf)
    )


def _of_solution(y: Node, matrix: Dual, sides: Dual) -> Dual:
    """Return the dual of y in `matrix @ y = sides`.

    Its tangent y' solves `matrix @ y' = sides' - matrix' @ y`.
    """
    rows = matrix.tangent.rearranged(lambda places: places[:, None])  # (row, 1, column)
    moved = graph.folded(np.add, rows, y.rearranged(np.transpose))
    return Dual(y, graph.solved(matrix.value, sides.tangent - moved))


def _exp(x: Node) -> Node:
    return applied(np.exp, x)


def _sqrt(x: Node) -> Node:
    return applied(np.sqrt, x)


# The functions whose tangent is taken to be 0 everywhere.
_FLAT = {
    *(np.logical_and, np.logical_or, np.logical_xor, np.logical_not, np.isnan, np.isinf),
    *(np.isfinite, np.rint, np.trunc, np.floor_divide),
}
# For functions that jump at whole numbers or at 0: the value a little way along the direction,
# from the value y at the point itself and the dual x of the operand.
_STAIRS: dict[Callable, Callable[..., Node]] = {
    np.floor: lambda y, x: y - y.equals(x.value) * (x.tangent < 0),
    np.ceil: lambda y, x: y + y.equals(x.value) * (x.tangent > 0),
    np.sign: lambda y, x: where(y.equals(0), applied(np.sign, x.tangent), y),
    np.heaviside: lambda y, x, _: where(x.value.equals(0), applied(np.heaviside, x.tangent, y), y),
}
# For each function y = f(x), its slope f'(x), from x and y. The steep ones can be infinite.
SLOPES: dict[Callable, Callable[[Node, Node], Node]] = {
    np.square: lambda x, y: 2 * x,
    np.reciprocal: lambda x, y: -y * y,
    np.exp: lambda x, y: y,
    np.exp2: lambda x, y: math.log(2) * y,
    np.expm1: lambda x, y: _exp(x),
    np.log: lambda x, y: 1 / x,
    np.log2: lambda x, y: (1 / math.log(2)) / x,
    np.log10: lambda x, y: (1 / math.log(10)) / x,
    np.log1p: lambda x, y: 1 / (1 + x),
    np.sin: lambda x, y: applied(np.cos, x),
    np.cos: lambda x, y: -applied(np.sin, x),
    np.tan: lambda x, y: 1 + y * y,
    np.arctan: lambda x, y: 1 / (1 + x * x),
    np.sinh: lambda x, y: applied(np.cosh, x),
    np.cosh: lambda x, y: applied(np.sinh, x),
    np.tanh: lambda x, y: 1 - y * y,
    np.arcsinh: lambda x, y: 1 / _sqrt(1 + x * x),
    np.arctanh: lambda x, y: 1 / (1 - x * x),
    math.erf: lambda x, y: 2 / math.sqrt(math.pi) * _exp(-x * x),
    math.erfc: lambda x, y: -2 / math.sqrt(math.pi) * _exp(-x * x),
}
STEEP_SLOPES: dict[Callable, Callable[[Node, Node], Node]] = {
    np.sqrt: lambda x, y: 0.5 / y,
    np.cbrt: lambda x, y: 1 / (3 * y * y),
    np.arcsin: lambda x, y: 1 / _sqrt(1 - x * x),
    np.arccos: lambda x, y: -1 / _sqrt(1 - x * x),
    np.arccosh: lambda x, y: 1 / _sqrt(x * x - 1),
}
_RULES: dict[Callable, Callable[..., Dual]] = {
    np.multiply: _of_product,
    np.divide: _of_quotient,
    np.power: _of_power,
    np.where: _of_choice,
    np.absolute: _of_size,
    np.hypot: _of_hypot,
    np.arctan2: _of_angle,
    np.logaddexp: _of_log_of_sum,
    **dict.fromkeys((np.remainder, np.fmod), _of_remainder),
    **dict.fromkeys((np.maximum, np.fmax), _of_extreme(np.maximum, np.greater)),
    **dict.fromkeys((np.minimum, np.fmin), _of_extreme(np.minimum, np.less)),
}


def newton_step(residuals: Sequence[Node], roots: Sequence[Node]) -> list[Node]:
    """Return the `roots` after one more step of Newton's method on the equations `residuals = 0`.

    The values of the roots hardly move. But by the implicit function theorem their derivatives are
    now the true ones, however the roots were found.
    """
    one = graph.known(1)
    columns = [differentiated(residuals, {root: one}, {}).tangents for root in roots]
    # Each row is that of the Jacobian for one equation, followed by the equation's residual.
    rows = [list(row) for row in zip(*columns, residuals, strict=True)]
    for k in range(len(rows)):  # Gauss-Jordan; the diagonal of an implicit step dominates
        pivot = [x / rows[k][k] for x in rows[k]]
        rows = [[x - row[k] * p for x, p in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return [root - row[-1] for root, row in zip(roots, rows, strict=True)]
