"""Copy a function together with the globals, closure values and helpers that it reads."""

import builtins
import copy
import dis
import functools
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from ...kernels import exits, maths, quick
from ...kernels.roots import EQUATIONS
from .declaration import DECLARATION, Declaration, Decorated, undecorated

T = TypeVar("T")

_LIBRARIES = {"numpy", "scipy", "numba", "llvmlite", "pandas", "xarray"}
# Where Python's own modules are. Homebrew reaches them by a link, and Windows has some in DLLs.
_STANDARD = Path(os.__file__).resolve().parent
_COMPILED = "lib-dynload", "DLLs"
_READY = maths.__name__, quick.__name__  # numba knows these functions as they are
# The names by which Python and the usual libraries read a file or the environment.
_READS_OUTSIDE = re.compile("open|load|read|genfromtxt|fromfile|memmap|Dataset|File|environ|getenv")
_FILLING = "append", "extend", "add"  # a list that a function fills is its log, and no setting


def _home(thing: ModuleType | Callable) -> tuple[str, str | None]:
    """Return the top package of a module, class or function, and the file of its module."""
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    module = thing if isinstance(thing, ModuleType) else sys.modules.get(name or "")
    return (name or "").partition(".")[0], getattr(module, "__file__", None)


def from_library(thing: ModuleType | Callable) -> bool:
    """Say whether it belongs to Python, or to a library that numba or fastepi builds on."""
    package, file = _home(thing)
    if package in sys.stdlib_module_names:  # a user's wave.py is not
        return file is None or _is_standard(file)
    return package in _LIBRARIES


@functools.cache
def _is_standard(file: str) -> bool:
    path = Path(file).resolve()
    return path.is_relative_to(_STANDARD) or path.parent.name in _COMPILED


def installed(thing: ModuleType | Callable) -> bool:
    """Say whether it belongs to any library, and so is not in a file that the user edits."""
    package, file = _home(thing)
    is_packaged = package != "__main__" and "-packages" in (file or "")
    return from_library(thing) or package == "fastepi" or is_packaged


def nested(code: CodeType) -> Iterator[CodeType]:
    """Yield `code`, and that of every function, lambda and comprehension within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@functools.lru_cache(maxsize=256)
def names_in(code: CodeType) -> frozenset[str]:
    """Return the global and attribute names that `code` and the functions nested in it use."""
    return frozenset(name for own in nested(code) for name in own.co_names)


def codes_of(fn: Callable) -> list[CodeType]:
    """Return all the code of a function and of its helpers."""
    freezer = Freezer()
    freezer.function(fn)
    return [code for twin in freezer.functions.values() for code in nested(twin.__code__)]


def snapshot(fn: Callable) -> Callable:
    """Return a copy of `fn` that later edits cannot reach, and that pickles by value.

    It is plain Python throughout. A helper that numba had compiled keeps its `Declaration`.
    """
    return Freezer().function(fn)


def bound_now(fn: Callable) -> Callable:
    """Return a callable for Python to run, with its variables bound to what they name now.

    A worker then sees the same values as this call. Objects are not copied.
    """
    return _Binder().value(fn, frozenset())


def detached(thing: T) -> T:
    """Return a copy of a function or of its argument that shares no object with the user's.

    A lazy result is computed later, when a dict of settings may hold those of the next call.
    """
    return _Detacher().value(thing, frozenset())


def reads_outside(fn: Callable, copier: "_Copier | None" = None) -> bool:
    """Say whether a function or a helper may read a file or the environment, as no copy shows.

    A `copier` that has copied it already saves doing so again.
    """
    copier = copier or _Binder()
    copier.value(fn, frozenset())
    used = (name for own in copier.functions.values() for name in names_in(own.__code__))
    return any(map(_READS_OUTSIDE.match, used))


class _Copier:
    """Copies a function, and passes all that it reads through `value`, which subclasses refine.

    `names` are always the attributes that the function being copied could read.
    """

    def __init__(self) -> None:
        self.functions: dict[int, Callable] = {}
        self.modules: dict[tuple[ModuleType, frozenset[str]], ModuleType] = {}

    def value(self, value: Any, names: frozenset[str]) -> Any:
        """Return what the copy of a function reads in the place of `value`."""
        if isinstance(value, np.ndarray):
            return value.copy()
        if type(value) is tuple or (isinstance(value, tuple) and hasattr(value, "_make")):
            return getattr(value, "_make", tuple)(self.value(item, names) for item in value)
        if type(value) is functools.partial:
            return functools.partial(self.value(value.func, names), *value.args, **value.keywords)
        return value

    def finish(self, twin: FunctionType, original: Callable) -> Callable:
        """Return what stands for `original`, given a copy whose globals are still to come."""
        raise NotImplementedError

    def function(self, original: Callable) -> Callable:
        """Return the one copy of a function."""
        if id(original) in self.functions:
            return self.functions[id(original)]
        fn = cast(FunctionType, undecorated(original))
        names = names_in(fn.__code__)
        scope = {
            "__name__": "__main__",
            "__builtins__": vars(builtins),
            "__package__": fn.__globals__.get("__package__"),
        }
        cells = tuple(CellType() for _ in fn.__closure__ or ())
        defaults = self.value(fn.__defaults__, names)
        twin = FunctionType(fn.__code__, scope, fn.__name__, defaults, cells)
        twin.__kwdefaults__ = fn.__kwdefaults__
        result = self.finish(twin, original)
        self.functions[id(original)] = result  # before its helpers, which may call it back

        for name in sorted(names & fn.__globals__.keys()):
            scope[name] = self.value(fn.__globals__[name], names)
        for cell, source in zip(cells, fn.__closure__ or (), strict=True):
            with suppress(ValueError):  # not assigned yet
                cell.cell_contents = self.value(source.cell_contents, names)
        return result

    def module(self, module: ModuleType, names: frozenset[str]) -> ModuleType:
        """Return a module that holds only these names, each copied."""
        if (module, names) not in self.modules:
            twin = self.modules[module, names] = ModuleType(f"<{module.__name__}>")
            for name in sorted(names & vars(module).keys()):
                setattr(twin, name, self.value(getattr(module, name), names))
        return self.modules[module, names]


class _Binder(_Copier):
    """Copies only the user's plain functions."""

    def value(self, value: Any, names: frozenset[str]) -> Any:
        is_users = isinstance(value, FunctionType) and not installed(value)
        if is_users and not assigns_outside(value.__code__):
            return self.function(value)
        return super().value(value, names)

    def finish(self, twin: FunctionType, original: Callable) -> Callable:
        vars(twin).update(vars(original))
        return twin


class _Detacher(_Binder):
    """Copies the objects that functions read, and the user's own modules too."""

    def value(self, value: object, names: frozenset[str]) -> Any:
        if isinstance(value, ModuleType) and not installed(value):
            return self.module(value, names)
        if type(value) is type and not installed(value):  # a class may serve to hold settings
            held = (x for x in names if hasattr(value, x) and not callable(getattr(value, x)))
            settings = {name: self.value(getattr(value, name), names) for name in held}
            return type(value.__name__, (value,), settings) if settings else value
        is_a_log = isinstance(value, list | set) and not names.isdisjoint(_FILLING)
        if isinstance(value, FunctionType) or is_a_log:
            return super().value(value, names)
        with suppress(Exception):  # an open file, for one, cannot be copied
            value = copy.deepcopy(value)
        return super().value(value, names)


class Freezer(_Copier):
    """Copies modules too, and what numba has compiled already, which may hold stale globals."""

    def value(self, value: Any, names: frozenset[str]) -> Any:
        if isinstance(value, ModuleType):
            return value if from_library(value) else self.module(value, names)
        fn = undecorated(value)
        if fn is exits.exits:  # it is replaced wherever a model is compiled
            return fn
        if isinstance(fn, FunctionType) and not from_library(fn) and fn.__module__ not in _READY:
            return self.function(value)
        return super().value(value, names)

    def finish(self, twin: FunctionType, original: Callable) -> Callable:
        if hasattr(original, EQUATIONS):
            vars(twin)[EQUATIONS] = self.function(getattr(original, EQUATIONS))
        if isinstance(original, Decorated):
            vars(twin)[DECLARATION] = Declaration(original)
        elif hasattr(original, DECLARATION):
            vars(twin)[DECLARATION] = getattr(original, DECLARATION)
        return twin


class DeepFreezer(Freezer):
    """Copies dicts, lists and other objects too. A lazy result reads its model much later."""

    def value(self, value: object, names: frozenset[str]) -> Any:
        if not (callable(value) or isinstance(value, ModuleType | np.ndarray | tuple)):
            with suppress(Exception):  # an open file, for one, cannot be copied
                return copy.deepcopy(value)
        return super().value(value, names)


@functools.lru_cache(maxsize=256)
def assigns_outside(code: CodeType) -> bool:
    """Say whether code writes to a global or a nonlocal, which a copy would cut off."""
    return any(
        op.opname == "STORE_GLOBAL"
        or (op.opname == "STORE_DEREF" and op.argval in code.co_freevars)
        for op in dis.get_instructions(code)
    )
