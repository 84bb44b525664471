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
from .snapshot import from_library, installed, names_in, nested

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
_OF_CODE = "co_code co_consts co_exceptiontable co_names co_varnames co_freevars co_argcount"
# All that matters of some kinds of object, of which pickle would keep too little or nothing.
_ATTRIBUTES: dict[type, str] = {
    enum.Enum: "__class__ __dict__",
    MethodType: "__func__ __self__",
    functools.partial: "func args keywords",
    functools.cached_property: "func",
    property: "fget",
    staticmethod: "__func__",
    classmethod: "__func__",
}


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


def fingerprint(*things: object) -> str:
    """Return a hash of `things` and of fastepi's own source, the same in every process."""
    return examine(things).digest


def examine(things: Sequence) -> Fingerprint:
    """Return the hash of some things, and the kind of any object in them that could not be read."""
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
        """Add `thing` and all its parts to the hash.

        `names` are the attributes that the enclosing function could read from a library.
        """
        if self.unread:  # nothing more can matter, and the rest may be a whole library
            return
        if type(thing) in _PLAIN or isinstance(thing, np.generic):
            return self._add(f"{type(thing).__name__} {thing!r}")
        self._add(type(thing).__name__)
        is_library = isinstance(thing, ModuleType) and installed(thing)
        is_array = isinstance(thing, np.ndarray) and not isinstance(thing, np.ma.MaskedArray)
        key = id(thing), names if is_library else frozenset()
        if isinstance(thing, CodeType):
            self._add(_of_code(thing))
        elif is_array and not thing.dtype.hasobject:
            self._add(f"{thing.dtype}{thing.shape}")
            self._add(thing.tobytes())
        elif key in self._seen:
            self._add(f"again {self._seen[key]}")
        elif thing is not _GLOBAL_RANDOM_STATE:
            if not isinstance(thing, tuple | frozenset):  # Python shares these at will
                self._seen[key] = len(self._seen)
                self._kept_alive.append(thing)
            if isinstance(thing, FunctionType):
                names = names_in(thing.__code__)
            try:
                is_set = isinstance(thing, set | frozenset)
                for part in self._unordered(thing) if is_set else _parts(thing, names):
                    self.read(part, names)
            except Exception:
                self.unread = f"{type(thing).__module__}.{type(thing).__qualname__}"
            self._add("end")

    def _unordered(self, items: Set) -> list[str]:
        """Return the hashes of a set's items, sorted, since its order differs by process."""
        found = [examine([item]) for item in items]
        self.unread = max((x.unread for x in found), default="")
        return sorted(x.digest for x in found)

    def _add(self, piece: str | bytes) -> None:
        data = piece.encode(errors="backslashreplace") if isinstance(piece, str) else piece
        self.digest.update(len(data).to_bytes(8, "little"))
        self.digest.update(data)


@functools.lru_cache(maxsize=256)
def _of_code(code: CodeType) -> str:
    """Return the hash of some code, which unlike all that it reads can never change."""
    return fingerprint(*(getattr(code, name) for name in _OF_CODE.split()))


def _parts(thing: Any, names: frozenset[str]) -> list:
    """Return all that `thing` holds or could read, for the walk to go on with."""
    if type(thing) in (tuple, list):
        return list(thing)
    if type(thing) is dict:
        return list(thing.items())
    if isinstance(thing, ModuleType):
        return _module_parts(thing, names)
    if isinstance(thing, FunctionType):
        return _function_parts(thing, names)
    if isinstance(thing, type):
        return _class_parts(thing)
    for kind, attributes in _ATTRIBUTES.items():
        if isinstance(thing, kind):
            return [getattr(thing, name) for name in attributes.split()]
    if isinstance(thing, tuple):  # its class names its fields, and may have properties
        return [type(thing), getattr(thing, "__dict__", None), *thing]
    if isinstance(thing, _LOCKS) or (isinstance(thing, io.IOBase) and not thing.readable()):
        return []
    if (values := data_parts(thing)) is not None:
        return values
    for attribute in _WRAPPED if _is_fixed(type(thing)) else ():
        with suppress(Exception):
            return [getattr(thing, attribute)]
    return _pickled_parts(thing)


def _module_parts(module: ModuleType, names: frozenset[str]) -> list:
    """Return a module's name, and what a function could read there; of a library only numbers."""
    held = vars(module)
    if from_library(module) or module.__name__.startswith("fastepi"):
        names = frozenset(name for name in names if isinstance(held.get(name), int | float))
    elif not installed(module):  # the user's own may be passed on or read by getattr, so all counts
        names = frozenset(name for name in held if not name.startswith("__"))
    return [module.__name__, *((name, held[name]) for name in sorted(names & held.keys()))]


def _class_parts(kind: type) -> list:
    """Return a library class's name, or else the attributes and bases of the user's own."""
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
    """Return what stands for a third party's class: when it was installed, and its settings."""
    file = Path(inspect.getfile(kind))
    data = int | float | str | np.generic | np.ndarray
    settings = [(n, x) for n, x in vars(kind).items() if isinstance(x, data) and n[0] != "_"]
    return [kind.__module__, kind.__qualname__, file.stat().st_mtime_ns, kind.__bases__, settings]


def _pickled_parts(thing: object) -> list:
    """Return the parts into which pickle would take an object."""
    try:
        reduced = thing.__reduce_ex__(2)
    except Exception:
        return [pickle.dumps(thing)]  # a library may have registered another way
    if isinstance(reduced, str):
        return [reduced]
    return [type(thing), *(list(part) if isinstance(part, Iterator) else part for part in reduced)]


def _function_parts(function: FunctionType, names: frozenset[str]) -> list:
    """Return a function's code, with its defaults, its closure and the globals that it names."""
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
    """Return the modules that a function imports in its body."""
    modules: list = []
    importing = (own for own in nested(code) if dis.opmap["IMPORT_NAME"] in own.co_code[::2])
    for op in (op for own in importing for op in dis.get_instructions(own)):
        with suppress(Exception):
            modules += [importlib.import_module(op.argval)] if op.opname == "IMPORT_NAME" else []
    return modules


def _is_fixed(thing: type | FunctionType) -> bool:
    """Say whether a name is enough for it: a library's code, or ours, which `_SOURCE` covers."""
    return from_library(thing) or (thing.__module__ or "").startswith("fastepi.")
