"""NumPy's and math's functions of single numbers, as staged code. Truth is 1.0, falsehood 0.0.

To *stage* is to write compiled code by arithmetic on `Value`s, each of which holds a number for
several runs side by side. A *leaf* is a function that numba compiles, for that code to call.
`x.equals(x)` is false just where x is NaN.
"""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..codegen import division
from ..codegen.staging import (
    Operand,
    Value,
    builder,
    floats,
    intrinsic,
    lanes,
    local,
    never_inlined,
    raw,
    select,
)
from ..graph.graph import Node, Op
from ..jit.leaf import Leaf
from ..source.fingerprint import fingerprint

_MOST_MULTIPLICATIONS = 4  # a whole power up to this is a product, which loses under 2 ulp
# The data of a maximum or a minimum that keeps its first operand where the second is NaN.
AS_IN_PYTHON = "as in Python"
_WITH_AN_INVERSE = "sin", "cos", "tan", "sinh", "cosh", "tanh"


@dataclass(frozen=True)
class Compiled:
    """An operation of a graph that applies a leaf to each element.

    `serial_number` is 0, except in a draw from numba's generator. There it keeps two draws with the
    same operands from being taken for one.
    """

    leaf: Leaf
    serial_number: int = 0

    def __call__(self, *numbers: float) -> float:
        return self.leaf.fn(*numbers)

    def staged(self, *operands: Operand) -> Value:
        """Stage a call of the leaf, which LLVM may inline, and return its one result."""
        return self.leaf(*operands)[0]

    def out_of_line(self, *operands: Operand) -> Value:
        """Return what `staged` does, but by a call of one shared copy of the leaf's code.

        That keeps a function with many such calls quick to compile.
        """

        def write(result: Value, *arguments: Value) -> None:
            result[0] = self.staged(*arguments)

        result = local(kind := floats(lanes()))
        kinds = [kind.as_pointer(), *[kind] * len(operands)]
        function = never_inlined(f"each_{fingerprint(self.leaf)}", kinds, write)
        builder().call(function, [result.raw, *(raw(x, kind) for x in operands)])
        return result[0]


def _truth(condition: Value) -> Value:
    """Return 1.0 where the condition holds, and else 0.0."""
    return select(condition, 1.0, 0.0)


def is_true(x: Value) -> Value:
    """Return whether a float counts as true: whether it is not 0."""
    return ~x.equals(0.0)


def minimum(a: Value, b: Value) -> Value:
    """Return the smaller of two numbers, and NaN if either is, as in NumPy."""
    return select((a < b) | ~a.equals(a), a, b)


def maximum(a: Value, b: Value) -> Value:
    """Return the greater of two numbers, and NaN if either is, as in NumPy."""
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
    np.isnan: lambda x: _truth(~x.equals(x)),
    np.isfinite: lambda x: _truth(abs(x) < math.inf),
    np.sign: lambda x: select(x.equals(x), _truth(x > 0) - _truth(x < 0), x),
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


def code_of(node: Node) -> Callable[..., Operand]:
    """Return a function that stages the node's operation on one element of each of its operands.

    It writes a few instructions, or else it is a `Compiled` leaf. Some powers and divisions by a
    constant get faster code. An operation that numba cannot compile raises a TypeError.
    """
    function, last = node.op, node.args[-1]
    # The exponent or the divisor, if it is one known number. NaN passes none of the tests below.
    constant = float(last.data) if last.op is Op.KNOWN and not last.shape else math.nan
    if function is np.power and abs(constant) in range(_MOST_MULTIPLICATIONS + 1):
        return functools.partial(_whole_power, int(constant))
    if function is np.power and constant == 0.5:
        return lambda x, _: intrinsic("sqrt", x)
    if function is np.divide and division.has_shortcut(constant):
        return lambda x, _: division.quotient(x, constant)
    if node.data == AS_IN_PYTHON:
        return lambda a, b: select(b > a if function is np.maximum else b < a, b, a)
    assert callable(function), f"{node.data} was not given"
    is_compiled = isinstance(function, Compiled)
    return (
        function
        if is_compiled
        else _INSTRUCTIONS.get(function) or _compiled(function, len(node.args))
    )


def _whole_power(n: int, x: Value, _: Value) -> Operand:
    """Return x ** n for a small n, by multiplying. The last argument is n again, as staged."""
    product = functools.reduce(operator.mul, [x] * abs(n)) if n else 1.0
    return 1.0 / product if n < 0 else product


@functools.cache
def _compiled(function: Callable, arguments: int) -> Compiled:
    """Return the leaf of a function of NumPy or math that takes one or two `arguments`.

    It raises a TypeError if numba cannot compile that function.
    """
    if arguments > 2:
        raise TypeError(f"{function.__name__} has {arguments} arguments; give it two at a time")
    leaf = Leaf((lambda x: function(x)) if arguments == 1 else (lambda x, y: function(x, y)))
    try:
        leaf.compile()
    except TypeError:
        raise TypeError(f"{function.__name__} cannot be compiled; use another function") from None
    return Compiled(leaf)


@functools.cache
def on_integers(ufunc: np.ufunc) -> Compiled:
    """Return an operation that casts its floats to int64, applies `ufunc`, and gives a float."""
    if ufunc.nin == 1:
        return Compiled(Leaf(lambda x: ufunc(np.int64(x))))
    return Compiled(Leaf(lambda x, y: ufunc(np.int64(x), np.int64(y))))
