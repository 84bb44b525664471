"""The graph of a function that has `if`s, from running its code on stand-ins.

The code is numba's own first reading of it, in blocks. At an `if` on an unknown value both arms
are run, up to the block where they meet, and their variables are joined by a choice. What cannot
be followed, such as a `while`, makes the function that holds it an opaque call.

A *stand-in* is an `Array`, whose values are *unknown* until the run and whose operations build a
graph of `Node`s. A *block* is a list of statements with a number as its label. The *arms* of an
`if` are its two branches, and a variable is `UNJOINED` if it has no value or if no choice can join
its values in the two. An *opaque call*, or *leaf*, is one that numba compiles as a whole.

A *function of numbers* has only single numbers for its states and parameters, and can become a leaf
if need be. A *function of arrays* cannot. `undecided(what)` is the error for something that must
not depend on an unknown condition. The `_journal` undoes and joins what arms do to lists, dicts and
iterators, and `exactness` notes where the graph's floats could differ from Python.
"""

import functools
import operator
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import CellType, CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from ...kernels.roots import EQUATIONS
from ..graph import derivative, graph
from ..graph.distributions import is_a_draw
from ..graph.graph import Node
from ..jit.numba_internals import TRY_MARKS, ir
from ..jit.translate import Place
from ..source.snapshot import from_library
from . import draws, library
from .array import (
    CONDITION,
    Array,
    Item,
    Unreadable,
    as_array,
    is_traced,
    leaves,
    node_of,
    settled,
    within,
)
from .blocks import EXIT, Blocks
from .changes import UNJOINED, Changes, Journal, Turns
from .elementwise import where
from .exactness import Exactness
from .library import undecided
from .memory import Narrower
from .selections import Selected
from .traceable import nothing_hidden, takes_floats, traceable

_MAKING = list, dict, sorted, operator.add, operator.mul  # what these give is new
_RESULT = "$result"
_MOST_NESTED = 8  # `if`s that a person writes within each other
_MOST_BLOCKS = 20_000  # that are run; a longer loop takes too long to compile once unrolled


class _Raised(ValueError):
    """The code that is being run has come to a `raise`."""


class _Frame(NamedTuple):
    """One call of a function that is being run."""

    fn: Callable
    code: Blocks
    args: list
    variables: dict[str, object]
    captured: dict[str, list[CellType]]  # the copies of each variable that inner functions hold


class _Arm(NamedTuple):
    """What an arm of an `if` leaves behind."""

    variables: dict[str, object]
    changes: Changes


class Interpreter:
    """Runs a function on stand-ins, statement by statement.

    With `of_arrays` it is a function of arrays, whose values have NumPy's types. Otherwise they
    have numba's. It gives up after `most_turns` turns of `for` loops, unless the function has made
    a draw.
    """

    def __init__(self, of_arrays: bool, most_turns: float) -> None:
        self.of_arrays = of_arrays
        self.exactness = Exactness()  # kept only for a function of numbers
        self._most_turns = most_turns
        self._turns = 0  # of all `for` loops
        self._raises = graph.known(0)  # not 0 where the function comes to a `raise`
        self._roots: dict[Node, Node] = {}  # from each root after its Newton step to that before it
        self._codes: dict[CodeType, Blocks | None] = {}
        self._open_branches: list[tuple[ir.Branch, int]] = []  # each with the turns taken by then
        self._journal = Journal()
        self._budget = _MOST_BLOCKS

    def run(self, fn: Callable, args: Sequence, keywords: dict) -> Any:
        """Return what `fn` returns for these arguments, which may be stand-ins.

        It raises `Unreadable` if the code cannot be followed.
        """
        if not takes_floats(fn):
            raise Unreadable(f"{fn.__name__} declares other types; give it single numbers")
        if fn.__code__ not in self._codes:
            self._codes[fn.__code__] = Blocks.of(fn)
        if (code := self._codes[fn.__code__]) is None:
            if not self.of_arrays:
                raise Unreadable
            with nothing_hidden():
                return self._uninterpreted(traceable(fn), args, keywords)
        frame = _Frame(fn, code, library.bound(fn, args, keywords), {}, {})
        self._run_blocks(frame, min(code.blocks), EXIT)
        return _defined(frame.variables[_RESULT])

    def unless_raised(self, result: Node) -> Node:
        """Return the result, made NaN where the function has come to a `raise`."""
        return result + graph.where(self._raises, np.nan, 0)

    def as_found(self, results: Sequence[Node]) -> list[Node]:
        """Return the results with each root as its search found it.

        That leaves out the Newton step which `_root` adds, and which only derivatives need.
        """
        new: dict[Node, Node] = {}
        for node in graph.in_sequence(results if self._roots else ()):
            found = self._roots.get(node)
            new[node] = (
                new[found] if found else graph.with_operands(node, [new[x] for x in node.args])
            )
        return [new.get(node, node) for node in results]

    # Control flow.

    def _run_blocks(self, frame: _Frame, label: int, until: int) -> None:
        """Run from the block `label` on, and stop before the block `until`."""
        while label != until:
            # A block costs 1. A function of arrays cannot fall back on numba, so it pays only
            # within deeply nested `if`s, where its paths multiply.
            self._budget -= not self.of_arrays or len(self._open_branches) > _MOST_NESTED
            if self._budget < 0 or (self._turns > self._most_turns and not draws.are_made()):
                raise undecided("too many paths")
            *statements, last = frame.code.blocks[label].body
            for statement in statements:
                with _located(statement):
                    self._execute(frame, statement)
            with _located(last):
                label = self._next_block(frame, label, last)
            if label == EXIT:
                return

    def _next_block(self, frame: _Frame, label: int, last: ir.Stmt) -> int:
        """Follow a block's last statement, and return the label of the next block to run.

        That is `EXIT` after a `return`. At an unknown condition it runs both arms, and returns the
        block where they meet. At a `raise` it raises `_Raised`.
        """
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
        """Run both arms of an `if` up to the block `until`, and join their variables into `frame`.

        `holds` is the condition. A branch may come again within its own arm, as in a `for` loop
        after a `break` that is not taken. That is allowed only in a function of arrays, and only if
        a `for` loop has turned meanwhile, since otherwise it might never end.
        """
        for other, turns in self._open_branches:
            if other is branch and (turns == self._turns or not self.of_arrays):
                raise undecided("how often this loop turns")
        self._open_branches.append((branch, self._turns))
        try:
            first = self._run_arm(frame, branch.truebr, until, holds)
            second = self._run_arm(frame, branch.falsebr, until, holds.equals(0))
        finally:
            self._open_branches.pop()
        yes, no = first or second, second or first  # if one arm raises, the other stands for both
        if yes is None or no is None:
            raise _Raised("it raises in every step")
        joined = functools.partial(_joined, holds)
        self._journal.join(yes.changes, no.changes, joined)
        for name in yes.variables.keys() | no.variables.keys():
            frame.variables[name] = joined(*(x.variables.get(name, UNJOINED) for x in (yes, no)))

    def _run_arm(self, frame: _Frame, label: int, until: int, holds: Node) -> _Arm | None:
        """Run the arm of an `if` in which `holds` is true, from the block `label` up to `until`.

        Return its variables and its changes to lists, dicts and iterators, which are undone here.
        If it comes to a `raise`, note the condition of that and return None.
        """
        holds = graph.applied(np.logical_and, CONDITION.get() or 1, holds)
        arm = frame._replace(variables=dict(frame.variables))
        try:
            if label not in frame.code.returning:  # so the words of its error need not be read
                raise _Raised
            with within(holds), self._journal.arm() as changes:
                self._run_blocks(arm, label, until)
        except _Raised:
            self._raises = self._raises + holds
            return None
        return _Arm(arm.variables, changes)

    def _uninterpreted(self, fn: Callable, args: Sequence, keywords: dict) -> object:
        """Have Python itself call `fn`, and return the result.

        The journal notes what the call changes or makes. In a function of arrays, a new NumPy array
        is returned as a stand-in.
        """
        given = [*args, *keywords.values(), getattr(fn, "__self__", None)]
        if not self.of_arrays and _is_a_generators(fn):
            raise Unreadable  # its number would be the same in every step
        given += [cell.cell_contents for cell in getattr(fn, "__closure__", None) or ()]
        with self._journal.watching(given):
            result = library.call(fn, args, keywords)
        if any(result is x for x in given):
            return result
        if self.of_arrays and type(result) is np.ndarray and _is_new(fn, given, result):
            return as_array(result).copy()  # it may yet be given states
        is_made = fn in _MAKING or isinstance(result, Iterator)
        return self._journal.made(result) if is_made else result

    # Statements and expressions.

    def _execute(self, frame: _Frame, statement: ir.Stmt) -> None:
        """Run a statement that is not the last of its block."""
        variables = frame.variables
        if isinstance(statement, ir.Assign):
            value = self._value(frame, statement.value)
            if isinstance(value, Array) and not self.of_arrays:
                value = value.astype(value.dtype, copy=False).as_python()  # numba gives it one type
            if isinstance(value, int) and not self.of_arrays:
                self.exactness.note_constant(value)
            for cell in frame.captured.pop(statement.target.unversioned_name, ()):
                cell.cell_contents = UNJOINED  # it is out of date
            variables[statement.target.name] = value
        elif isinstance(statement, ir.SetItem):
            parts = statement.target, statement.index, statement.value
            target, index, value = (_defined(variables[x.name]) for x in parts)
            if not self.of_arrays and is_traced(settled(index)):
                self._turns += len(target)  # each entry is tried in turn
                self.exactness.note_index(target, index)
            self._journal.changing(target)[index] = value
        elif isinstance(statement, ir.EnterWith):
            if not isinstance(variables[statement.contextmanager.name], np.errstate):
                raise undecided("what goes on in this `with`")
        elif not isinstance(statement, ir.PopBlock | ir.Del):
            raise undecided("what this line does")

    def _value(self, frame: _Frame, source: object) -> object:
        """Return the value of `source`, the right-hand side of an assignment in numba's code."""
        if isinstance(source, ir.Var):
            return frame.variables.get(source.name, UNJOINED)
        if isinstance(source, ir.Arg):
            return frame.args[source.index]
        if isinstance(source, ir.Const):
            return source.value
        if isinstance(source, ir.Global) and source.name in TRY_MARKS:
            return bool  # a comprehension that Python has written out raises nothing here
        if isinstance(source, ir.Global):
            return frame.fn.__globals__.get(source.name, source.value)
        if isinstance(source, ir.FreeVar):
            return frame.fn.__closure__[source.index].cell_contents  # type: ignore[index]
        return self._expression(frame, source)

    def _expression(self, frame: _Frame, e: ir.Expr) -> object:
        """Return the value of `e`, which is an operation, a call or an index in numba's code.

        `e.op` is numba's name for its kind, and says which other fields it has.
        """

        def of(variable: ir.Var | None) -> Any:
            """Return the value of one of numba's variables, or None for None."""
            return variable and _defined(frame.variables[variable.name])

        match e.op:
            case "cast" | "exhaust_iter":
                return of(e.value)
            case "unary":
                return self._call(e.fn, [of(e.value)], {})
            case "binop" if e.rhs.name.startswith("$common_constant") and callable(of(e.rhs)):
                # From 3.14 on, Python writes `any` of a generator out as a loop, which numba
                # misreads, behind a test that the name is the built-in's. Failing it makes a call.
                return False
            case "binop":
                return self._call(e.fn, [of(e.lhs), of(e.rhs)], {})
            case "inplace_binop" if _is_changed_in_place(of(e.lhs)):
                return e.fn(self._journal.changing(of(e.lhs)), of(e.rhs))
            case "inplace_binop":
                return self._call(e.immutable_fn, [of(e.lhs), of(e.rhs)], {})
            case "call":
                args = [*map(of, e.args), *(of(e.vararg) or ())]
                return self._call(of(e.func), args, {name: of(x) for name, x in e.kws})
            case "getattr":
                return getattr(of(e.value), e.attr)
            case "getitem":
                item = library.item(of(e.value), of(e.index))
                if not self.of_arrays and is_traced(settled(of(e.index))):
                    self.exactness.note_look_up(of(e.value), of(e.index), item)
                return item
            case "static_getitem":
                return of(e.value)[e.index]
            case "build_tuple":
                return tuple(map(of, e.items))
            case "build_list":
                return self._journal.made(list(map(of, e.items)))
            case "build_map":
                return self._journal.made({of(key): of(value) for key, value in e.items})
            case "getiter":
                items = of(e.value)
                if isinstance(items, Iterator):
                    self._journal.changing(items)
                return items if isinstance(items, Turns) else self._journal.made(Turns(items))
            case "iternext":  # the pair of a loop's next item and whether there was one
                value = next(self._journal.changing(of(e.value)), UNJOINED)
                self._turns += value is not UNJOINED
                return value, value is not UNJOINED
            case "pair_first" | "pair_second":
                return of(e.value)[1 if e.op == "pair_second" else 0]
            case "make_function":
                cells = tuple(map(CellType, of(e.closure) or ()))
                for name, cell in zip(e.code.co_freevars, cells, strict=True):
                    frame.captured.setdefault(name, []).append(cell)
                return FunctionType(e.code, frame.fn.__globals__, None, of(e.defaults), cells)
            case "null" | "undef":
                return UNJOINED
        raise undecided("what this line does")

    def _call(self, fn: Callable, args: list, keywords: dict) -> object:
        """Return the result of `fn(*args, **keywords)`.

        The user's own functions are interpreted, and Python calls all others. If that fails, the
        call becomes a leaf, and if numba cannot compile it either, the first error is raised.
        """
        if hasattr(fn, EQUATIONS):  # it is marked with `@solves`
            return self._root(fn, args)
        is_readable = _is_readable(fn)
        try:
            result = (self.run if is_readable else self._uninterpreted)(fn, args, keywords)
        except _Raised:
            raise
        except Exception as error:
            if is_readable or not isinstance(error, Unreadable):
                with suppress(TypeError):
                    result = library.opaque(fn, args, keywords)
                    self.exactness.note_leaf(result)
                    return result
            raise
        if not (is_readable or self.of_arrays) and is_traced(result):
            self.exactness.note_call(fn, args, result)
        return result

    def _root(self, solve: Callable, args: list) -> Item:
        """Return the root, or the tuple of roots, that `solve(*args)` finds, with true derivatives.

        The search becomes a leaf, whose results count as constants. One Newton step on the
        equations that `@solves` has attached to it then gives them their derivatives.
        """
        found = library.opaque(solve, args, {})
        roots = [graph.held(node_of(x)) for x in leaves([found])]
        residuals = self.run(getattr(solve, EQUATIONS), [*map(Array.of, roots), *args], {})
        better = derivative.newton_step([node_of(x) for x in residuals], roots)
        self._roots.update(zip(better, roots, strict=True))
        return Array.of(better[0]) if isinstance(found, Array) else tuple(map(Array.of, better))


@contextmanager
def _located(statement: ir.Stmt) -> Iterator[None]:
    """Note this statement's file and line as the `place` of an error, unless it has one already."""
    try:
        yield
    except Exception as error:
        vars(error).setdefault("place", Place(statement.loc.filename, statement.loc.line))
        raise


def _is_a_generators(fn: Callable) -> bool:
    """Say whether `fn` is a method of the user's random generator, or of a SciPy distribution."""
    owner = getattr(fn, "__self__", None)
    kinds = np.random.Generator | np.random.RandomState | random.Random
    return (isinstance(owner, kinds) or hasattr(owner, "rvs")) and not is_a_draw(fn)


def _is_changed_in_place(value: object) -> bool:
    """Say whether `value += x` changes `value` itself, as it does a list or an array with axes."""
    return isinstance(value, list) or getattr(value, "ndim", 0) > 0


def _is_new(fn: Callable, given: list, array: np.ndarray) -> bool:
    """Say whether `array`, the result of `fn`, is an array of numbers that a library just made.

    It is not if it is a view of one of the arguments `given`, or comes out of a list or a dict.
    """
    if _is_readable(fn) or isinstance(getattr(fn, "__self__", None), list | dict):
        return False
    is_view = any(np.may_share_memory(array, x) for x in leaves(given) if isinstance(x, np.ndarray))
    return not is_view and array.ndim > 0 and array.dtype.kind in "biuf"


def _defined(value: object) -> Any:
    """Return a variable's value, or raise if it is `UNJOINED`, and so has none that can be used."""
    if value is UNJOINED:
        raise undecided("the shape or the kind of a value here")
    return value


def _joined(holds: Node, yes: Any, no: Any) -> object:
    """Return a variable's value after an `if`: `yes` where `holds` is true, and else `no`.

    Tuples are joined item by item. It returns `UNJOINED` unless the two are the same object, or are
    numbers or arrays of one shape.
    """
    if yes is no:
        return yes
    if isinstance(yes, tuple) and type(yes) is type(no) and len(yes) == len(no):
        items = [_joined(holds, a, b) for a, b in zip(yes, no, strict=True)]
        if any(item is UNJOINED for item in items):
            return UNJOINED
        return getattr(yes, "_make", tuple)(items)
    numeric = Array | int | float | np.number | np.bool_ | np.ndarray
    if not all(isinstance(x, numeric) and not isinstance(x, Selected) for x in (yes, no)):
        return UNJOINED
    yes, no = _frozen(yes), _frozen(no)
    # Arrays of one dtype stay themselves, so that a later write reaches the one that was chosen.
    if (
        yes.ndim
        and yes.shape == no.shape
        and {yes.narrowest, no.dtype, no.narrowest} == {yes.dtype}
    ):
        return Array.either([(holds, yes), (holds.equals(0), no)])
    if yes.shape != no.shape:
        return UNJOINED
    choice = where(Array.of(holds), yes, no)
    # If the dtypes differ, the choice has the wider. Note where Python would have had the narrower,
    # in the order bool, int, unsigned, float.
    narrowest = min(yes.narrowest, no.narrowest, key=lambda kind: "biuf".index(kind.kind))
    if narrowest.kind != choice.dtype.kind:
        has_it = graph.where(holds, _has_dtype(yes, narrowest), _has_dtype(no, narrowest))
        choice.memory.narrower = Narrower(narrowest, has_it)
    for array in yes, no, choice:
        array.memory.is_writable = False  # a change to one would have to show in another
    return choice.as_python() if yes.is_python and no.is_python else choice


def _has_dtype(array: Array, dtype: np.dtype) -> Node | bool:
    """Return the condition under which an array has this dtype, or a bool if that is fixed."""
    narrower = array.memory.narrower
    return narrower.holds if narrower and narrower.dtype == dtype else array.dtype == dtype


def _frozen(value: Item) -> Array:
    """Return `value` as a stand-in.

    A NumPy array is made read-only, with any that it is a view of, since a later change to it would
    not reach the stand-in.
    """
    plain: object = value
    while isinstance(plain, np.ndarray):
        plain.flags.writeable = False
        plain = plain.base
    return as_array(value)


def _is_readable(fn: Callable) -> bool:
    """Say whether `fn` is the user's own Python, and no library's and no method of a stand-in."""
    is_plain = isinstance(fn, FunctionType) and not from_library(fn)
    return is_plain and fn.__module__ != Array.__module__ and fn not in draws.STAND_INS
