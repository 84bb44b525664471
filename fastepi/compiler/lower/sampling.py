"""A random draw as an operation of a graph, and vector code for the draws that need a loop.

fastepi's own draws are functions of a uniform number `u`, which is a further argument of
the model's function. A *count* is a binomial or a Poisson draw, and a *mass* is the probability of
one value of it. Both are given by their `mean` and by `p`, which is 0 for a Poisson.

To *stage* is to write compiled code by arithmetic on `Value`s. That code computes several runs side
by side, each in one *lane* of a vector. A `Leaf` is a function that numba compiles for one lane.
`x[0]` reads or assigns a `variable`, and `x.equals(x)` is false just where x is NaN.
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

# The name of the argument that holds all of a rule's uniform numbers. In a graph each draw has its
# own part of them, named by this followed by the index of the first.
UNIFORM = "@uniform"
_MOST_MASSES = 128  # with a variance below `FEW`, only a far tail lies beyond 60
_UNROLLED = 4  # masses that are summed between two looks at whether all lanes are done


@dataclass(frozen=True)
class Draw(Compiled):
    """A random draw, as a function of each element.

    Its operands are the uniform number and then the parameters of the distribution. If its
    `serial_number` is not 0, numba's generator makes the draw instead, and the first operand is
    true where the model's code reaches it.
    """

    name: str = ""  # of its distribution

    def staged(self, *operands: Operand) -> Value:
        """Stage the draw, and return its value.

        A count calls one shared copy of its vector code, and any other draw calls its leaf.
        """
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
        """Stage the code that draws, and that overwrites `memory[0]` with it.

        `memory` holds `count` operands: the uniform number, and then the parameters. The result is
        NaN where those are not valid. A lane for which the vector code is not sure of the quantile
        is done again by the exact code of the leaf.
        """
        width = lanes()
        k, is_valid = _IN_LANES[self.name](*(memory[j] for j in range(count)))
        result = variable(k, k.raw.type)
        with when(in_any_lane(~k.equals(k))):
            for lane in span(0, width):
                own = result.at(0, width=1).at(lane)
                with when(~own[0].equals(own[0])):
                    operands = [memory.at(j, width=1)[lane] for j in range(count)]
                    (own[0],) = self.leaf(*operands)
        memory[0] = select(is_valid, result[0], math.nan)


def _binomial(u: Value, n: Value, p: Value) -> tuple[Value, Value]:
    """Return the quantile `u` of a binomial distribution, and whether n and p are valid.

    The quantile is NaN where it is not sure. For p > 1/2 it is n less the count of failures.
    """
    is_valid = (n >= 0) & (n < math.inf) & (p >= 0) & (p <= 1)
    n, is_likely = intrinsic("floor", n), p > 0.5
    rarer = select(is_valid, least(p, 1 - p), 0)
    k = _quantile(
        select(is_likely, 1 - u, u), select(is_valid, n * rarer, 0), rarer, _BINOMIAL_AT_0
    )
    return select(is_valid & is_likely, n - k, k), is_valid


def _poisson(u: Value, lam: Value) -> tuple[Value, Value]:
    """Return the quantile `u` of a Poisson distribution, NaN if unsure, and if `lam` is valid."""
    is_valid = (lam >= 0) & (lam < math.inf)
    return _quantile(u, select(is_valid, lam, 0), arrays.in_all_lanes(0), _POISSON_AT_0), is_valid


def _gamma(u: Value, shape: Value, scale: Value) -> tuple[Value, Value]:
    """Return what `draws.gamma` does, and whether it is valid. All lanes try until each has one."""
    is_valid = (shape >= 0) & (shape < math.inf) & (scale >= 0)
    x, turn = variable(select(is_valid, -1.0, 0.0), u.raw.type), variable(0.0, FLOAT)
    with repeat() as only_while:
        only_while(in_any_lane(x[0] < 0))
        turn[0] = turn[0] + 1
        x[0] = select(x[0] < 0, _ATTEMPT(u, turn[0], shape, scale)[0], x[0])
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
    """Return the least k with P(X <= k) >= u, or NaN where the fast methods cannot be sure of it.

    For a small variance the masses are summed, and `at_0(mean, p)` gives the first, P(X = 0). For a
    large one a series is used. Neither is sure in the far tails.
    """
    is_few = mean * (1 - p) < counts.FEW
    k = variable(0.0, u.raw.type)
    with when(in_any_lane(~is_few)):
        (k[0],) = _EXPANDED(u, mean, p)
    with when(in_any_lane(is_few)):
        few = select(is_few, mean, 0)
        k[0] = select(is_few, _summed(u, few, p, *at_0(few, p)), k[0])
    return select((u > normal.FAR) & (u < 1 - normal.FAR), k[0], math.nan)


def _summed(u: Value, mean: Value, p: Value, at_0: Value) -> Value:
    """Return the quantile of a count, by adding masses until every lane has reached its `u`.

    `at_0` is the first mass, P(X = 0).
    """
    # P(X = k) / P(X = k - 1) is top / k - odds. `over` is a table of 1 / k, from k = 1 on, and
    # `left` is what the masses so far fall short of u.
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
    """Return the quantile `u` of a count with a large variance, as the floor of a series.

    It is NaN where the series is so near a whole number that its error could change the floor.
    """
    k, is_sure = counts.expanded(normal.near_quantile(u), mean, p)
    return k if is_sure else math.nan


_EXPANDED = Leaf(_if_sure)
_BINOMIAL_AT_0 = Leaf(counts.mass_at_0)
_POISSON_AT_0 = Leaf(lambda mean, p: counts.mass_at_0(mean, 0.0))
_ATTEMPT = Leaf(draws.gamma_attempt)
_FURTHER = Leaf(philox.further_pair, 2)
