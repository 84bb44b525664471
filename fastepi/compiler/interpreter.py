"""The graph of a function that has `if`s, from running its code on stand-ins.

The code is numba's own first reading of it, in blocks. At an `if` on an unknown value both arms
are run, up to the block where they meet, and their variables are joined by a choice. What cannot
be followed, such as a `while`, makes the function that holds it an opaque call.
"""

import dis
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import CellType, CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from ..kernels.roots import EQUATIONS
from . import derivative, graph, library
from .blocks import EXIT, Code
from .graph import Node
from .library import Unreadable
from .numba_internals import ir
from .routine import Routine
from .snapshot import from_library
from .tracing.array import CONDITION, Array, Either, as_array, node_of, settled
from .tracing.elementwise import where
from .tracing.selections import Selected
from .tracing.traceable import takes_floats, traceable
from .translate import Place

_RESULT = "$result"
_MOST_BLOCKS = 20_000  # that are run; a longer loop takes too long to compile once unrolled
_CANNOT_JOIN = (
    "a condition that is not known until the run decides {}; use np.where, or move this into a "
    "helper that takes single numbers"
)
_UNJOINED = object()  # a variable whose values in two arms have nothing in common


@functools.lru_cache(maxsize=256)
def graph_of(routine: Routine) -> tuple[Node, ...]:
    """A node for each of its results."""

    def argument(name: str) -> Any:
        if name in routine.tuples:
            return tuple(Array.of(graph.argument(name, (routine.tuples[name],))))
        return Array.of(graph.argument(name))

    args = [argument(name) for name in routine.names]
    if not routine.is_random:
        reader = Reader(of_arrays=False)
        try:
            with np.errstate(all="ignore"):
                returned = reader.run(routine.fn, args, {})
            results = map(node_of, returned if isinstance(returned, tuple) else [returned])
            return tuple(map(reader.unless_raised, results))
        except Exception:  # whatever the reason, the compiled routine still serves
            pass
    whole = Routine(routine.fn, routine.returns, routine.tuples, must_end=True)
    return tuple(library.called(whole, args))


class _Raised(ValueError):
    """The code that is being run has come to a `raise`."""


class _Frame(NamedTuple):
    fn: Callable
    code: Code
    args: list
    variables: dict[str, Any]


class Reader:
    """A function `of_arrays` is plain Python, and any other is numba's."""

    def __init__(self, of_arrays: bool) -> None:
        self.of_arrays = of_arrays
        self.raises = graph.known(0)  # where the function does
        self._codes: dict[CodeType, Code | None] = {}
        self._open_branches: list[ir.Branch] = []
        self._made_under: dict[int, tuple[Any, Node | None]] = {}  # for lists and iterators
        self._budget = math.inf if of_arrays else _MOST_BLOCKS

    def run(self, fn: Callable, args: Sequence, keywords: dict) -> Any:
        if not takes_floats(fn):
            raise Unreadable(f"{fn.__name__} declares other types; give it single numbers")
        if fn.__code__ not in self._codes:
            self._codes[fn.__code__] = None
            with suppress(Exception):  # numba raises many kinds
                self._codes[fn.__code__] = Code.of(fn)
        if (code := self._codes[fn.__code__]) is None:
            if not self.of_arrays:
                raise Unreadable
            return self._watched(traceable(fn), args, keywords)
        frame = _Frame(fn, code, library.bound(fn, args, keywords), {})
        self._run_blocks(frame, min(code.blocks), EXIT)
        return _defined(frame.variables[_RESULT])

    def unless_raised(self, result: Node) -> Node:
        return result + graph.where(self.raises, np.nan, 0)

    # Control flow.

    def _run_blocks(self, frame: _Frame, label: int, until: int) -> None:
        while label != until:
            self._budget -= 1
            if self._budget < 0:
                raise Unreadable
            *statements, last = frame.code.blocks[label].body
            for statement in statements:
                with _located(statement):
                    self._execute(frame, statement)
            with _located(last):
                label = self._next_block(frame, label, last)
            if label == EXIT:
                return

    def _next_block(self, frame: _Frame, label: int, last: ir.Stmt) -> int:
        if isinstance(last, ir.Return):
            frame.variables[_RESULT] = frame.variables[last.value.name]
            return EXIT
        if isinstance(last, ir.Jump):
            return last.target
        if not isinstance(last, ir.Branch):
            raise _Raised("it raises in every step")
        condition = settled(_defined(frame.variables[last.cond.name]))
        if not isinstance(condition, Array):
            return last.truebr if condition else last.falsebr
        self._run_both_arms(frame, last, node_of(condition), frame.code.meeting[label])
        return frame.code.meeting[label]

    def _run_both_arms(self, frame: _Frame, branch: ir.Branch, holds: Node, until: int) -> None:
        if any(branch is other for other in self._open_branches):
            raise Unreadable(_CANNOT_JOIN.format("how often this loop turns"))
        self._open_branches.append(branch)
        try:
            yes = self._run_arm(frame, branch.truebr, until, holds)
            no = self._run_arm(frame, branch.falsebr, until, holds.equals(0))
        finally:
            self._open_branches.pop()
        if yes is None and no is None:
            raise _Raised("it raises in every step")
        if yes is None or no is None:
            frame.variables.update(yes or no or {})
            return
        for name in yes.keys() | no.keys():
            first, second = yes.get(name, _UNJOINED), no.get(name, _UNJOINED)
            frame.variables[name] = _joined(holds, first, second)

    def _run_arm(self, frame: _Frame, label: int, until: int, holds: Node) -> dict | None:
        """Its variables at the end; None if it raises."""
        holds = graph.applied(np.logical_and, CONDITION.get() or 1, holds)
        arm = frame._replace(variables=dict(frame.variables))
        token = CONDITION.set(holds)
        try:
            self._run_blocks(arm, label, until)
        except _Raised:
            self.raises = self.raises + holds
            return None
        finally:
            CONDITION.reset(token)
        return arm.variables

    def _made(self, thing: Any) -> Any:
        self._made_under.setdefault(id(thing), (thing, CONDITION.get()))
        return thing

    def _changed(self, thing: Any) -> Any:
        """Only a stand-in can be changed in one arm alone."""
        _, made_under = self._made_under.get(id(thing), (thing, None))
        is_mutable = isinstance(thing, list | dict | set | np.ndarray | Iterator)
        if is_mutable and made_under is not CONDITION.get():
            raise Unreadable(_CANNOT_JOIN.format(f"a change to this {type(thing).__name__}"))
        return thing

    def _watched(self, fn: Callable, args: Sequence, keywords: dict) -> Any:
        """Call what is not interpreted, and see whether it changes what it is given."""
        given = (
            [*args, *keywords.values(), getattr(fn, "__self__", None)] if CONDITION.get() else []
        )
        before = list(map(_contents, given))
        result = library.call(fn, args, keywords)
        for thing, contents in zip(given, before, strict=True):
            if _contents(thing) != contents:
                self._changed(thing)
        return result

    # Statements and expressions.

    def _execute(self, frame: _Frame, statement: ir.Stmt) -> None:
        variables = frame.variables
        if isinstance(statement, ir.Assign):
            value = self._value(frame, statement.value)
            is_numbas = isinstance(value, Array) and not self.of_arrays
            variables[statement.target.name] = value.as_python() if is_numbas else value
        elif isinstance(statement, ir.SetItem):
            parts = statement.target, statement.index, statement.value
            target, index, value = (_defined(variables[x.name]) for x in parts)
            self._changed(target)[index] = value
        elif isinstance(statement, ir.EnterWith):
            if not isinstance(variables[statement.contextmanager.name], np.errstate):
                raise Unreadable(_CANNOT_JOIN.format("what goes on in this `with`"))
        elif not isinstance(statement, ir.PopBlock | ir.Del):
            raise Unreadable(_CANNOT_JOIN.format("what this line does"))

    def _value(self, frame: _Frame, source: Any) -> Any:
        if isinstance(source, ir.Var):
            return frame.variables.get(source.name, _UNJOINED)
        if isinstance(source, ir.Arg):
            return frame.args[source.index]
        if isinstance(source, ir.Const):
            return source.value
        if isinstance(source, ir.Global):
            return frame.fn.__globals__.get(source.name, source.value)
        if isinstance(source, ir.FreeVar):
            return frame.fn.__closure__[source.index].cell_contents  # type: ignore[index]
        return self._expression(frame, source)

    def _expression(self, frame: _Frame, e: ir.Expr) -> Any:
        def of(variable: ir.Var | None) -> Any:
            return variable and _defined(frame.variables[variable.name])

        match e.op:
            case "cast" | "exhaust_iter":
                return of(e.value)
            case "unary":
                return self._call(e.fn, [of(e.value)], {})
            case "binop":
                return self._call(e.fn, [of(e.lhs), of(e.rhs)], {})
            case "inplace_binop" if _is_changed_in_place(of(e.lhs)):
                return e.fn(self._changed(of(e.lhs)), of(e.rhs))
            case "inplace_binop":
                return self._call(e.immutable_fn, [of(e.lhs), of(e.rhs)], {})
            case "call":
                args = [*map(of, e.args), *(of(e.vararg) or ())]
                return self._call(of(e.func), args, {name: of(x) for name, x in e.kws})
            case "getattr":
                return getattr(of(e.value), e.attr)
            case "getitem":
                return library.item(of(e.value), of(e.index))
            case "static_getitem":
                return of(e.value)[e.index]
            case "build_tuple":
                return tuple(map(of, e.items))
            case "build_list":
                return self._made(list(map(of, e.items)))
            case "build_map":
                return self._made({of(key): of(value) for key, value in e.items})
            case "getiter":
                return self._made(iter(of(e.value)))
            case "iternext":
                value = next(self._changed(of(e.value)), _UNJOINED)
                return value, value is not _UNJOINED
            case "pair_first" | "pair_second":
                return of(e.value)[e.op == "pair_second"]
            case "make_function":
                return _inner_function(frame.fn, e.code, of(e.defaults), of(e.closure) or ())
            case "null" | "undef":
                return _UNJOINED
        raise Unreadable(_CANNOT_JOIN.format("what this line does"))

    def _call(self, fn: Callable, args: list, keywords: dict) -> Any:
        if hasattr(fn, EQUATIONS):
            return self._root(fn, args)
        is_readable = _is_readable(fn)
        try:
            return (self.run if is_readable else self._watched)(fn, args, keywords)
        except _Raised:
            raise
        except Exception as error:
            if is_readable or not isinstance(error, Unreadable):
                with suppress(TypeError):
                    return library.opaque(fn, args, keywords)
            raise

    def _root(self, solve: Callable, args: list) -> Any:
        """The search stays compiled, and the equations that it solves are read in its place."""
        found = library.opaque(solve, args, {})
        is_one = isinstance(found, Array)
        roots = [graph.held(node_of(x)) for x in ([found] if is_one else found)]
        residuals = self.run(getattr(solve, EQUATIONS), [*map(Array.of, roots), *args], {})
        better = derivative.newton_step([node_of(x) for x in residuals], roots)
        return Array.of(better[0]) if is_one else tuple(map(Array.of, better))


@contextmanager
def _located(statement: ir.Stmt) -> Iterator[None]:
    """An error gets the `place` of the innermost statement."""
    try:
        yield
    except Exception as error:
        vars(error).setdefault("place", Place(statement.loc.filename, statement.loc.line))
        raise


def _is_changed_in_place(value: Any) -> bool:
    return isinstance(value, list) or getattr(value, "ndim", 0) > 0


def _contents(thing: Any) -> Any:
    if isinstance(thing, np.ndarray):
        return thing.tobytes()
    items = [*thing, *thing.values()] if isinstance(thing, dict) else thing
    return list(map(id, items)) if isinstance(thing, list | dict | set) else None


def _defined(value: Any) -> Any:
    if value is _UNJOINED:
        raise Unreadable(_CANNOT_JOIN.format("the shape or the kind of a value here"))
    return value


def _joined(holds: Node, yes: Any, no: Any) -> Any:
    if yes is no:
        return yes
    if isinstance(yes, tuple) and type(yes) is type(no) and len(yes) == len(no):
        items = [_joined(holds, a, b) for a, b in zip(yes, no, strict=True)]
        if any(item is _UNJOINED for item in items):
            return _UNJOINED
        return getattr(yes, "_make", tuple)(items)
    numeric = Array | int | float | np.number | np.bool_ | np.ndarray
    if not all(isinstance(x, numeric) and not isinstance(x, Selected) for x in (yes, no)):
        return _UNJOINED
    yes, no = as_array(yes), as_array(no)
    if yes.ndim and yes.shape == no.shape and yes.dtype == no.dtype:
        return Array(Either(holds, yes, no), np.arange(yes.size).reshape(yes.shape), yes.dtype)
    if yes.shape != no.shape:
        return _UNJOINED
    choice = where(Array.of(holds), yes, no)
    for array in yes, no, choice:
        array.memory.is_writable = False  # a change to one would have to show in another
    return choice.as_python() if yes.is_python and no.is_python else choice


def _is_readable(fn: Callable) -> bool:
    """A library's function is not, and nor is a method of a stand-in."""
    is_plain = isinstance(fn, FunctionType) and not from_library(fn)
    return is_plain and fn.__module__ != Array.__module__


def _inner_function(outer: Callable, code: CodeType, defaults: Any, captured: tuple) -> Callable:
    """It holds the values that its free variables have now, so none may be assigned later."""
    later = (
        op
        for op in dis.get_instructions(outer)
        if op.positions and (op.positions.lineno or 0) > code.co_firstlineno
    )
    is_stale = any(op.opname == "STORE_DEREF" and op.argval in code.co_freevars for op in later)
    if is_stale and code.co_name not in ("<listcomp>", "<dictcomp>", "<genexpr>"):
        raise Unreadable(_CANNOT_JOIN.format("what this inner function reads"))
    return FunctionType(code, outer.__globals__, None, defaults, tuple(map(CellType, captured)))
