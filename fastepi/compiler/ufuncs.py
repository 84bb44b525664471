"""NumPy's and math's functions of single numbers, as staged code. Truth is 1.0, falsehood 0.0."""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import arrays, division
from .fingerprint import fingerprint
from .routine import Routine
from .staging import (
    Operand,
    Value,
    builder,
    floats,
    intrinsic,
    local,
    never_inlined,
    select,
)

_MOST_MULTIPLICATIONS = 4  # a whole power up to this is a product, which loses under 2 ulp
_WITH_AN_INVERSE = "sin", "cos", "tan", "sinh", "cosh", "tanh"


@dataclass(frozen=True)
class Compiled:
    """A routine as a function of each element. Random ones differ by their `serial_number`."""

    routine: Routine
    serial_number: int = 0

    def __call__(self, *numbers: float) -> float:
        return self.routine.fn(*numbers)

    def staged(self, *operands: Operand) -> Value:
        return self.routine.of_operands(operands, arrays.lanes())[0]

    def out_of_line(self, *operands: Value) -> Value:
        """A call of one copy of its code, for a function that would otherwise hold very many."""

        def write(result: Value, *arguments: Value) -> None:
            result[0] = self.staged(*arguments)

        result = local(kind := floats(arrays.lanes()))
        kinds = [kind.as_pointer(), *[kind] * len(operands)]
        function = never_inlined(f"each_{fingerprint(self.routine)}", kinds, write)
        builder().call(function, [x.raw for x in (result, *operands)])
        return result[0]


def single(x: Value) -> Value:
    """Rounded to a float32."""
    return x.as_float32()


def _truth(condition: Value) -> Value:
    return select(condition, 1.0, 0.0)


def is_true(x: Value) -> Value:
    return ~x.equals(0.0)


def minimum(a: Value, b: Value) -> Value:
    """NaN if either is, as in NumPy."""
    return select((a < b) | ~a.equals(a), a, b)


def maximum(a: Value, b: Value) -> Value:
    return select((a > b) | ~a.equals(a), a, b)


# These are a few instructions each. Every other function is compiled by numba.
_INSTRUCTIONS: dict[Callable, Callable[..., Value]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.positive: lambda x: x,
    np.absolute: abs,
    np.square: lambda x: x * x,
    np.sqrt: lambda x: intrinsic("sqrt", x),
    np.minimum: minimum,
    np.maximum: maximum,
    np.less: lambda a, b: _truth(a < b),
    np.less_equal: lambda a, b: _truth(a <= b),
    np.greater: lambda a, b: _truth(a > b),
    np.greater_equal: lambda a, b: _truth(a >= b),
    np.equal: lambda a, b: _truth(a.equals(b)),
    np.not_equal: lambda a, b: _truth(~a.equals(b)),
    np.logical_and: lambda a, b: _truth(is_true(a) & is_true(b)),
    np.logical_or: lambda a, b: _truth(is_true(a) | is_true(b)),
    np.logical_not: lambda x: _truth(x.equals(0.0)),
    np.where: lambda condition, yes, no: select(is_true(condition), yes, no),
    np.floor: lambda x: intrinsic("floor", x),
    np.ceil: lambda x: intrinsic("ceil", x),
    np.trunc: lambda x: intrinsic("trunc", x),
    np.rint: lambda x: intrinsic("rint", x),
    np.heaviside: lambda x, at_0: select(
        x.equals(0.0), at_0, select(x.equals(x), _truth(x > 0), x)
    ),
    single: single,
}

# Other names for NumPy's functions.
ALIASES: dict[Callable, Callable] = {
    **{getattr(math, name): getattr(np, name) for name in ("exp", "expm1", "exp2", "sqrt", "cbrt")},
    **{getattr(math, name): getattr(np, name) for name in ("log", "log1p", "log2", "log10")},
    **{getattr(math, name): getattr(np, name) for name in ("floor", "ceil", "trunc", "fmod")},
    **{getattr(math, name): getattr(np, name) for name in ("isnan", "isinf", "isfinite", "hypot")},
    **{getattr(math, name): getattr(np, name) for name in _WITH_AN_INVERSE},
    **{
        getattr(math, f"a{name}"): getattr(np, f"arc{name}") for name in (*_WITH_AN_INVERSE, "tan2")
    },
    **dict.fromkeys((math.pow, np.float_power), np.power),
    **dict.fromkeys((math.fabs, np.fabs), np.absolute),
    **dict.fromkeys((math.radians, np.radians), np.deg2rad),
    **dict.fromkeys((math.degrees, np.degrees), np.rad2deg),
}


def code_of(
    function: Callable, arguments: int, last: float | None, in_line: bool = True
) -> tuple[Callable[..., Operand], bool]:
    """What stages it, and whether that is short. `last` is its last argument, if that is known."""
    if function is np.power and last is not None and last in range(_MOST_MULTIPLICATIONS + 1):
        return lambda x, _: math.prod([x] * int(last)), True
    if function is np.power and last == 0.5:
        return lambda x, _: intrinsic("sqrt", x), True
    if function is np.divide and last is not None and division.has_shortcut(last):
        return lambda x, _: division.quotient(x, last), True
    if function in _INSTRUCTIONS:
        return _INSTRUCTIONS[function], True
    compiled = function if isinstance(function, Compiled) else _compiled(function, arguments)
    return compiled.staged if in_line else compiled.out_of_line, False


@functools.cache
def _compiled(function: Callable, arguments: int) -> Compiled:
    routine = Routine((lambda x: function(x)) if arguments == 1 else (lambda x, y: function(x, y)))
    try:
        routine.compile()
    except TypeError:
        raise TypeError(f"{function.__name__} cannot be compiled; use another function") from None
    return Compiled(routine)


@functools.cache
def on_integers(ufunc: np.ufunc) -> Compiled:
    """Of floats that hold whole numbers."""
    if ufunc.nin == 1:
        return Compiled(Routine(lambda x: ufunc(np.int64(x))))
    return Compiled(Routine(lambda x, y: ufunc(np.int64(x), np.int64(y))))
