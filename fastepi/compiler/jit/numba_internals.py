"""All that fastepi needs of numba beyond its documented interface.

`NEEDED` lists the attributes, and tests/compiler/test_numba_internals.py names any that a new
numba has changed. They serve six ends:

- **Taking the LLVM code** of a compiled function, to link it into the driver: a compile result's
  `library.get_llvm_str`, `library.has_dynamic_globals` and `fndesc.llvm_func_name`.
- **Calling that code**, by numba's convention: `status = f(&results, &exception, *arguments)`, with
  tuples flattened and status 0 for success. The names of the C helpers that it calls show whether
  it is random, needs the interpreter, or recurs through another function.
- **Reading a helper's declaration**: a dispatcher's `targetoptions`, `locals` and `_can_compile`,
  and a vectorised function's `_dispatcher` and `_frozen`. `source/declaration.py` does that.
- **Replacing calls once their types are known**: the pass `NopythonTypeInference`, the methods of
  the typing context that it calls, and the `typemap` and `calltypes` that it leaves.
- **Reading a function's code**, to derive from it: `run_frontend`, and the statements of `ir`. Two
  passes after `IRProcessing` count the turns of its `while` loops, and watch for variables that
  have no value.
- **Drawing in a loop**: the random state that numba keeps for itself in each thread, whose words
  may hold anything, and `to_fixed_tuple`.

numba reads a function into *blocks*: lists of statements, each with a number as its label, that end
with a jump, a branch or a return. A *pass* is one stage of its compiler, which changes the `state`
of the compilation in place and returns whether it has changed anything. Names that start with "$"
or "@" are those of temporary variables, and not the user's.
"""

import operator
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs
from numba.core.base import BaseContext
from numba.core.compiler import CompilerBase, DefaultPassBuilder, StateDict, run_frontend
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.dispatcher import Dispatcher
from numba.core.ir_utils import build_definitions
from numba.core.typeconv import Conversion
from numba.core.typed_passes import NopythonTypeInference
from numba.core.typing import Context, Signature
from numba.core.untyped_passes import IRProcessing
from numba.cpython.randomimpl import get_internal_state_ptr
from numba.extending import intrinsic, register_jitable
from numba.np.unsafe.ndarray import to_fixed_tuple

__all__ = [
    "BaseContext",
    "Context",
    "Conversion",
    "Dispatcher",
    "Signature",
    "ir",
    "to_fixed_tuple",
]

NEEDED = {
    "compile result": (
        "library.get_llvm_str",
        "library.has_dynamic_globals",
        "fndesc.llvm_func_name",
    ),
    "dispatcher": ("targetoptions", "locals", "_can_compile", "overloads", "typingctx"),
    "vectorised function": ("_frozen", "_dispatcher.overloads", "__wrapped__"),
    "typing context": ("resolve_function_type", "resolve_setitem", "resolve_value_type", "refresh"),
    "target context": ("compile_internal", "cast", "get_value_type"),
}
_UNRESOLVED = ".numba.unresolved$"
RANDOM_HELPERS = "numba_get_np_random_state", "numba_get_py_random_state"
TRY_MARKS = "mark_try_block", "end_try_block", "exception_check"  # what it calls round a `try`
THREAD_HELPER = "numba_get_internal_random_state"
INTERPRETER_HELPERS = "PySys_WriteStdout", "PySys_FormatStdout", "PyObject_CallFunctionObjArgs"


class NumbaOutput(NamedTuple):
    """What numba has made of a function."""

    module: llvm.ModuleRef
    entry: str  # the function's name in it
    holds_addresses: bool  # whether it points to arrays in this process, and so serves no other

    def uses(self, *names: str) -> bool:
        """Say whether it refers to any of these functions or variables."""
        return any(x.name in names for x in (*self.module.functions, *self.module.global_variables))


def code_of(function: Dispatcher, args: tuple, helpers: Iterable[Dispatcher] = ()) -> NumbaOutput:
    """Return the LLVM code of a function that has been compiled for the argument types `args`.

    `helpers` are the compiled functions that it may call. numba calls a recursive one through a
    pointer that it sets later, so the code of such a helper is linked in here, and the pointer set.
    """
    compiled = function.overloads[args]
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    by_name = {c.fndesc.llvm_func_name: c for helper in helpers for c in helper.overloads.values()}
    while name := _unresolved(module):
        pointer = f'@"{_UNRESOLVED}{name}"'
        code = by_name[name].library.get_llvm_str()
        code = re.sub(rf"(?m)^{re.escape(pointer)} = .*$", "", code)
        module.link_in(llvm.parse_assembly(f'{code}\n{pointer} = constant ptr @"{name}"'))
    return NumbaOutput(module, compiled.fndesc.llvm_func_name, compiled.library.has_dynamic_globals)


def _unresolved(module: llvm.ModuleRef) -> str | None:
    """Return the name of a recursive helper whose pointer is not set yet, or None if all are."""
    names = (x.name for x in module.global_variables if x.is_declaration)
    return next((n.removeprefix(_UNRESOLVED) for n in names if n.startswith(_UNRESOLVED)), None)


@intrinsic
def memory_of_the_thread(typing: Context) -> tuple[Signature, Callable]:
    """In compiled code, return a pointer to a few floats that belong to this thread.

    They lie in a random state that numba keeps for its own use. Compiled code calls this without
    arguments. As for any `@intrinsic`, Python returns its signature and what writes its code.
    """
    kind = types.CPointer(types.float64)

    def lower(context: BaseContext, builder: IRBuilder, *_: object) -> object:
        state = get_internal_state_ptr(context, builder)
        floats = builder.bitcast(state, context.get_value_type(kind))
        return builder.gep(floats, [context.get_constant(types.int64, 1)])

    return kind(), lower


def blocks_of(fn: Callable) -> dict[int, ir.Block]:
    """Return a function's statements in blocks, by label, before any type is known."""
    return run_frontend(fn).blocks


def call_signature(function: Dispatcher, args: tuple[types.Type, ...]) -> Signature | None:
    """Return the signature that a call with `args` would use. It is compiled if need be."""
    function.typingctx.refresh()
    return function.typingctx.resolve_function_type(types.Dispatcher(function), args, {})


class Replaced(Signature):
    """The signature of a call or an operator, and the function that is to be called instead."""

    function: types.Function


class Typing:
    """Stands in for numba's typing context while a function's types are inferred.

    It passes every call and operator to `resolve`, which a subclass gives, and all else to numba.
    """

    def __init__(self, context: Context) -> None:
        self._context = context

    def resolve(self, callee: types.Type, args: tuple, keywords: dict) -> Signature | None:
        """Return the signature for a call with arguments of these types, or None if none fits.

        The arguments are cast to the types in that signature.
        """
        raise NotImplementedError

    def as_numba(self, callee: types.Type, args: tuple, keywords: dict) -> Signature | None:
        """Return the signature that numba itself would choose for this call, or None."""
        return self._context.resolve_function_type(callee, args, keywords)

    def replaced(self, function: Callable, args: tuple, result: types.Type = None) -> Replaced:
        """Return a signature which says that `function` is to be called instead.

        `args` are the types of its arguments. If `result` is a type, its result is cast to that.
        """
        callee = self._context.resolve_value_type(function)
        found = self._context.resolve_function_type(callee, args, {})
        signature = Replaced(result or found.return_type, found.args, None, found.pysig)
        signature.function = callee
        return signature

    def resolve_function_type(
        self, callee: types.Type | Callable | str, args: tuple, keywords: dict
    ) -> Signature | None:
        """Return the signature of a call or an operator when numba asks, by way of `resolve`."""
        if not isinstance(callee, types.Type):  # an operator, or one of numba's own operations
            if getattr(callee, "__module__", None) != operator.add.__module__:
                return self.as_numba(callee, args, keywords)
            callee = self._context.resolve_value_type(callee)
        return self.resolve(callee, tuple(args), dict(keywords))

    def resolve_setitem(self, *args: types.Type) -> Signature | None:
        """Return the signature of `target[index] = value`, from the types of those three."""
        return self.resolve_function_type(operator.setitem, args, {})

    def __getattr__(self, name: str) -> Callable:
        return getattr(self._context, name)


def python_function(callee: types.Type) -> Callable | None:
    """Return the library function or operator whose numba type is `callee`, or else None."""
    return callee.typing_key if isinstance(callee, types.Function) else None


class Compiler(CompilerBase):
    """numba's compiler, with a `Typing` of ours. A subclass is a `pipeline_class` for `njit`."""

    typing: type[Typing]
    # It is called in each turn of a `while` loop, with the count so far, and returns the new count.
    at_each_turn: Callable[[int], int]

    def define_pipelines(self) -> list[PassManager]:
        """Return numba's usual passes, with our type inference and two more passes of ours."""
        self.state.fastepi_typing = self.typing
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        position = [kind for kind, _ in pipeline.passes].index(NopythonTypeInference)
        pipeline.passes[position] = _TypeAndReplace, "nopython frontend"
        pipeline.add_pass_after(_CheckAssigned, IRProcessing)
        self.state.fastepi_at_each_turn = type(self).at_each_turn
        pipeline.add_pass_after(_CountTurns, IRProcessing)
        pipeline.finalize()
        return [pipeline]


@register_jitable
def _raise_unless(is_assigned: bool) -> None:
    if not is_assigned:
        raise UnboundLocalError


class _Pass(FunctionPass):
    def __init__(self) -> None:  # numba declares it abstract
        FunctionPass.__init__(self)


@register_pass(mutates_CFG=False, analysis_only=False)
class _CheckAssigned(_Pass):
    """Raises, as Python does, where a variable is read that has no value. numba would take 0."""

    _name = "fastepi_check_assigned"

    def run_pass(self, state: StateDict) -> bool:
        """Give each variable that may be read too soon a flag, which says if it has a value yet."""
        blocks = state.func_ir.blocks
        first, doubtful = blocks[min(blocks)], _read_too_soon(blocks)
        flags = {name: first.scope.redefine(f"@has_{name}", first.loc) for name in doubtful}
        for block in blocks.values() if flags else ():
            block.body = [new for old in block.body for new in _with_checks(old, flags, block)]
        for flag in flags.values():
            first.prepend(ir.Assign(ir.Const(False, first.loc), flag, first.loc))
        state.func_ir._definitions = build_definitions(blocks)
        return bool(flags)


def _read_too_soon(blocks: dict[int, ir.Block]) -> list[str]:
    """Return the names of the user's variables that some path reads before it assigns them."""
    read, assigned = compute_use_defs(blocks)
    needed, before = dict(read), None  # for each block, what must have a value on entering it
    while needed != before:
        before = dict(needed)
        for label, block in reversed(blocks.items()):
            later = set().union(*(needed[x] for x in block.terminator.get_targets()))
            needed[label] = read[label] | (later - assigned[label])
    return sorted(name for name in needed[min(blocks)] if not name.startswith("$"))


def _with_checks(statement: ir.Stmt, flags: dict[str, ir.Var], block: ir.Block) -> list[ir.Stmt]:
    """Return the statements that replace `statement`, so that it raises on an unassigned variable.

    `flags` has, for each variable in doubt, another that is true once it has a value. A check of
    that flag goes before a statement that reads the variable, and one that assigns it sets the
    flag.
    """
    loc, target = statement.loc, statement.target if isinstance(statement, ir.Assign) else None
    names = [x.name for x in statement.list_vars()]
    new = [statement]
    if target is not None and target.name in flags:
        names.remove(target.name)
        new.append(ir.Assign(ir.Const(True, loc), flags[target.name], loc))
    for name in (name for name in names if name in flags):
        check, result = (block.scope.redefine("$fastepi", loc) for _ in range(2))
        new[:0] = [
            ir.Assign(ir.Global("check", _raise_unless, loc), check, loc),
            ir.Assign(ir.Expr.call(check, [flags[name]], (), loc), result, loc),
        ]
    return new


@register_pass(mutates_CFG=False, analysis_only=False)
class _CountTurns(_Pass):
    """Passes a count through the compiler's `at_each_turn` in every turn of a `while` loop."""

    _name = "fastepi_count_turns"

    def run_pass(self, state: StateDict) -> bool:
        """Put `turns = 0` at the start, and `turns = at_each_turn(turns)` in each `while` loop."""
        blocks = state.func_ir.blocks
        first = blocks[min(blocks)]
        loc = first.loc
        turns, count = (first.scope.redefine(name, loc) for name in ("@turns", "@count"))
        loops = [blocks[label] for label in compute_cfg_from_blocks(blocks).loops()]
        # The first block of a `for` loop asks for the next item.
        whiles = [block for block in loops if not any(block.find_exprs("iternext"))]
        for block in whiles:
            block.insert_before_terminator(
                ir.Assign(ir.Expr.call(count, [turns], (), loc), turns, loc)
            )
        if whiles:
            first.prepend(ir.Assign(ir.Const(0, loc), turns, loc))
            first.prepend(
                ir.Assign(ir.Global("count", state.fastepi_at_each_turn, loc), count, loc)
            )
            state.func_ir._definitions = build_definitions(blocks)
        return bool(whiles)


@register_pass(mutates_CFG=True, analysis_only=False)
class _TypeAndReplace(NopythonTypeInference):
    """numba's type inference with our `Typing`, after which the chosen calls are put in."""

    _name = "fastepi_type_and_replace"

    def run_pass(self, state: StateDict) -> bool:
        """Infer the types, and then rewrite each call whose signature is a `Replaced`."""
        context = state.typingctx
        state.typingctx = state.fastepi_typing(context)
        try:
            super().run_pass(state)
        finally:
            state.typingctx = context
        for block in state.func_ir.blocks.values():
            block.body = [new for old in block.body for new in _rewritten(old, state)]
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


def _rewritten(statement: ir.Stmt, state: StateDict) -> list[ir.Stmt]:
    """Return the statements that replace `statement`, once the types are known.

    A call or an operator whose signature is a `Replaced` becomes a call of the replacement. An
    operation on arrays first gets its numbers cast, and one that works in place gets its inputs
    copied. The statement is changed in place, and comes last, after any assignments that it needs.
    """
    old = statement.value if isinstance(statement, ir.Assign) else None
    if not isinstance(old, ir.Expr) or old.op not in ("call", "binop", "inplace_binop", "unary"):
        return [statement]
    signature = state.calltypes.get(old)
    before = []

    def variable(value: ir.Var | ir.Global | ir.Expr, kind: types.Type) -> ir.Var:
        """Return a new variable of this type, which is assigned `value` before the statement."""
        new = statement.target.scope.redefine("$fastepi", old.loc)
        state.typemap[new.name] = kind
        before.append(ir.Assign(value, new, old.loc))
        return new

    def cast(operand: ir.Var, kind: types.Type) -> ir.Var:
        """Return a variable that holds `operand` in the type `kind`, if that is a type of number.

        The cast is written out, since numba would forget it when it fuses operations on arrays.
        """
        is_cast = isinstance(kind, types.Number) and state.typemap[operand.name] != kind
        return variable(operand, kind) if is_cast else operand

    def copied(operand: ir.Var) -> ir.Var:
        """Return a variable that holds a copy of `operand` if that is an array, and else itself.

        In `x[1:] += x[:-1]` NumPy reads the values from before the change, and the copy does too.
        """
        kind = state.typemap[operand.name]
        if not isinstance(kind, types.Array):
            return operand
        function = state.typingctx.resolve_value_type(_copy)
        call = ir.Expr.call(
            variable(ir.Global("copy", _copy, old.loc), function), [operand], (), old.loc
        )
        state.calltypes[call] = function.get_call_type(state.typingctx, (kind,), {})
        return variable(variable(call, state.calltypes[call].return_type), kind)

    if old.op == "inplace_binop":
        old.rhs = copied(old.rhs)
    elif old.op == "call":
        inputs = getattr(python_function(state.typemap[old.func.name]), "nin", len(old.args))
        if len(old.args) > inputs:  # a ufunc that is given its output
            old.args = [*map(copied, old.args[:inputs]), *old.args[inputs:]]

    if isinstance(signature, Replaced) and not _is_square_root(old):
        function = ir.Global("stand_in", python_function(signature.function), old.loc)
        operands = old.args if old.op == "call" else _operands(old)
        rest = old.vararg if old.op == "call" else None
        callee = variable(function, signature.function)
        statement.value = ir.Expr.call(callee, operands, (), old.loc, vararg=rest)
        stand_in = signature.function.get_call_type(state.typingctx, signature.args, {})
        state.calltypes[statement.value] = stand_in
    elif signature and isinstance(signature.return_type, types.Array):
        if old.op == "call":
            old.args = [*map(cast, old.args, signature.args), *old.args[len(signature.args) :]]
        elif old.op != "unary":
            old.lhs, old.rhs = map(cast, _operands(old), signature.args)
    return [*before, statement]


@register_jitable
def _copy(array: np.ndarray) -> np.ndarray:
    return np.copy(array)


def _operands(operation: ir.Expr) -> list[ir.Var]:
    return [operation.value] if operation.op == "unary" else [operation.lhs, operation.rhs]


def _is_square_root(operation: ir.Expr) -> bool:
    """Say whether an operation is `x**0.5`, which LLVM turns into one exact instruction."""
    return operation.op == "binop" and operation.fn is operator.pow and operation.static_rhs == 0.5
