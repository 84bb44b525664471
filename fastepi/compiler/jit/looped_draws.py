"""fastepi's own draws in code that cannot be read, such as a `while` loop.

numba compiles a copy of that code in which they are replaced. The call gets one uniform number, and
its draws take the further ones of that, in turn. The turn is kept in memory of the thread's own.
"""

import inspect
import math
import random
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba
import numpy as np

from ...kernels import exits
from ...kernels.philox import further_pair
from ..graph.distributions import DISTRIBUTIONS, SEEDING, Distribution
from ..source.snapshot import Freezer
from .numba_internals import memory_of_the_thread, to_fixed_tuple


class WithOwnDraws(Freezer):
    """Copies a function with fastepi's draws in the place of NumPy's."""

    def __init__(self) -> None:
        super().__init__()
        self._draws = self._seeds = False

    @property
    def may_draw(self) -> bool:
        """Whether the copy may draw.

        A function that seeds numba's generator is left with that one.
        """
        return self._draws and not self._seeds

    def value(self, value: object, names: frozenset[str]) -> Any:
        if isinstance(value, ModuleType):
            leads_to_draws = value is np.random or (value is np and "random" in names)
            return self.module(value, names) if leads_to_draws else super().value(value, names)
        if callable(value) and type(value).__hash__ is not None:
            self._seeds |= value in SEEDING
            if value in _REPLACEMENTS:
                self._draws = True
                return _REPLACEMENTS[value]
        return super().value(value, names)


def begin(u: float) -> None:
    """Make the draws that follow, in this thread, functions of the uniform number `u`."""
    memory = memory_of_the_thread()
    memory[0], memory[1] = u, 0.0


def _next() -> float:
    """Return the next uniform number of this call."""
    memory = memory_of_the_thread()
    memory[1] += 1
    return further_pair(memory[0], memory[1])[0]


def _checked(x: float) -> float:
    """Return a draw, and raise if it has failed."""
    if math.isnan(x):
        raise ValueError
    return x


def _replacement(distribution: Distribution) -> Callable:
    """Return fastepi's own draw as a function with the arguments and the type of NumPy's."""
    signature = inspect.signature(distribution.mean)
    numbers = "".join(f", float({name})" for name in signature.parameters)
    scope = {"__name__": "__main__", "checked": _checked, "u": _next, "f": distribution.sampler}
    kind = "int" if distribution.is_count else "float"
    return eval(f"lambda {str(signature)[1:-1]}: {kind}(checked(f(u(){numbers})))", scope)


_REPLACEMENTS = {f: _replacement(x) for f, x in DISTRIBUTIONS.items() if x.is_own}
_binomial = _REPLACEMENTS[np.random.binomial]


def _exits(n: float, dt: float, *rates: float) -> tuple[int, ...]:
    """Stand in for `fe.exits`."""
    floats = np.array(rates) * 1.0
    staying, per_rate = exits.chances(dt, floats.sum())
    counts = np.empty(len(rates), np.int64)
    for k in range(len(rates)):
        share = exits.share(floats[k], floats[k + 1 :].sum(), staying, per_rate)
        counts[k] = _binomial(n - counts[:k].sum(), share)
    return to_fixed_tuple(counts, len(rates))


_REPLACEMENTS[exits.exits] = _exits


@numba.njit
def seed_numba(seed: int) -> None:
    """Seed this thread's generators, from which numba makes the draws that are not fastepi's."""
    np.random.seed(seed % 2**32)
    random.seed((seed + 2**31) % 2**32)
