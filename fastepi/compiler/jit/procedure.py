"""A function that loops over memory, compiled by numba so that fastepi's own code can inline it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types

from ...kernels.options import OPTIONS
from ..codegen import cache, native
from ..codegen.cpu import machine
from ..codegen.staging import FLOAT, INT, STAGE, Value, builder, declared, local, writing
from .numba_internals import code_of


@dataclass(frozen=True)
class Procedure:
    """A function of integers, and of pointers to floats that do not overlap. It returns nothing.

    Its indexes are not checked, and it must not raise.
    """

    fn: Callable[..., None]

    def __call__(self, *arguments: Value) -> None:
        """Write a call of it into the code that is being compiled, and have its code linked in."""
        symbol = f"procedure_{self.fn.__name__}"
        raws = [argument.raw for argument in arguments]
        linked = STAGE.get().linked
        if symbol not in linked:
            linked[symbol] = cache.fetch(self, lambda: self._translate(symbol, raws))
        builder().call(declared(symbol, ir.VoidType(), raws), raws)

    def _translate(self, symbol: str, arguments: Sequence[ir.Value]) -> cache.Entry:
        """Compile it for arguments of these LLVM types, and return its bitcode, named `symbol`."""
        pointer = types.CPointer(types.float64)
        signature = tuple(types.int64 if x.type == INT else pointer for x in arguments)
        function = numba.njit(**OPTIONS | {"boundscheck": False})(self.fn)
        function.compile(signature)
        code = code_of(function, signature)
        module = code.module
        module.link_in(llvm.parse_assembly(_caller(symbol, code.entry, arguments)))
        native.hide(module, symbol)
        native.optimise(module, machine(), unrolled_loops_too=True)
        return cache.Entry(module.as_bitcode(), {})


def _caller(symbol: str, entry: str, arguments: Sequence[ir.Value]) -> str:
    """Return the LLVM text of a function `symbol`, which calls numba's function `entry`.

    It takes arguments of the types of `arguments`, and declares that no arrays overlap. Only then
    may LLVM keep a sum in registers instead of storing it after each term.
    """
    signature = ir.FunctionType(ir.VoidType(), [x.type for x in arguments])
    function = ir.Function(ir.Module(), signature, symbol)
    function.attributes.add("alwaysinline")
    for argument in (x for x in function.args if x.type != INT):
        argument.add_attribute("noalias")
    with writing(function):
        # Each of numba's functions first takes where to put its result, and where its exception.
        result, exception = (local(FLOAT.as_pointer()).raw for _ in range(2))
        passed = [result, exception, *function.args]
        builder().call(declared(entry, ir.IntType(32), passed), passed)
    return str(function.module)
