"""Arithmetic on whole numbers that gives what Python gives, where int64 would wrap round.

Its results have the numba type `WHOLE`: exact while they fit an int64, and floats beyond that or
after a negative power. Such a number turns into a float or an integer as its use demands. If an
index, a `range`, `%` or `&` needs an integer and there is none, the compiled code raises, and that
run of the sweep fails.

`_pack(exact, rounded, fits)` makes such a number from the three fields of `Whole`.
"""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_cast,
    make_attribute_wrapper,
    models,
    register_jitable,
    register_model,
)

from ...kernels.maths import whole_power
from ...kernels.options import OPTIONS
from .numba_internals import BaseContext, Context, Conversion, Signature

_LIMIT = 9.2e18  # just under 2**63, with room for the rounding of a float's estimate


class Whole(NamedTuple):
    """The fields of a `WHOLE` in compiled code."""

    exact: int  # the number as an int64, which is meaningless unless it fits
    rounded: float  # the number as a float
    fits: bool  # whether `exact` is the number


class _WholeType(types.Type):
    """numba's type for a WHOLE, which says what it can turn into."""

    def unify(self, typing: Context, other: types.Type) -> types.Type | None:
        """Return the type of a variable that holds now this and now `other`, or None for none."""
        if isinstance(other, types.Integer | types.Boolean):
            return self
        return types.float64 if isinstance(other, types.Float) else None

    def can_convert_to(self, typing: Context, other: types.Type) -> Conversion | None:
        """Return how readily numba may cast a WHOLE to `other`, or None if it may not."""
        if other == types.int64:
            return Conversion.promote  # so a helper with both signatures takes the integer
        return Conversion.safe if isinstance(other, types.Integer | types.Float) else None

    def can_convert_from(self, typing: Context, other: types.Type) -> Conversion | None:
        """Return how readily numba may cast `other` to a WHOLE, or None if it may not."""
        return Conversion.safe if isinstance(other, types.Integer | types.Boolean) else None


WHOLE = _WholeType("int")
_FIELDS = list(zip(Whole._fields, (types.int64, types.float64, types.boolean), strict=True))
register_model(_WholeType)(lambda manager, kind: models.StructModel(manager, kind, _FIELDS))
for _name in Whole._fields:
    make_attribute_wrapper(_WholeType, _name, _name)

_inlined = register_jitable(**OPTIONS)


@intrinsic
def _pack(
    typing: Context, exact: types.Type, rounded: types.Type, fits: types.Type
) -> tuple[Signature, Callable]:
    """In compiled code, return the WHOLE that has these fields."""

    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list) -> ir.Value:
        packed = context.get_value_type(WHOLE)(None)
        for position, field in enumerate(args):
            packed = builder.insert_value(packed, field, position)
        return packed

    return WHOLE(*(kind for _, kind in _FIELDS)), lower


@_inlined
def _result(exact: int, rounded: float, operands_fit: bool) -> Whole:
    """Return the WHOLE of an operation that was done both in int64 and in floats.

    `exact` is trusted if the operands fitted an int64, and `rounded` shows that the result does
    too.
    """
    fits = operands_fit & (abs(rounded) < _LIMIT)
    return _pack(exact, float(exact) if fits else rounded, fits)


@_inlined
def _from_float(x: float) -> Whole:
    """Return a whole float as a WHOLE. An infinity or a NaN raises, as in Python."""
    if not abs(x) < math.inf:
        raise OverflowError
    fits = abs(x) < _LIMIT
    return _pack(int(x if fits else 0.0), x + 0.0, fits)  # an integer has no -0.0


def _from_integer(n: int) -> Whole:
    """Return an integer of any of numba's types as a WHOLE."""
    return _pack(np.int64(n), float(n), (np.int64(n) < 0) == (n < 0))  # a uint64 may not fit


def _to_integer(a: Whole) -> int:
    """Return a WHOLE as an int64, or raise if it is none."""
    if not a.fits:
        raise OverflowError
    return a.exact


def _cast(source: type, target: type, convert: Callable) -> None:
    """Tell numba to cast values of the type `source` to `target` by compiling `convert(value)`."""

    @lower_cast(source, target)
    def lower(
        context: BaseContext, builder: ir.IRBuilder, old: types.Type, new: types.Type, x: ir.Value
    ) -> ir.Value:
        """Write the code that casts `x` from the type `old` to `new`, and return the result."""
        plain = types.unliteral(old)
        x = context.cast(builder, x, old, plain)
        return context.compile_internal(builder, convert, new(plain), [x])


for _source in (types.Integer, types.IntegerLiteral, types.Boolean, types.BooleanLiteral):
    _cast(_source, _WholeType, _from_integer)
_cast(_WholeType, types.Integer, _to_integer)
_cast(_WholeType, types.Float, lambda a: a.rounded)


@_inlined
def _add(a: Whole, b: Whole) -> Whole:
    return _result(a.exact + b.exact, a.rounded + b.rounded, a.fits & b.fits)


@_inlined
def _subtract(a: Whole, b: Whole) -> Whole:
    return _result(a.exact - b.exact, a.rounded - b.rounded, a.fits & b.fits)


@_inlined
def _multiply(a: Whole, b: Whole) -> Whole:
    return _result(a.exact * b.exact, a.rounded * b.rounded, a.fits & b.fits)


@_inlined
def _floor_divide(a: Whole, b: Whole) -> Whole:
    if b.rounded == 0:
        raise ZeroDivisionError
    if a.fits & b.fits:
        return _result(a.exact // b.exact, 0.0, True)  # it fits as both do, so needs no estimate
    return _from_float(np.floor(a.rounded / b.rounded))


@_inlined
def _remainder(a: Whole, b: Whole) -> int:
    if not (a.fits & b.fits) or b.exact == 0:
        raise ArithmeticError
    return a.exact % b.exact


@_inlined
def _power(a: Whole, b: Whole) -> Whole:
    """Return a ** b. For a negative b that is a fraction, which only the field `rounded` holds."""
    if not b.fits:
        raise OverflowError
    n = abs(b.exact)
    rounded = whole_power(a.rounded, n)
    size = _result(a.exact**n, rounded, a.fits)
    return size if b.exact >= 0 else _pack(0, 1 / size.rounded, False)  # fits is False


@_inlined
def _two_to(count: Whole) -> Whole:
    """Return 2 ** count, for a shift. A negative count raises, as in Python."""
    if count.rounded < 0:
        raise ValueError
    return _power(_pack(2, 2.0, True), count)  # fits is True


@_inlined
def _shift_left(a: Whole, b: Whole) -> Whole:
    return _multiply(a, _two_to(b))


@_inlined
def _shift_right(a: Whole, b: Whole) -> Whole:
    return _floor_divide(a, _two_to(b))


@_inlined
def _negative(a: Whole) -> Whole:
    return _result(-a.exact, -a.rounded, a.fits)


@_inlined
def _absolute(a: Whole) -> Whole:
    return _result(abs(a.exact), abs(a.rounded), a.fits)


def _comparison(holds: Callable) -> Callable:
    """Return the comparison `holds(a, b)`, such as `operator.lt`, as a function of two WHOLEs.

    It compares their integers if both fit an int64, and otherwise their floats.
    """

    def compare(a: Whole, b: Whole) -> bool:
        return holds(a.exact, b.exact) if a.fits & b.fits else holds(a.rounded, b.rounded)

    return _inlined(compare)


_COMPARISONS = operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne
_is_less = _comparison(operator.lt)


def _rounding(to_whole: np.ufunc) -> tuple[Callable, Callable]:
    """Return two functions that round to a WHOLE: one for a float, and one for a WHOLE.

    `to_whole` is the ufunc that rounds, such as `np.floor`.
    """

    def on_float(x: float) -> Whole:
        return _from_float(to_whole(x))

    def on_whole(a: Whole) -> Whole:
        return a if a.fits else _from_float(to_whole(a.rounded))

    return _inlined(on_float), _inlined(on_whole)


# What stands in for each function, and how many whole numbers it takes. These can leave int64:
GROWING: dict[Callable, tuple[Callable, int]] = {
    **dict.fromkeys((operator.add, operator.iadd), (_add, 2)),
    **dict.fromkeys((operator.sub, operator.isub), (_subtract, 2)),
    **dict.fromkeys((operator.mul, operator.imul), (_multiply, 2)),
    **dict.fromkeys((operator.floordiv, operator.ifloordiv), (_floor_divide, 2)),
    **dict.fromkeys((operator.mod, operator.imod), (_remainder, 2)),
    **dict.fromkeys((operator.pow, operator.ipow, pow, np.power), (_power, 2)),
    **dict.fromkeys((operator.lshift, operator.ilshift), (_shift_left, 2)),
    **dict.fromkeys((operator.rshift, operator.irshift), (_shift_right, 2)),
}
# These cannot, and are replaced only where they are given a WHOLE:
PASSING: dict[Callable, tuple[Callable, int]] = {
    operator.neg: (_negative, 1),
    abs: (_absolute, 1),
    **{holds: (_comparison(holds), 2) for holds in _COMPARISONS},
    min: (_inlined(lambda a, b: b if _is_less(b, a) else a), 2),
    max: (_inlined(lambda a, b: b if _is_less(a, b) else a), 2),
}
# These round, and each has one stand-in for a float and one for a WHOLE:
ROUNDING: dict[Callable, tuple[Callable, Callable]] = {
    int: _rounding(np.trunc),
    math.trunc: _rounding(np.trunc),
    math.floor: _rounding(np.floor),
    math.ceil: _rounding(np.ceil),
    round: _rounding(np.rint),
}
