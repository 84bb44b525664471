"""Hashes that change whenever a result could: they cover code, what it reads, and data."""

import dis
import enum
import functools
import hashlib
import importlib
import inspect
import io
import pickle
import threading
import uuid
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, NoneType
from typing import Any, NamedTuple

import numpy as np

from .data_values import data_parts
from .snapshot import from_library, installed, names_in

# The package's own code, but for the folders that no result and no kernel depends on. It is read at
# import, so that it describes the code that is running even if the files change later.
_PACKAGE = Path(__file__).parents[2]
_SOURCE = hashlib.sha256(
    b"".join(
        path.read_bytes()
        for path in sorted(_PACKAGE.rglob("[!.]*.py"))
        if path.relative_to(_PACKAGE).parts[0] not in ("plot", "tables")
    )
).digest()
# SciPy's distributions all hold it, and it is different in every process.
_GLOBAL_RANDOM_STATE = getattr(np.random.random, "__self__", None)
# They hold no values, though pickle refuses them.
_LOCKS = type(threading.Lock()), type(threading.RLock())
_PLAIN = NoneType, bool, int, float, complex, str, bytes  # a subclass may hold more than it shows
# Where our own wrappers, and those of numba, NumPy and functools, keep what they wrap.
_WRAPPED = "_fingerprint", "py_func", "pyfunc", "__wrapped__", "_defn"


class Fingerprint(NamedTuple):
    digest: str
    unread: str  # the kind of an object whose values are unknown, if any; then `digest` is random


class Fingerprinted:
    """An object that equals any other with the same `_fingerprint`, and is hashed by that."""

    _fingerprint: str

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)


def fingerprint(*things: Any) -> str:
    """A hash of `things` and of fastepi's own source, the same in every process."""
    return examine(things).digest


def examine(things: Sequence) -> Fingerprint:
    reader = _Reader()
    reader.read(things, frozenset())
    digest = uuid.uuid4().hex if reader.unread else reader.digest.hexdigest()[:32]
    return Fingerprint(digest, reader.unread)


class _Reader:
    """Walks through everything that a thing holds or could read, and hashes it."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256(_SOURCE)
        self.unread = ""
        self._seen: dict[tuple[int, frozenset[str]], int] = {}
        self._kept_alive: list = []  # so that no id is used again

    def read(self, thing: Any, names: frozenset[str]) -> None:
        """`names` are the attributes that the enclosing function could read from a library."""
        if self.unread:  # nothing more can matter, and the rest may be a whole library
            return
        self._add(type(thing).__name__)
        is_library = isinstance(thing, ModuleType) and installed(thing)
        is_array = isinstance(thing, np.ndarray) and not isinstance(thing, np.ma.MaskedArray)
        key = id(thing), names if is_library else frozenset()
        if type(thing) in _PLAIN or isinstance(thing, np.generic):
            self._add(repr(thing))
        elif is_array and not thing.dtype.hasobject:
            self._add(f"{thing.dtype}{thing.shape}")
            self._add(thing.tobytes())
        elif key in self._seen:
            self._add(f"again {self._seen[key]}")
        elif thing is not _GLOBAL_RANDOM_STATE:
            if not isinstance(thing, tuple | frozenset | CodeType):  # Python shares these at will
                self._seen[key] = len(self._seen)
                self._kept_alive.append(thing)
            if isinstance(thing, FunctionType):
                names = frozenset(names_in(thing.__code__))
            try:
                is_set = isinstance(thing, set | frozenset)
                for part in self._unordered(thing) if is_set else _parts(thing, names):
                    self.read(part, names)
            except Exception:
                self.unread = f"{type(thing).__module__}.{type(thing).__qualname__}"
            self._add("end")

    def _unordered(self, items: Set) -> list[str]:
        """A set's order differs in each process."""
        digests = []
        for item in items:
            digest, self.unread = examine([item])
            if self.unread:
                break
            digests.append(digest)
        return sorted(digests)

    def _add(self, piece: str | bytes) -> None:
        data = piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece
        self.digest.update(len(data).to_bytes(8, "little"))
        self.digest.update(data)


def _parts(thing: Any, names: frozenset[str]) -> list:
    if type(thing) in (tuple, list):
        return list(thing)
    if isinstance(thing, tuple):  # its class names its fields, and may have properties
        return [type(thing), getattr(thing, "__dict__", None), *thing]
    if type(thing) is dict:
        return list(thing.items())
    if isinstance(thing, enum.Enum):  # pickle would keep only its name or its value
        return [type(thing), thing.name, thing.value]
    if isinstance(thing, CodeType):
        return _code_parts(thing)
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, ModuleType):
        return _module_parts(thing, names)
    if isinstance(thing, FunctionType):
        return _function_parts(thing, names)
    if isinstance(thing, type):
        return _class_parts(thing)
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, functools.cached_property):
        return [thing.func]
    if isinstance(thing, _LOCKS) or (isinstance(thing, io.IOBase) and not thing.readable()):
        return []
    if (values := data_parts(thing)) is not None:
        return values
    for attribute in _WRAPPED if _is_fixed(type(thing)) else ():
        with suppress(Exception):
            return [getattr(thing, attribute)]
    return _pickled_parts(thing)


def _code_parts(code: CodeType) -> list:
    variables = code.co_names, code.co_varnames, code.co_freevars, code.co_argcount
    return [code.co_code, code.co_consts, code.co_exceptiontable, *variables]


def _module_parts(module: ModuleType, names: frozenset[str]) -> list:
    if from_library(module) or module.__name__.startswith("fastepi"):
        return [module.__name__]
    held = vars(module)
    if not installed(module):  # the user's own may be passed on or read by getattr, so all counts
        names = frozenset(name for name in held if not name.startswith("__"))
    return [module.__name__, *((name, held[name]) for name in sorted(names & held.keys()))]


def _class_parts(kind: type) -> list:
    if _is_fixed(kind):
        return [kind.__module__, kind.__qualname__]
    if installed(kind):
        return _installed_class_parts(kind)
    # Other than in methods, these names are the bookkeeping that Python keeps in a class.
    held = vars(kind).items()
    own = [
        (n, x) for n, x in held if isinstance(x, FunctionType) or not n.startswith(("__", "_abc"))
    ]
    return [kind.__bases__, *own]


def _installed_class_parts(kind: type) -> list:
    """Its code leads through all of its library, so the time of installation stands for that."""
    file = Path(inspect.getfile(kind))
    data = int | float | str | np.generic | np.ndarray
    settings = [(n, x) for n, x in vars(kind).items() if isinstance(x, data) and n[0] != "_"]
    return [kind.__module__, kind.__qualname__, file.stat().st_mtime_ns, kind.__bases__, settings]


def _pickled_parts(thing: Any) -> list:
    """What pickle would make of it."""
    try:
        reduced = thing.__reduce_ex__(2)
    except Exception:
        return [pickle.dumps(thing)]  # a library may have registered another way
    if isinstance(reduced, str):
        return [reduced]
    return [type(thing), *(list(part) if isinstance(part, Iterator) else part for part in reduced)]


def _function_parts(function: FunctionType, names: frozenset[str]) -> list:
    bound: list = [function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            bound.append(cell.cell_contents)
    if _is_fixed(function):
        return [function.__module__, function.__qualname__, *bound]
    scope = function.__globals__
    bound += [(name, scope[name]) for name in sorted(names & scope.keys())]
    return [function.__code__, vars(function), _imported(function.__code__), *bound]


def _imported(code: CodeType) -> list:
    """The modules that a function imports in its body."""
    modules: list = []
    if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
        for op in dis.get_instructions(code):
            if op.opname == "IMPORT_NAME":
                with suppress(Exception):
                    modules.append(importlib.import_module(op.argval))
    return modules + [_imported(x) for x in code.co_consts if isinstance(x, CodeType)]


def _is_fixed(thing: type | FunctionType) -> bool:
    """Whether a name is enough: a library's code, or ours, which `_SOURCE` covers."""
    return from_library(thing) or (thing.__module__ or "").startswith("fastepi.")
