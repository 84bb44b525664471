"""fastepi's own random draws in code that cannot be made into a graph, such as a `while` loop.

numba compiles a copy of that code in which NumPy's draws are replaced by fastepi's. Each call of
the copy gets one uniform number. That is the key from which its first, second and later draws get
uniform numbers of their own. The key and the count of draws so far are kept in `memory[0]` and
`memory[1]`, which belong to the thread.
"""

import inspect
import math
import random
from collections.abc import Callable
from types import ModuleType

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
        """Whether the copy reads one of fastepi's draws, and reads no function that sets a seed.

        A function that seeds numba's generator must go on drawing from that generator.
        """
        return self._draws and not self._seeds

    def value(self, value: object, names: frozenset[str]) -> object:
        """Return what the copy reads in place of `value`, a global or a variable of a closure.

        `names` are the globals and attributes that the function's code names.
        """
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
    """Count one more draw, and return its uniform number, made from the key and that count."""
    memory = memory_of_the_thread()
    memory[1] += 1
    return further_pair(memory[0], memory[1])[0]


def _checked(x: float) -> float:
    """Return the drawn number `x`, or raise if it is NaN, which marks a failed draw."""
    if math.isnan(x):
        raise ValueError
    return x


def _replacement(distribution: Distribution) -> Callable:
    """Return fastepi's own draw as a function with the arguments and the result type of NumPy's.

    For a Poisson it is `lambda lam=1.0: int(_checked(sampler(_next(), float(lam))))`. It is written
    as text since numba needs the parameters spelt out, and `distribution.mean` has the right ones.
    """
    signature = inspect.signature(distribution.mean)
    numbers = "".join(f", float({name})" for name in signature.parameters)
    scope = {"__name__": "__main__", "checked": _checked, "u": _next, "f": distribution.sampler}
    kind = "int" if distribution.is_count else "float"
    return eval(f"lambda {str(signature)[1:-1]}: {kind}(checked(f(u(){numbers})))", scope)


_REPLACEMENTS = {f: _replacement(x) for f, x in DISTRIBUTIONS.items() if x.is_own}
_binomial = _REPLACEMENTS[np.random.binomial]


def _exits(n: float, dt: float, *rates: float) -> tuple[int, ...]:
    """Stand in for `fe.exits`: draw how many of n leave within `dt`, by a route for each rate.

    Each count is a binomial draw among those who have taken no earlier route.
    """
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
