"""A random draw as an operation of a graph, and the vector code of those that need a loop.

fastepi's own draws are functions of a uniform number, which is a further argument of the rule.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...kernels import counts, draws, normal, philox
from ..codegen import arrays
from ..codegen.staging import (
    FLOAT,
    Operand,
    Value,
    builder,
    constant_table,
    floats,
    in_any_lane,
    intrinsic,
    lanes,
    least,
    local,
    never_inlined,
    repeat,
    select,
    span,
    variable,
    when,
)
from ..jit.leaf import Leaf
from .ufuncs import Compiled

UNIFORM = "@uniform"  # all of a rule's; in its graph, each draw's have the place of the first too
_MOST_MASSES = 128  # with a variance below `FEW`, only a far tail lies beyond 60
_UNROLLED = 4  # masses that are summed between two looks at whether all lanes are done


@dataclass(frozen=True)
class Draw(Compiled):
    """A random draw, as a function of each element.

    Its first operand is the uniform number. One with a `serial_number` is numba's instead, and that
    operand says where it is reached.
    """

    name: str = ""  # of its distribution

    def staged(self, *operands: Operand) -> Value:
        if self.serial_number or self.name not in _IN_LANES:
            return super().staged(*operands)
        memory = local(floats(lanes()), len(operands))
        write = functools.partial(self._write, count=len(operands))
        function = never_inlined(f"draw_{self.name}", [memory.raw.type], write)
        for k, operand in enumerate(operands):
            memory[k] = operand
        builder().call(function, [memory.raw])
        return memory[0]

    def _write(self, memory: Value, count: int) -> None:
        """Stage a draw from the operands in `memory`, into the place of the uniform number.

        A lane whose draw is in doubt is done by itself.
        """
        width = lanes()
        k, is_valid = _IN_LANES[self.name](*(memory[j] for j in range(count)))
        result = variable(k, k.raw.type)
        with when(in_any_lane(~k.equals(k))):
            for lane in span(0, width):
                own = result.at(0, 1).at(lane)
                with when(~own[0].equals(own[0])):
                    operands = [memory.at(j, 1)[lane] for j in range(count)]
                    (own[0],) = self.leaf(*operands)
        memory[0] = select(is_valid, result[0], math.nan)


def _binomial(u: Value, n: Value, p: Value) -> tuple[Value, Value]:
    """Return the quantile `u` of a binomial distribution, and whether n and p are valid."""
    is_valid = (n >= 0) & (n < math.inf) & (p >= 0) & (p <= 1)
    n, is_likely = intrinsic("floor", n), p > 0.5
    rarer = select(is_valid, least(p, 1 - p), 0)
    k = _quantile(
        select(is_likely, 1 - u, u), select(is_valid, n * rarer, 0), rarer, _BINOMIAL_AT_0
    )
    return select(is_valid & is_likely, n - k, k), is_valid


def _poisson(u: Value, lam: Value) -> tuple[Value, Value]:
    """Return the quantile `u` of a Poisson distribution, and whether its mean is valid."""
    is_valid = (lam >= 0) & (lam < math.inf)
    return _quantile(u, select(is_valid, lam, 0), arrays.in_all_lanes(0), _POISSON_AT_0), is_valid


def _gamma(u: Value, shape: Value, scale: Value) -> tuple[Value, Value]:
    """Return what `draws.gamma` does, and whether it is valid. All lanes try until each has one."""
    is_valid = (shape >= 0) & (shape < math.inf) & (scale >= 0)
    x, turn = variable(select(is_valid, -1.0, 0.0), u.raw.type), variable(0.0, FLOAT)
    with repeat() as only_while:
        only_while(in_any_lane(x[0] < 0))
        turn[0] = turn[0] + 1
        x[0] = select(x[0] < 0, *_ATTEMPT(u, turn[0], shape, scale), x[0])
    return x[0], is_valid


def _negative_binomial(u: Value, n: Value, p: Value) -> tuple[Value, Value]:
    """Return what `draws.negative_binomial` does, and whether n and p are valid."""
    mean, has_mean = _gamma(u, n, (1 - p) / p)
    k, is_valid = _poisson(_FURTHER(u, 0.0)[0], mean)
    return k, is_valid & has_mean & (p > 0)


_IN_LANES: dict[str, Callable[..., tuple[Value, Value]]] = {
    "binomial": _binomial,
    "poisson": _poisson,
    "gamma": _gamma,
    "negative_binomial": _negative_binomial,
}


def _quantile(u: Value, mean: Value, p: Value, at_0: Leaf) -> Value:
    """Return what `counts.quantile` does, but NaN where that would have to look closer."""
    is_few = mean * (1 - p) < counts.FEW
    k = variable(0.0, u.raw.type)
    with when(in_any_lane(~is_few)):
        (k[0],) = _EXPANDED(u, mean, p)
    with when(in_any_lane(is_few)):
        few = select(is_few, mean, 0)
        k[0] = select(is_few, _summed(u, few, p, *at_0(few, p)), k[0])
    return select((u > normal.FAR) & (u < 1 - normal.FAR), k[0], math.nan)


def _summed(u: Value, mean: Value, p: Value, at_0: Value) -> Value:
    """Return the quantile of a count, by adding masses until every lane has reached its `u`."""
    over_q = 1 / (1 - p)
    top, odds = (mean + p) * over_q, p * over_q
    mass, left, k = (variable(x, u.raw.type) for x in (at_0, least(u, 1 - normal.FAR) - at_0, 0.0))
    done, over = variable(0), constant_table(1 / np.arange(1, _MOST_MASSES + 1), FLOAT)
    with repeat() as only_while:
        only_while(in_any_lane(left[0] > 0))
        for j in range(_UNROLLED):
            k[0] = k[0] + select(left[0] > 0, 1.0, 0.0)
            mass[0] = mass[0] * (top * over[done[0] + j] - odds)
            left[0] = left[0] - mass[0]
        done[0] = done[0] + _UNROLLED
    return k[0]


def _if_sure(u: float, mean: float, p: float) -> float:
    """Return the quantile from its series, or NaN where that is too near a whole number."""
    k, is_sure = counts.expanded(normal.near_quantile(u), mean, p)
    return k if is_sure else math.nan


_EXPANDED = Leaf(_if_sure)
_BINOMIAL_AT_0 = Leaf(counts.mass_at_0)
_POISSON_AT_0 = Leaf(lambda mean, p: counts.mass_at_0(mean, 0.0))
_ATTEMPT = Leaf(draws.gamma_attempt)
_FURTHER = Leaf(philox.further_pair, 2)
