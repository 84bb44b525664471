"""Copy a function together with the globals, closure values and helpers that it reads."""

import builtins
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from . import maths

_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "numba", "llvmlite", "pandas", "xarray"}


def from_library(thing: Any) -> bool:
    """Whether a module, class or function is one that a user does not edit."""
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", "")
    return (name or "").partition(".")[0] in _LIBRARIES


def names_in(code: CodeType) -> Iterator[str]:
    """The global and attribute names that `code` and the functions nested in it use."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def snapshot(fn: Any, wrap: Callable[[Any], Any] = lambda fn: fn) -> Any:
    """A copy of `fn` that later edits cannot reach, and that pickles by value.

    `wrap` is applied to the copy and to the copy of each helper function.
    """
    done: dict[Any, Any] = {id(maths.exp): maths.exp, id(maths.expm1): maths.expm1}

    def copy(value: Any, names: frozenset[str]) -> Any:
        if isinstance(value, ModuleType):
            return value if from_library(value) else copy_module(value, names)
        if isinstance(value, np.ndarray):
            return value.copy()
        if type(value) is tuple:
            return tuple(copy(item, names) for item in value)
        plain = getattr(value, "py_func", value)  # already @njit: its frozen globals may be stale
        if isinstance(plain, FunctionType) and not from_library(plain):
            return done[id(plain)] if id(plain) in done else copy_function(plain)
        return value

    def copy_module(module: ModuleType, names: frozenset[str]) -> ModuleType:
        if (module, names) not in done:
            twin = done[module, names] = ModuleType(f"<{module.__name__}>")
            for name in sorted(names & vars(module).keys()):
                setattr(twin, name, copy(getattr(module, name), names))
        return done[module, names]

    def copy_function(fn: FunctionType) -> Any:
        names = frozenset(names_in(fn.__code__))
        scope = {"__name__": "__main__", "__builtins__": vars(builtins)}
        cells = tuple(CellType() for _ in fn.__closure__ or ())
        twin = FunctionType(fn.__code__, scope, fn.__name__, fn.__defaults__, cells)
        twin.__kwdefaults__ = fn.__kwdefaults__
        done[id(fn)] = wrap(twin)  # before its helpers, which may call it back
        scope.update({n: copy(fn.__globals__[n], names) for n in names & fn.__globals__.keys()})
        for cell, original in zip(cells, fn.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                cell.cell_contents = copy(original.cell_contents, names)
        return done[id(fn)]

    return copy_function(getattr(fn, "py_func", fn))
