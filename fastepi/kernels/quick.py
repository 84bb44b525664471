"""The forms in which compiled code is linked, and how that code asks which one it is in.

    if unusual:
        give_up_if_quick()
        return the_slow_way()

In the *quick* form this call raises, so LLVM drops the slow way and can make vector code of the
rest. A lane that has given up is computed again in the *careful* form, where the call does
nothing. Outside a sweep all code is careful.
"""

from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, overload

from .options import OPTIONS

SWITCH = "fastepi_form"  # the byte in the compiled code that holds its form
# The last two are careful, but in one `while` loops must end, and the other has no libm to call.
CAREFUL, QUICK, BOUNDED, ON_A_GPU = range(4)


def give_up_if_quick() -> None:
    """Leave the quick form of the code. In Python and in the other forms it does nothing."""


@overload(give_up_if_quick, jit_options=OPTIONS, strict=False)
def _give_up_if_quick() -> Callable[[], None]:
    """Tell numba what to compile for `give_up_if_quick`: code that raises in the quick form."""

    def compiled() -> None:
        if linked_form() == QUICK:
            raise ArithmeticError

    return compiled


@intrinsic
def linked_form(typing: Context) -> tuple[Signature, Callable]:
    """In compiled code, return the form in which it was linked."""

    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list) -> ir.Value:
        switch = builder.module.globals.get(SWITCH)
        if switch is None:
            switch = ir.GlobalVariable(builder.module, ir.IntType(8), SWITCH)
            switch.initializer = ir.IntType(8)(CAREFUL)
            switch.linkage = "weak"  # LLVM may not assume its value, and linking can replace it
        return builder.load(switch)

    return types.int8(), lower
