"""Random draws in a function of arrays: numba's own, for one element at a time."""

import functools
import inspect
import math
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import graph, ufuncs
from ..graph import Node
from ..routine import Routine
from .array import CONDITION, Array, node_of, refuse, settled

_R = np.random
_DISTRIBUTIONS: dict[Callable, Callable] = {
    _R.binomial: lambda n, p: np.random.binomial(int(n), p),
    _R.negative_binomial: lambda n, p: np.random.negative_binomial(int(n), p),
    _R.hypergeometric: lambda ngood, nbad, nsample: np.random.hypergeometric(
        int(ngood), int(nbad), int(nsample)
    ),
    _R.randint: lambda low, high: np.random.randint(int(low), int(high)),
    _R.poisson: lambda lam=1.0: np.random.poisson(lam),
    _R.geometric: lambda p: np.random.geometric(p),
    _R.normal: lambda loc=0.0, scale=1.0: np.random.normal(loc, scale),
    _R.lognormal: lambda mean=0.0, sigma=1.0: np.random.lognormal(mean, sigma),
    _R.uniform: lambda low=0.0, high=1.0: np.random.uniform(low, high),
    _R.gamma: lambda shape, scale=1.0: np.random.gamma(shape, scale),
    _R.exponential: lambda scale=1.0: np.random.exponential(scale),
    _R.beta: lambda a, b: np.random.beta(a, b),
    _R.weibull: lambda a: np.random.weibull(a),
    **dict.fromkeys((_R.standard_normal, _R.randn), lambda: np.random.normal()),
    **dict.fromkeys((_R.random, _R.random_sample, _R.rand), lambda: np.random.random()),
    random.random: lambda: np.random.random(),
    random.uniform: lambda a, b: np.random.uniform(a, b),
    random.expovariate: lambda lambd: np.random.exponential(1 / lambd),
    **dict.fromkeys(
        (random.gauss, random.normalvariate), lambda mu, sigma: np.random.normal(mu, sigma)
    ),
}
_COUNTS = _R.binomial, _R.negative_binomial, _R.hypergeometric, _R.randint, _R.poisson, _R.geometric


@dataclass
class _Draws:
    count: int = 0
    is_seeded: bool = False  # then every step would draw the same, so the numbers are known


_DRAWS: ContextVar[_Draws] = ContextVar("draws")


@contextmanager
def counted() -> Iterator[None]:
    token = _DRAWS.set(_Draws())
    try:
        yield
    finally:
        _DRAWS.reset(token)


def serial_number() -> int:
    """It keeps two draws with the same arguments apart."""
    _DRAWS.get().count += 1
    return _DRAWS.get().count


def _seed(function: Callable, *args: Any) -> None:
    _DRAWS.get().is_seeded = True
    function(*args)


def _guarded(one: Callable, count: int) -> Routine:
    """A sampler may never end on NaN, which an arm of an `if` that is not taken often holds."""

    def draw(x: tuple[float, ...]) -> float:
        total = 0.0
        for value in x:
            total += value
        return one(*x[1:]) if x[0] and math.isfinite(total) else math.nan

    return Routine(draw, tuples={"x": 1 + count})


def _draw(function: Callable, *args: Any, size: Any = None, **named: Any) -> Any:
    if _DRAWS.get().is_seeded:
        return function(*settled(args), **named, **({} if size is None else {"size": size}))
    one = _DISTRIBUTIONS[function]
    signature = inspect.signature(one)
    count = len(signature.parameters)
    if len(args) > count:
        size = args[count:] if function in (_R.rand, _R.randn) else args[count]
    if function is _R.randint and len(args) == 1 and not named:
        args = (0, *args)
    try:
        given = signature.bind(*args[:count], **named)
    except TypeError:
        refuse(f"{function.__name__} with these arguments")
    given.apply_defaults()
    operands = [CONDITION.get() or graph.known(1), *map(node_of, given.arguments.values())]
    shape = None if size is None else np.empty(size).shape
    draw = ufuncs.Compiled(_guarded(one, count), serial_number())
    node = Node.of(draw, [x.broadcast(shape) for x in operands] if shape else operands, shape)
    return Array.of(node, int if function in _COUNTS else float).as_python()


STAND_INS: dict[Callable, Callable] = {
    **{function: functools.partial(_draw, function) for function in _DISTRIBUTIONS},
    **{function: functools.partial(_seed, function) for function in (_R.seed, random.seed)},
}
