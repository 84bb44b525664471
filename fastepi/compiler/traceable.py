"""A copy of a user's function in which math, NumPy and `min` and `max` all accept `Array`s.

NumPy hands most of its functions to an Array by itself. These stand in for what it does not.
"""

import functools
import math
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

from . import tracing
from .snapshot import DECLARATION, Freezer, from_library
from .tracing import Item, is_traced


def traceable(fn: Callable[..., Item]) -> Callable[..., Item]:
    return _StandIns().function(fn)


class _StandIns(Freezer):
    def value(self, value: Any, names: frozenset[str]) -> Any:
        if value is math or value is np:
            twin = ModuleType(value.__name__)
            vars(twin)["__getattr__"] = lambda name: stand_in(getattr(value, name))
            return twin
        if callable(value) and from_library(value):
            return stand_in(value)
        return super().value(value, names)

    def finish(self, twin: FunctionType, original: Callable) -> Callable:
        for signature in getattr(getattr(original, DECLARATION, None), "signatures", ()):
            if any(isinstance(x, types.Integer) for x in (*signature.args, signature.return_type)):
                raise TypeError(f"{twin.__name__} is declared for integers; declare it for floats")
        twin.__globals__.update({old.__name__: new for old, new in BUILT_IN.items()})
        return twin


def stand_in(function: Callable) -> Callable:
    if not callable(function):  # such as np.pi
        return function
    if function in _NEW_ARRAYS:
        return _NEW_ARRAYS[function]
    if function in tracing.FUNCTIONS:
        return _if_traced(tracing.FUNCTIONS[function], otherwise=function)
    if getattr(function, "__module__", None) == "math":
        return _if_traced(functools.partial(tracing.elementwise, function), otherwise=function)
    return function


def _if_traced(
    function: Callable[..., Item], otherwise: Callable[..., Item]
) -> Callable[..., Item]:
    def either(*args: Item, **kwargs: Item) -> Item:
        return (function if is_traced([*args, *kwargs.values()]) else otherwise)(*args, **kwargs)

    return either


def _new_array(function: Callable[..., np.ndarray], value: float) -> Callable[..., Item]:
    """One of floats can then be assigned states."""
    return lambda shape, dtype=float: (
        tracing.full(shape, value) if np.dtype(dtype) == float else function(shape, dtype)
    )


def _extreme(ufunc: np.ufunc, built_in: Callable[..., Item]) -> Callable[..., Item]:
    def extreme(*args: Any) -> Item:
        items = list(args[0] if len(args) == 1 else args)
        return functools.reduce(ufunc, items) if is_traced(items) else built_in(items)

    return extreme


def _no_print(*args: Item, **kwargs: Item) -> None:
    raise TypeError("print cannot show values from inside a sweep; save them with fe.simulate")


_NEW_ARRAYS: dict[Callable, Callable[..., Item]] = {
    np.zeros: _new_array(np.zeros, 0.0),
    np.ones: _new_array(np.ones, 1.0),
    np.empty: _new_array(np.empty, math.nan),
    np.full: _if_traced(tracing.full, otherwise=np.full),
}
BUILT_IN: dict[Callable, Callable] = {
    min: _extreme(np.minimum, min),
    max: _extreme(np.maximum, max),
    print: _no_print,
}
