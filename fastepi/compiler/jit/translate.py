"""From a user's function to numba's LLVM code, or to a short error at the user's line.

Throughout, `blame` is the function that an error names: the user's own, which `fn` may only wrap.
`WHOLE` is the numba type of a whole number that goes on as a float where an int64 would wrap round.
"""

import dis
import linecache
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple, cast

import numba
from numba import types

from ...kernels.options import OPTIONS, jit
from ..source.declaration import DECLARATION
from ..source.snapshot import Freezer, codes_of
from .numba_internals import INTERPRETER_HELPERS, Dispatcher, NumbaOutput, call_signature, code_of
from .replacements import Integers, compiler
from .whole import WHOLE

_PACKAGE = Path(__file__).parents[2]
_ADVICE = "Use only numbers, math or NumPy functions of numbers, and such helper functions."
_LONGEST_CAUSE = 160  # characters; numba's reports run to pages
_in_use: list[Dispatcher] = []  # functions whose code points into their own arrays


class Place(NamedTuple):
    """A line of the user's code."""

    file: str
    line: int


class Translation(NamedTuple):
    """What numba has made of a function, which returns floats."""

    code: NumbaOutput
    are_whole: list[bool]  # for each, whether it is a whole number in Python
    returns_tuple: bool


def translated(
    fn: Callable, args: tuple[types.Type, ...], returns: int | None, blame: Callable
) -> Translation:
    """Compile `fn` for arguments of the types `args`, and return its code.

    `fn` must return `returns` numbers, or with None any number of them. Its integers are WHOLEs if
    numba can compile it so, and otherwise int64s that raise on overflow. If it cannot be compiled,
    this raises a short TypeError.
    """
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but fastepi runs only compiled code; unset it. "
            "To debug a model, call its function from Python"
        )
    try:
        found = _compiled(fn, args, returns, blame, Integers.PYTHON)
    except TypeError:
        found = _compiled(fn, args, returns, blame, Integers.CHECKED)
    if found.code.uses(*INTERPRETER_HELPERS):
        problem = (
            "uses print or objmode, which need Python while the sweep runs without it; "
            "to see a value, return it as a state"
        )
        raise _error(blame, problem, _first_use(fn, "print") or _first_use(fn, "objmode"))
    return found


def _compiled(
    fn: Callable,
    args: tuple[types.Type, ...],
    returns: int | None,
    blame: Callable,
    integers: Integers,
) -> Translation:
    """Return the code of `fn`, with arithmetic on integers done as `integers` says.

    It raises a TypeError unless `fn` compiles for the types `args` and returns `returns` plain
    numbers, where None allows any count. The code casts those numbers to floats.
    """
    jitter = _Jitter(integers)
    try:
        function = jitter.function(fn)
        signature = call_signature(function, args)
    except Exception as error:  # numba raises many kinds
        raise _error(blame, *_cause(fn, str(error))) from None
    if signature is None:
        raise _error(blame, "has a numba signature that does not take floats")
    result = signature.return_type
    is_tuple = isinstance(result, types.BaseTuple)
    items = list(result) if is_tuple else [result]
    returns = returns or len(items)
    if not all(
        isinstance(x, types.Integer | types.Float | types.Boolean) or x == WHOLE for x in items
    ):
        raise _error(blame, f"must return {returns} plain number(s), not {result}")
    if len(items) != returns:
        raise _error(blame, f"returns {len(items)} value(s), but must return {returns}")

    if set(items) != {types.float64} or args not in function.signatures:
        function, args = _casting(function), (types.Tuple(args),)  # the code flattens the tuple
        function.compile(
            (types.UniTuple(types.float64, returns) if is_tuple else types.float64)(*args)
        )
    code = code_of(function, args, cast(Iterable[Dispatcher], jitter.functions.values()))
    if code.holds_addresses:
        _in_use.append(function)
    are_whole = [isinstance(x, types.Integer) or x == WHOLE for x in items]
    return Translation(code, are_whole, is_tuple)


def _casting(function: Dispatcher) -> Dispatcher:
    """Return a function of one tuple that calls `function` with the items of that tuple.

    The caller compiles it with floats as its return type, which casts the results.
    """
    return jit(lambda args: function(*args))


def _cause(fn: Callable, report: str) -> tuple[str, Place | None]:
    """Return a short message from numba's long `report` of an error, and the line that is at fault.

    The line is None if the report names none outside numba.
    """
    report = re.sub(r"\x1b\[[0-9;]*m", "", report)  # the terminal's codes for colours
    noise = ("Failed in", "During:", "File ", "- Resolution", "Internal error")
    lines = [line.strip() for line in report.splitlines()]
    cause = next((line for line in lines if line and not line.startswith(noise)), "")
    cause = cause.removesuffix(" found for signature:")
    place = next(_places_outside_numba(report), None)
    if undefined := re.search(r"name '(\w+)' is not defined", cause):  # numba's line is off
        place = _first_use(fn, undefined[1]) or place
    return f"cannot be compiled: {cause[:_LONGEST_CAUSE]}\n{_ADVICE}", place


def _error(blame: Callable, problem: str, place: Place | None = None) -> TypeError:
    """Return a TypeError that says "<function> <problem>", and quotes the line at `place`."""
    return TypeError(f"{blame.__code__.co_name} {problem}\n{quoted(blame, place)}")


def quoted(fn: Callable, place: Place | None) -> str:
    """Return a line of the user's code as a traceback shows it: by default the last of `fn`."""
    last = max(line or 0 for *_, line in fn.__code__.co_lines())
    file, line = place or Place(fn.__code__.co_filename, last)
    return f'  File "{file}", line {line}\n    {linecache.getline(file, line).strip()}'


class _Jitter(Freezer):
    """Copies a function and its helpers under `@njit`, with the calls of `replacements.py`."""

    def __init__(self, integers: Integers) -> None:
        super().__init__()
        self.integers = integers

    def value(self, value: Any, names: frozenset[str]) -> Any:
        """Return what the copy reads in place of `value`: a global, a constant or a closure's.

        An integer past int64 becomes a float. `names` are the globals and attributes that the
        function's code names.
        """
        is_huge = type(value) is int and not -(2**63) <= value < 2**63
        if is_huge and "uint64" not in names:  # else it may be a pattern of bits
            return float(value)
        if isinstance(value, CodeType):
            return value.replace(co_consts=self.value(value.co_consts, names))
        return super().value(value, names)

    def finish(self, twin: FunctionType, original: Callable) -> Dispatcher:
        """Return `twin`, a plain copy of `original`, under `@njit` with the options of that one.

        fastepi's own functions keep the machine's integers, which wrap round.
        """
        twin.__code__ = self.value(twin.__code__, frozenset(twin.__code__.co_names))
        is_ours = Path(twin.__code__.co_filename).is_relative_to(_PACKAGE)
        pipeline = compiler(Integers.MACHINE if is_ours else self.integers)
        declaration = getattr(original, DECLARATION, None)
        options = OPTIONS | (declaration.options if declaration else {})
        return numba.njit(pipeline_class=pipeline, **options)(twin)

    def function(self, original: Callable) -> Dispatcher:
        """Return the `@njit` copy of a function. It takes only the declared signatures, if any."""
        is_new = id(original) not in self.functions
        function = cast(Dispatcher, super().function(original))
        declaration = getattr(original, DECLARATION, None)
        if is_new and declaration and declaration.signatures:
            for signature in declaration.signatures:
                function.compile(signature)
            function.disable_compile()
        return function


def _places_outside_numba(report: str) -> Iterator[Place]:
    """Yield the lines that a report names, but for numba's own."""
    for file, line in re.findall(r'File "([^"]+)", line (\d+)', report):
        path = os.path.abspath(file) if os.path.exists(file) else file
        if "numba" not in path.split(os.sep)[:-1]:
            yield Place(path, int(line))


def _first_use(fn: Callable, name: str) -> Place | None:
    """Return the first line where a function or a helper reads `name`, or None if none does.

    `name` may be a global or an attribute.
    """
    for code in codes_of(fn):
        for op in dis.get_instructions(code):
            if op.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD") and op.argval == name:
                return Place(code.co_filename, getattr(op.positions, "lineno", 0) or 0)
    return None
