"""The leading term of a value that vanishes or diverges as the arguments move a little.

At a small distance e along a direction, such a value is about `factor * e**order`. Orders add in a
product and subtract in a quotient, and the lowest wins in a sum. That gives the limit and the slope
of a two-sex model's sqrt(F * M), or of a pair approximation's SI * SI * II / (I * I), which the
rules for tangents would take for 0.

A `Lead` is such a term, and a *tangent* is a rate of change along the direction. Wherever a
function here takes a `node` and `args`, those are the `Dual`s of the node's operands.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from . import graph
from .graph import Node, Op, Shape, applied, known, where

_ABOVE_ONE = 1 + 2.0**-20  # all that is known of the order of a value whose first one has cancelled
_POWERS: dict[Callable, float] = {np.square: 2, np.sqrt: 1 / 2, np.cbrt: 1 / 3, np.reciprocal: -1}
_SUMS = np.add, np.subtract, np.negative, np.positive, np.absolute, np.hypot, np.maximum, np.fmax


class Lead(NamedTuple):
    """The leading term `factor * e**order` of a value, at a small distance e."""

    order: Node
    factor: Node
    pole: Node = known(0)  # 0, or NaN where a divisor's own factor is 0, so the order is wrong


class Dual(NamedTuple):
    """A value, with how it changes along the direction."""

    value: Node  # its limit along the direction, which is another number only at a jump
    tangent: Node
    is_steep: bool = False  # whether the tangent may be infinite, as that of sqrt is at 0
    varies: bool = False  # whether it changes at all, if only at a higher order
    lead: Lead | None = None  # its leading term, unless that is the value or the tangent

    @property
    def moves(self) -> bool:
        """Whether its tangent may be other than 0."""
        return not self.tangent.is_all(0)

    @property
    def is_extreme(self) -> bool:
        """Whether it is known to vanish or to diverge."""
        return self.lead is not None or self.value.is_all(0)

    @property
    def truth(self) -> Node:
        """A node that is not 0 where this value, as a condition, holds a little way along."""
        return where(self.value.equals(0), self.tangent, self.value) if self.moves else self.value

    @property
    def term(self) -> Lead:
        """Its leading term, which for an ordinary value is that value with the order 0.

        A 0 with a tangent has the order 1. A 0 that varies only at a higher order has an order just
        above 1, and NaN for its unknown factor. A constant 0 has an infinite order.
        """
        if self.lead or not self.value.is_all(0):
            return self.lead or Lead(known(0), self.value)
        if self.moves:
            return Lead(known(1), self.tangent)
        return (
            Lead(known(_ABOVE_ONE), self.value + np.nan)
            if self.varies
            else Lead(known(np.inf), self.value)
        )


def decides(node: Node, args: Sequence[Dual]) -> bool:
    """Say whether the node's limit and tangent must come from its leading term.

    That is so where the ordinary rules would meet 0 / 0, 0 * inf or their like: in products,
    quotients and powers of operands that vanish or diverge.
    """
    if node.op is np.divide:
        top, bottom = (x.term.order for x in args)
        if (args[0].lead and top.op is Op.KNOWN) or (bottom < 0).is_all(1):
            return True
    if node.op in (np.multiply, np.divide, Op.FOLD):
        return len(args) == 2 and args[0].is_extreme and args[1].is_extreme
    is_power = node.op is np.power or node.op in _POWERS
    return is_power and (args[0].lead is not None or not args[0].moves)


def as_dual(lead: Lead, shape: Shape) -> Dual:
    """Return the limit and the tangent of a value of this shape that has this leading term.

    The limit is 0 for a positive order, the factor for the order 0, and infinite for a negative
    one. The tangent is 0 above the order 1, the factor at 1, and infinite between 0 and 1.
    Otherwise it is NaN, for unknown, as for a share such as I / (I + J).
    """
    order, factor, pole = lead
    value = where(order > 0, 0, where(order.equals(0), factor, factor * np.inf))
    steep = where(order > 0, where(factor.equals(0), 0, factor * np.inf), np.nan)
    tangent = where(order > 1, pole, where(order.equals(1), factor, steep))
    return Dual(value.broadcast(shape), tangent, is_steep=not (order < 1).is_all(0))


def term_of(node: Node, args: Sequence[Dual]) -> Lead | None:
    """Return the node's leading term with its `pole`, or None if value and tangent will do."""
    lead = _term_of(node, args)
    if lead is None or isinstance(node.op, Op) or node.op is np.where:
        return lead
    poles = [x.lead.pole for x in args if x.lead]
    if node.op is np.divide and not lead.order.is_all(np.inf):
        poles.append(where(args[1].term.factor.equals(0), np.nan, 0))
    return lead._replace(pole=reduce(Node.__add__, poles, lead.pole))


def is_plain(lead: Lead) -> bool:
    """Say whether a leading term is just the value (order 0) or the tangent (order 1)."""
    return lead.order.is_all(0) or (lead.order.is_all(1) and lead.pole.is_all(0))


def _term_of(node: Node, args: Sequence[Dual]) -> Lead | None:
    """Return the node's leading term, without its `pole`.

    It is None if the operands have no special terms, or if there is no rule for the operation.
    """
    op, has_lead = node.op, any(x.lead for x in args)
    if (op is np.power or op in _POWERS) and args[0].is_extreme:
        order, factor, _ = args[0].term
        power = args[1].value if op is np.power else known(_POWERS[op])  # type: ignore[index]
        order = where(power.equals(0), 0, order * power)
        return Lead(order, graph.rebuilt(node, [factor, *(x.value for x in args[1:])]))
    if op is np.divide and (has_lead or args[1].is_extreme):
        top, bottom = (x.term for x in args)
        return Lead(top.order + -bottom.order, top.factor / bottom.factor)
    is_product = op is np.multiply or (op is Op.FOLD and node.data is np.add)
    if is_product and (has_lead or sum(x.is_extreme for x in args) == 2):
        return _of_product(node, [x.term for x in args])
    if not has_lead:
        return None
    if op is Op.TAKE:
        orders = [x.term.order.broadcast(x.value.shape) for x in args]
        factors = [x.term.factor.broadcast(x.value.shape) for x in args]
        return Lead(graph.rebuilt(node, orders), graph.rebuilt(node, factors))
    if op is np.where:
        return _of_choice(args[0].truth, args[1].term, args[2].term)
    are_small = all(x.value.is_all(0) for x in args)
    if op in _SUMS or (op in (np.minimum, np.fmin) and are_small):
        return _of_sum(node, [x.term for x in args])
    return None


def _of_product(node: Node, terms: Sequence[Lead]) -> Lead:
    """Return the leading term of a product, or of a sum of products along the last axis.

    `terms` are the leading terms of the node's operands.
    """
    order = reduce(Node.__add__, (x.order for x in terms))
    factors = [x.factor for x in terms]
    if node.op is np.multiply or not order.shape:
        return Lead(order, graph.rebuilt(node, factors))
    whole = np.broadcast_shapes(*(x.shape for x in node.args))
    least = graph.folded(np.minimum, order.broadcast(whole))
    is_lowest = order.equals(least.rearranged(lambda places: places[..., None]))
    products = where(is_lowest, reduce(Node.__mul__, factors), 0)
    return Lead(least, graph.folded(np.add, products.broadcast(whole)))


def _of_sum(node: Node, terms: Sequence[Lead]) -> Lead | None:
    """Return the leading term of a sum, a difference, a maximum or their like.

    `terms` are those of the node's operands, and only those of the lowest order count. It returns
    None if one has the order 0 and the lowest order is not known until the run.
    """
    order = reduce(lambda a, b: applied(np.minimum, a, b), (x.order for x in terms))
    if order.op is not Op.KNOWN and any(x.order.is_all(0) for x in terms):
        return None  # as of 1 + I**p, whose value will do
    factors = [where(x.order.equals(order), x.factor, 0) for x in terms]
    return Lead(order, graph.rebuilt(node, factors))


def _of_choice(holds: Node, yes: Lead, no: Lead) -> Lead:
    """Return the leading term of `np.where(holds, yes, no)`.

    A choice that is a constant 0 is given the order of the other, so that the order stays known.
    """
    first = no.order if yes.order.is_all(np.inf) else yes.order
    second = first if no.order.is_all(np.inf) else no.order
    return Lead(where(holds, first, second), where(holds, yes.factor, no.factor))
