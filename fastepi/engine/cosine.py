"""A vector cosine. NumPy's takes as long as a step, which would double a lone cell's time."""

import math
from collections.abc import Callable

import numpy as np

from .._types import Floats
from ..compiler.codegen import cache, native
from ..compiler.codegen.staging import FLOAT, INT, Operand, Value, intrinsic, least, most, span
from .kernel import PACK
from .lanes import address

# Taylor's series of (sin x - x) / x**3 in x**2, highest power first. It is right to rounding up to
# a quarter of a turn.
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11, 0, -1)]


def staged_cosine(turns: Value) -> Value:
    """Return cos(2 pi turns) as staged code, right to rounding and never beyond 1."""
    from_peak = abs(turns - intrinsic("rint", turns))
    x = (0.25 - from_peak) * (2 * math.pi)  # the cosine is sin(x)
    square = x * x
    series: Operand = _SINE[0]
    for coefficient in _SINE[1:]:
        series = series * square + coefficient
    return most(least(x + x * square * series, 1.0), -1.0)


def _write(values: Value, count: Value) -> None:
    """Stage the loop that replaces each of `count` values, in turns, by its cosine."""
    for k in span(0, count, PACK):
        values.at(k, PACK)[0] = staged_cosine(values.at(k, PACK)[0])


@cache.once
def _compiled(name: str) -> Callable[[int, int], None]:
    """Return the compiled loop of `_write`. It takes an address and a count."""
    return native.load(name, _write, [FLOAT.as_pointer(), INT])[0]


def cosine(t: Floats, period: float | Floats, phase: float | Floats) -> Floats:
    """Return cos(2 pi t / period + phase), for a flat array of times."""
    padded = np.empty(-(-len(t) // PACK) * PACK)
    padded[len(t) :] = 0
    values = np.divide(t, period, out=padded[: len(t)])
    if np.count_nonzero(phase):
        values += phase / (2 * math.pi)
    _compiled("cosine")(address(padded), len(padded))
    return values
