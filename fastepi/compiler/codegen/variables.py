"""Variables of staged code that hold a float for each lane, with short loops and rough powers."""

from collections.abc import Iterable

from llvmlite import ir

from .staging import Operand, Value, builder, floats, frozen, lanes, raw, select, span, variable

_FEW_TURNS = 8
_ONE = 1023 * 2**20 - 60801  # the upper half of the bits of 1.0, less what centres a power's error


class Variables:
    """Named variables, which are read as attributes."""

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
    """Return a positive `x` to a small power, within 6%.

    The bits of a float, read as a whole number, are nearly its logarithm (Schraudolph 1999).
    """
    code = builder()
    long, short = (
        ir.IntType(n) if x.width == 1 else ir.VectorType(ir.IntType(n), x.width) for n in (64, 32)
    )
    upper = code.trunc(code.lshr(code.bitcast(x.raw, long), ir.Constant(long, 32)), short)
    scaled = (Value(code.sitofp(upper, x.raw.type)) - _ONE) * exponent + _ONE
    bits = code.shl(code.zext(code.fptosi(raw(scaled), short), long), ir.Constant(long, 32))
    return Value(code.bitcast(bits, x.raw.type))
