"""Which calls and operators in a leaf are replaced, and by what.

numba's `exp`, `**` and the like call libm, which stops vectorisation, and its integers wrap round.
The choice goes by the function and the types of its arguments, so its spelling does not matter.

A *leaf* is a function that numba compiles as a part of a model. `WHOLE` is the numba type, from
`whole.py`, of a whole number that goes on as a float where an int64 would wrap round. Throughout,
`args` and `kind` are numba's types, and not values.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numba import NumbaError, types
from numba.extending import register_jitable

from ...kernels import maths, trigonometry
from ...kernels.options import OPTIONS
from ...kernels.quick import BOUNDED, linked_form
from ...kernels.remainders import floor_divide, remainder
from . import whole
from .numba_internals import Compiler, Signature, Typing, python_function
from .whole import WHOLE

_OF_ONE_FLOAT: dict[Callable, Callable] = {
    getattr(module, name): function
    for module in (math, np)
    for name, function in {
        "exp": maths.scalar_exp,
        "expm1": maths.scalar_expm1,
        "log": maths.log,
        "log1p": maths.log1p,
        "sqrt": maths.sqrt,
        "tanh": maths.tanh,
        "sin": trigonometry.sin,
        "cos": trigonometry.cos,
    }.items()
}
_DIVISIONS: dict[Callable, Callable] = {
    **dict.fromkeys((operator.mod, operator.imod, np.remainder), remainder),
    **dict.fromkeys((operator.floordiv, operator.ifloordiv, np.floor_divide), floor_divide),
}
_MOST_TURNS = 2**16  # of the `while` loops in one call; a root find needs far fewer
_ALWAYS_FLOAT_POWERS = math.pow, np.float_power
_POWERS = operator.pow, operator.ipow, pow, np.power, *_ALWAYS_FLOAT_POWERS


class Integers(Enum):
    """What arithmetic on integers gives."""

    PYTHON = auto()  # a WHOLE
    CHECKED = auto()  # an int64, or an exception; for code in which a WHOLE cannot be typed
    MACHINE = auto()  # an int64 that wraps round; for fastepi's own code


class StandIn(NamedTuple):
    """A function that replaces another, and the types to which its arguments are cast."""

    function: Callable
    takes: tuple[types.Type, ...]


def stand_in(function: Callable, args: Sequence[types.Type], integers: Integers) -> StandIn | None:
    """Return what replaces `function` for arguments of these types, or None to keep numba's own.

    `integers` says how arithmetic on integers is to be done.
    """
    if function is np.where and len(args) == 3 and _chooses_a_float(*args):
        return StandIn(_where, (types.boolean, types.float64, types.float64))
    if not all(map(_is_number, args)):
        return None
    if function in _OF_ONE_FLOAT and len(args) == 1:
        return StandIn(_OF_ONE_FLOAT[function], (types.float64,))
    if function in _POWERS and len(args) == 2 and _gives_float(function, *args):
        if _is_integer(args[1]):
            return StandIn(maths.whole_power, (types.float64, types.int64))
        return StandIn(maths.power, (types.float64, types.float64))
    if function in _DIVISIONS and types.float64 in args:
        return StandIn(_DIVISIONS[function], (types.float64, types.float64))
    if integers is Integers.MACHINE:
        return None
    if function in whole.ROUNDING and len(args) == 1 and not _is_integer(args[0]):
        on_float, on_whole = whole.ROUNDING[function]
        return StandIn(on_whole if args[0] == WHOLE else on_float, tuple(args))
    if types.float64 in args:
        return None
    # Comparisons, `abs`, `min` and their like need replacing only if they are given a WHOLE.
    known = whole.GROWING | whole.PASSING if WHOLE in args else whole.GROWING
    replacement, count = known.get(function, (None, 0))
    return StandIn(replacement, (WHOLE,) * count) if replacement and count == len(args) else None


@register_jitable(**OPTIONS)
def _where(condition: bool, yes: float, no: float) -> float:
    """Stand in for `np.where` of numbers, of which numba's own would make an array."""
    return yes if condition else no


@register_jitable(**OPTIONS)
def _turn(turns: int) -> int:
    """Return the count of turns of `while` loops, plus 1, or raise if there have been too many.

    It raises only in code that was linked as `BOUNDED`. An analysis asks for that, since it tries
    states at which a user's loop may never end.
    """
    if turns > _MOST_TURNS and linked_form() == BOUNDED:
        raise ArithmeticError
    return turns + 1


def _chooses_a_float(condition: types.Type, *choices: types.Type) -> bool:
    """Say whether `np.where` of these types picks between single numbers, one of them a float."""
    are_numbers = all(map(_is_number, choices))
    return isinstance(condition, types.Boolean) and are_numbers and types.float64 in choices


def _is_number(kind: types.Type) -> bool:
    return kind in (WHOLE, types.float64) or _is_integer(kind)


def _is_integer(kind: types.Type) -> bool:
    """Say whether a type is a signed integer. Unsigned ones wrap round, as they do in NumPy."""
    return isinstance(kind, types.Integer) and kind.signed


def _gives_float(power: Callable, base: types.Type, exponent: types.Type) -> bool:
    """Say whether `power(base, exponent)` is sure to be a float in Python, for these types."""
    is_negative = isinstance(exponent, types.IntegerLiteral) and exponent.literal_value < 0
    return power in _ALWAYS_FLOAT_POWERS or types.float64 in (base, exponent) or is_negative


class _Typing(Typing):
    """Gives each call the type of its replacement."""

    integers: Integers

    def resolve(self, callee: types.Type, args: tuple, keywords: dict) -> Signature | None:
        """Return the signature of a call's replacement, or else of the call itself, or None."""
        function = python_function(callee)
        if function and not keywords and (found := stand_in(function, args, self.integers)):
            signature = self.replaced(*found)
            if self.integers is Integers.CHECKED and signature.return_type == WHOLE:
                return self.replaced(*found, result=types.int64)
            return signature
        joins_tuples = function in (operator.add, tuple) and isinstance(args[0], types.BaseTuple)
        if isinstance(callee, types.Dispatcher) or joins_tuples:  # these take a WHOLE as it is
            return self.as_numba(callee, args, keywords)
        return self._without_whole(callee, args, keywords)

    def _without_whole(self, callee: types.Type, args: tuple, keywords: dict) -> Signature | None:
        """Return the signature for a library's function, which cannot take a WHOLE, or None.

        Each WHOLE is passed as an int64, which raises if it does not fit. But if the result is no
        integer, and a float argument gives the same type of result, it is passed as a float.
        """
        exact = tuple(_narrowed(kind) for kind in args)
        keywords = {name: _narrowed(kind) for name, kind in keywords.items()}
        signature = self.as_numba(callee, exact, keywords)
        if signature is None or WHOLE not in args:
            return signature
        is_store = python_function(callee) is operator.setitem
        if not _is_inexact(args[0] if is_store else signature.return_type):
            return signature
        for k in (k for k, kind in enumerate(args) if kind == WHOLE):
            rounded = (*exact[:k], types.float64, *exact[k + 1 :])
            with suppress(NumbaError):  # as for an index or a shape
                other = self.as_numba(callee, rounded, keywords)
                if other and other.return_type == signature.return_type:
                    exact, signature = rounded, other
        return signature


def _narrowed(kind: types.Type) -> types.Type:
    """Return `kind` with an int64 in the place of each WHOLE."""
    if isinstance(kind, types.BaseAnonymousTuple):
        items = [_narrowed(item) for item in kind]
        return kind if items == list(kind) else types.Tuple(items)
    return types.int64 if kind == WHOLE else kind


def _is_inexact(kind: types.Type) -> bool:
    """Say whether a type is a float, a truth value or an array of them."""
    element = kind.dtype if isinstance(kind, types.Array) else kind
    return isinstance(element, types.Float | types.Complex | types.Boolean)


@functools.cache
def compiler(integers: Integers) -> type[Compiler]:
    """Return the `pipeline_class` with which `njit` makes these replacements."""
    typing = type("Typing", (_Typing,), {"integers": integers})
    return type("Compiler", (Compiler,), {"typing": typing, "at_each_turn": _turn})
