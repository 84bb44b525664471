"""A copy of a user's function in which math, NumPy and Python's own functions accept stand-ins.

NumPy hands most of its functions to an `Array` by itself. These stand in for what it does not.
"""

import dis
import functools
import itertools
import math
import random
from collections.abc import Callable, Iterable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

from ..graph import graph
from ..graph.distributions import is_a_draw
from ..source.declaration import DECLARATION
from ..source.snapshot import Freezer, codes_of, from_library
from . import draws, moves
from .array import (
    FUNCTIONS,
    Array,
    Item,
    Unknown,
    Unreadable,
    as_array,
    is_traced,
    leaves,
    with_narrower,
)
from .elementwise import applied, of_math, of_numbers
from .selections import Selected

_MODULES = math, random, np, np.random, np.linalg
# What these make of floats can be assigned states without the interpreter, which is slower.
_NEW_ARRAYS = np.zeros, np.ones, np.empty


def traceable(fn: Callable[..., Item]) -> Callable[..., Item]:
    """Return a copy of `fn` whose libraries and built-in functions accept stand-ins."""
    return _StandIns().function(fn)


def tests_identity(fn: Callable) -> bool:
    """Say whether a function or a helper has `is`, other than `is None`.

    Python would not ask the value.
    """
    pairs = (x for code in codes_of(fn) for x in itertools.pairwise(dis.get_instructions(code)))
    return any(op.opname == "IS_OP" and last.argval is not None for last, op in pairs)


def takes_floats(fn: Callable) -> bool:
    """Say whether a helper works in floats. One with another numba signature rounds to that."""
    declaration = getattr(fn, DECLARATION, None)
    if declaration is None:
        return True
    kinds = [kind for s in declaration.signatures for kind in (*s.args, s.return_type)]
    kinds += declaration.options.get("locals", {}).values()
    return all(getattr(kind, "dtype", kind) == types.float64 for kind in kinds)


class _StandIns(Freezer):
    """Copies a function, with a stand-in for each function of a library that needs one."""

    def value(self, value: object, names: frozenset[str]) -> Any:
        replacement = stand_in(value)
        return super().value(value, names) if replacement is value else replacement

    def finish(self, twin: FunctionType, original: Callable) -> Callable:
        for signature in getattr(getattr(original, DECLARATION, None), "signatures", ()):
            if any(isinstance(x, types.Integer) for x in (*signature.args, signature.return_type)):
                raise Unknown(f"{twin.__name__} is declared for integers; give it single numbers")
        twin.__globals__.update({old.__name__: new for old, new in BUILT_IN.items()})
        return twin


def stand_in(thing: Any) -> Any:
    """Return the stand-in for a module or a function of a library, and anything else as it is."""
    if any(thing is module for module in _MODULES):
        twin = ModuleType(thing.__name__)
        vars(twin)["__getattr__"] = lambda name: stand_in(getattr(thing, name))
        return twin
    if thing is np.r_ or thing is np.c_:
        return moves.Joiner(thing)
    if not callable(thing) or type(thing).__hash__ is None or isinstance(thing, np.ufunc):
        return thing
    if thing is np.isscalar or thing is np.iterable:
        return _of_its_type(thing)
    if thing in draws.STAND_INS:
        return draws.STAND_INS[thing]
    if is_a_draw(thing):
        return functools.partial(draws.of_another_kind, thing)
    if thing in FUNCTIONS or thing in _NEW_ARRAYS:
        return functools.partial(_numpys, thing)
    if getattr(thing, "__module__", None) == "math" and from_library(thing):
        return functools.partial(_maths, thing)
    return thing


def _numpys(function: Callable, *args: Item, **options: Item) -> Item:
    """Call one of NumPy's functions, or its stand-in if it is given one, even within a list."""
    given = list(leaves([args, list(options.values())]))
    if selected := [x for x in given if isinstance(x, Selected)]:
        return selected[0].__array_function__(function, (), args, options)
    if function in FUNCTIONS and is_traced(given):
        return with_narrower(FUNCTIONS[function](*args, **options), function, args, options)
    result = function(*args, **options)
    if function not in _NEW_ARRAYS or result.dtype != float:
        return result
    return Array.of(graph.known(np.full_like(result, math.nan) if function is np.empty else result))


def _maths(function: Callable, *args: Any) -> Item:
    """Call a function of `math`, or its stand-in if it is given one."""
    if function in (math.fsum, math.prod):
        args = (items := list(args[0]),)
        if is_traced(items):
            return sum(items) if function is math.fsum else math.prod(items)
    return of_math(function, *args) if is_traced(args) else function(*args)


def _extreme(ufunc: np.ufunc, built_in: Callable[..., Item]) -> Callable[..., Item]:
    """Return the stand-in for Python's `min` or `max`."""

    def extreme(*args: Any, **options: Item) -> Item:
        items = list(args[0] if len(args) == 1 else args)
        if options or not is_traced(items):
            return built_in(items, **options)
        are_python = all(as_array(x).is_python for x in items)
        return functools.reduce(
            functools.partial(of_numbers if are_python else applied, ufunc), items
        )

    return extreme


def _sum(items: Iterable, start: Any = 0) -> Item:
    """Stand in for Python's `sum`. Over an array it is one loop."""
    is_array = isinstance(items, Array)
    return start + items.sum(0) if is_array else sum(items, start)  # type: ignore[attr-defined]


def _whether(combine: Callable, built_in: Callable[[Iterable], bool]) -> Callable[..., Item]:
    """Return the stand-in for Python's `any` or `all`."""

    def whether(items: Iterable) -> Item:
        if isinstance(items, Array):
            return combine(items).as_python()
        items = list(items)
        return combine(as_array(items)).as_python() if is_traced(items) else built_in(items)

    return whether


def _of_its_type(ask: Callable[..., bool]) -> Callable[..., bool]:
    """Return a question such as `isinstance`, which is put to an example of a stand-in's type."""

    def asked(x: object, *args: object) -> bool:
        if type(x) is Array and x.memory.narrower:
            raise Unreadable(f"{ask.__name__} depends on an `if` here; give both arms one type")
        example = np.zeros((1,) * x.ndim, x.dtype)[()] if isinstance(x, Array) else x
        return ask(example.item() if getattr(x, "is_python", False) else example, *args)  # type: ignore[attr-defined]

    return asked


def _no_print(*args: Item, **options: Item) -> None:
    raise TypeError("print cannot show values from inside a sweep; save them with fe.simulate")


BUILT_IN: dict[Callable, Callable] = {
    min: _extreme(np.minimum, min),
    max: _extreme(np.maximum, max),
    any: _whether(np.any, any),
    all: _whether(np.all, all),
    sum: _sum,
    isinstance: _of_its_type(isinstance),
    hasattr: _of_its_type(hasattr),
    print: _no_print,
}
