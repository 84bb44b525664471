"""A float's 64 bits as an integer, and back; and its square root as one instruction."""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

SHIFT = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


def _reinterpret(source: types.Type, target: types.Type) -> Callable:
    """Return a function for compiled code that reads the bits of one type as another."""

    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list) -> ir.Value:
        return builder.bitcast(args[0], context.get_value_type(target))

    def declare(typing: Context, x: types.Type) -> tuple[Signature, Callable]:
        return target(source), lower

    return intrinsic(declare)


to_bits = _reinterpret(types.float64, types.int64)
from_bits = _reinterpret(types.int64, types.float64)


@intrinsic
def square_root(typing: Context, x: types.Type) -> tuple[Signature, Callable]:
    """Return the square root, in compiled code, as one instruction.

    numba's own is a call of libm, which may set errno, and so is never vector code.
    """

    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list) -> ir.Value:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()])
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", kind.args, kind), args)

    return types.float64(types.float64), lower
