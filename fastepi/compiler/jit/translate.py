"""From a snapshot of a function to numba's LLVM code, or to a short error at the user's line."""

import dis
import linecache
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple, cast

import numba
from numba import types

from ...kernels.options import OPTIONS, jit
from ..source.declaration import DECLARATION
from ..source.snapshot import Freezer
from .numba_internals import INTERPRETER_HELPERS, Dispatcher, NumbaOutput, call_signature, code_of
from .replacements import Integers, compiler
from .whole import WHOLE

_PACKAGE = Path(__file__).parents[2]
_ADVICE = "Use only numbers, math or NumPy functions of numbers, and such helper functions."
_LONGEST_CAUSE = 160  # characters; numba's reports run to pages
_in_use: list[Dispatcher] = []  # functions whose code points into their own arrays


class Place(NamedTuple):
    file: str
    line: int


class Translation:
    """`fn` for arguments of the types `args`, returning `returns` floats, or as many as it does.

    Errors name `blame`.
    """

    def __init__(
        self,
        fn: Callable,
        args: tuple[types.Type, ...],
        returns: int | None,
        blame: Callable,
    ) -> None:
        self.fn = fn
        self.args = args
        self.returns = returns
        self.returns_tuple = False
        self.blame = blame

    def code(self) -> NumbaOutput:
        if numba.config.DISABLE_JIT:
            raise RuntimeError(
                "NUMBA_DISABLE_JIT is set, but fastepi runs only compiled code; unset it. "
                "To debug a model, call its function from Python"
            )
        code = None
        with suppress(TypeError):
            code = self._compiled(Integers.PYTHON)
        code = code or self._compiled(Integers.CHECKED)
        if code.uses(*INTERPRETER_HELPERS):
            raise self._error(
                "uses print or objmode, which need Python while the sweep runs without it; "
                "to see a value, return it as a state",
                self._first_use("print") or self._first_use("objmode"),
            )
        return code

    @property
    def catches(self) -> bool:
        """Whether it or a helper has a `try`."""
        return any(has_try(fn.__code__) for fn in self._functions())

    def _compiled(self, integers: Integers) -> NumbaOutput:
        jitter = _Jitter(integers)
        try:
            function = jitter.function(self.fn)
            signature = call_signature(function, self.args)
        except Exception as error:  # numba raises many kinds
            raise self._explain(str(error)) from None
        if signature is None:
            raise self._error("has a numba signature that does not take floats")
        self._check(signature.return_type)
        entry, args = self._returning_floats(function, signature.return_type)
        code = code_of(entry, args, cast(Iterable[Dispatcher], jitter.functions.values()))
        if code.holds_addresses:
            _in_use.append(entry)
        return code

    def _check(self, result: types.Type) -> None:
        items = _items(result)
        self.returns_tuple = isinstance(result, types.BaseTuple)
        self.returns = len(items) if self.returns is None else self.returns
        plain = types.Integer | types.Float | types.Boolean
        if not all(isinstance(item, plain) or item == WHOLE for item in items):
            raise self._error(f"must return {self.returns} plain number(s), not {result}")
        if len(items) != self.returns:
            raise self._error(f"returns {len(items)} value(s), but must return {self.returns}")

    def _returning_floats(
        self, function: Dispatcher, result: types.Type
    ) -> tuple[Dispatcher, tuple[types.Type, ...]]:
        """`function`, or else one that calls it and casts; and the types of its arguments."""
        if set(_items(result)) == {types.float64} and self.args in function.signatures:
            return function, self.args
        floats = (
            types.UniTuple(types.float64, self.returns) if self.returns_tuple else types.float64
        )
        packed = types.Tuple(self.args)  # in the compiled code it is flattened again
        casting = jit(lambda args: function(*args))
        casting.compile(floats(packed))
        return casting, (packed,)

    def _explain(self, report: str) -> TypeError:
        """Cut numba's report down to its innermost cause and the user's line."""
        report = re.sub(r"\x1b\[[0-9;]*m", "", report)
        noise = ("Failed in", "During:", "File ", "- Resolution", "Internal error")
        lines = [line.strip() for line in report.splitlines()]
        cause = next((line for line in lines if line and not line.startswith(noise)), "")
        cause = cause.removesuffix(" found for signature:")
        place = next(_places_outside_numba(report), None)
        if undefined := re.search(r"name '(\w+)' is not defined", cause):  # numba's line is off
            place = self._first_use(undefined[1]) or place
        return self._error(f"cannot be compiled: {cause[:_LONGEST_CAUSE]}\n{_ADVICE}", place)

    def _first_use(self, name: str) -> Place | None:
        return next((place for fn in self._functions() for place in _uses(fn, name)), None)

    def _functions(self) -> list[Callable]:
        """The function and all its helpers."""
        freezer = Freezer()
        freezer.function(self.fn)
        return list(freezer.functions.values())

    def _error(self, problem: str, place: Place | None = None) -> TypeError:
        code = self.blame.__code__
        last = max(line or 0 for *_, line in code.co_lines())
        file, line = place or Place(code.co_filename, last)
        source = linecache.getline(file, line).strip()
        return TypeError(f'{code.co_name} {problem}\n  File "{file}", line {line}\n    {source}')


class _Jitter(Freezer):
    """Copies a function and its helpers as `@njit` functions that use the stand-ins."""

    def __init__(self, integers: Integers) -> None:
        super().__init__()
        self.integers = integers

    def value(self, value: Any, names: frozenset[str]) -> Any:
        is_huge = type(value) is int and not -(2**63) <= value < 2**63
        if is_huge and "uint64" not in names:  # else it may be a pattern of bits
            return float(value)
        if isinstance(value, CodeType):
            return value.replace(co_consts=self.value(value.co_consts, names))
        return super().value(value, names)

    def finish(self, twin: FunctionType, original: Callable) -> Dispatcher:
        twin.__code__ = self.value(twin.__code__, frozenset(twin.__code__.co_names))
        is_ours = Path(twin.__code__.co_filename).is_relative_to(_PACKAGE)
        pipeline = compiler(Integers.MACHINE if is_ours else self.integers)
        declaration = getattr(original, DECLARATION, None)
        options = OPTIONS | (declaration.options if declaration else {})
        return numba.njit(pipeline_class=pipeline, **options)(twin)

    def function(self, original: Callable) -> Dispatcher:
        is_new = id(original) not in self.functions
        function = cast(Dispatcher, super().function(original))
        declaration = getattr(original, DECLARATION, None)
        if is_new and declaration and declaration.signatures:
            for signature in declaration.signatures:
                function.compile(signature)
            function.disable_compile()
        return function


def _items(result: types.Type) -> list[types.Type]:
    return list(result) if isinstance(result, types.BaseTuple) else [result]


def _places_outside_numba(report: str) -> Iterator[Place]:
    for file, line in re.findall(r'File "([^"]+)", line (\d+)', report):
        path = os.path.abspath(file) if os.path.exists(file) else file
        if "numba" not in path.split(os.sep)[:-1]:
            yield Place(path, int(line))


def _uses(fn: Callable, name: str) -> Iterator[Place]:
    """The places where `fn` reads the global or the attribute `name`."""
    for op in dis.get_instructions(fn):
        reads = op.opname in ("LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD")
        if reads and op.argval == name and op.positions:
            yield Place(fn.__code__.co_filename, op.positions.lineno or 0)


def has_try(code: CodeType) -> bool:
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return dis.opmap["PUSH_EXC_INFO"] in code.co_code[::2] or any(map(has_try, nested))
