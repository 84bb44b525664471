"""Variables of staged code that hold a float for each lane, with short loops and rough powers.

*Staged* code is Python whose arithmetic on a `Value` writes compiled code, as `staging.py`
explains. A *lane* is one of the runs that such code computes side by side.
"""

from collections.abc import Iterable

from llvmlite import ir

from .staging import Operand, Value, builder, floats, frozen, lanes, raw, select, span, variable

_FEW_TURNS = 8
# The upper 32 bits of the float 1.0, less a shift that centres the error of `rough_power`.
_ONE = 1023 * 2**20 - 60801


class Variables:
    """Named variables of the compiled code, each with a float for each lane.

    `v = Variables(t=0.0)` makes one, `v.t` reads it, and `v.set(t=v.t + h)` assigns it.
    """

    def __init__(self, **starts: Operand) -> None:
        self._memory = {name: variable(x, floats(lanes())) for name, x in starts.items()}

    def __getattr__(self, name: str) -> Value:
        return self._memory[name][0]

    def set(self, where: Value | None = None, **values: Operand) -> None:
        """Give some of them new values, in all the lanes or only `where` a condition holds."""
        for name, x in values.items():
            self._memory[name][0] = (
                x if where is None else frozen(select(where, x, getattr(self, name)))
            )


def indices(count: int, unrolled: int = _FEW_TURNS) -> Iterable[Operand]:
    """Return `range(count)`, as a loop in the compiled code if it is longer than `unrolled`."""
    return range(count) if count <= unrolled else span(0, count)


def rough_power(x: Value, exponent: float) -> Value:
    """Return `x ** exponent` within 6%, for a positive `x` and a small exponent.

    The upper 32 bits of a float, read as an integer and less those of 1.0, are nearly proportional
    to its logarithm (Schraudolph 1999). So they are scaled by the exponent, and read as a float
    again.
    """
    code = builder()
    int64, int32 = (
        ir.IntType(n) if x.width == 1 else ir.VectorType(ir.IntType(n), x.width) for n in (64, 32)
    )
    upper = code.trunc(code.lshr(code.bitcast(x.raw, int64), ir.Constant(int64, 32)), int32)
    scaled = (Value(code.sitofp(upper, x.raw.type)) - _ONE) * exponent + _ONE
    bits = code.shl(code.zext(code.fptosi(raw(scaled), int32), int64), ir.Constant(int64, 32))
    return Value(code.bitcast(bits, x.raw.type))
