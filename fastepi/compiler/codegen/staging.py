"""Write LLVM code as ordinary Python: arithmetic on a `Value` emits the instruction.

Python's own loops and conditions run while the code is written, so they unroll and vanish.
`span`, `when` and `repeat` are the ones that run in the compiled code.

To *stage* code is to run such Python, and so to write its instructions. A *lane* is one of the runs
that the code computes side by side, as one element of a CPU's vectors, and a *width* is a number of
lanes. A *kernel* is the whole compiled program. Its *workspace* is memory on the heap that its
caller provides for large arrays. A `kind` is one of LLVM's types.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from llvmlite import ir

from .cache import Entry

FLOAT = ir.DoubleType()
INT = ir.IntType(64)
_INDEX = ir.IntType(32)  # of a lane in a vector

# A thread may have only 512 KiB of stack. So an array goes to the workspace, on the heap, if it is
# too large for registers, or once a kernel has asked for this much.
_LARGEST_LOCAL = 2**12
_MOST_STACK = 2**17
CACHE_LINE = 64  # bytes
VECTOR = 8  # lanes in the widest vector that a CPU has


@dataclass
class Usage:
    """What all the functions of a kernel have asked for, in bytes."""

    stack: int = 0
    workspace: int = 0
    may_loop: bool = False  # it calls a leaf of the user's, so nothing bounds the time of a step
    is_thread: bool = False  # of a GPU, which has no workspace, no libm and no way to call Python


@dataclass
class Stage:
    """The function that is being written."""

    builder: ir.IRBuilder
    width: int = 1  # how many lanes a body or a rule computes at once
    linked: dict[str, Entry] = field(default_factory=dict)  # numba's code that it calls, by symbol
    usage: Usage = field(default_factory=Usage)
    workspace: "Value | None" = None  # a pointer to floats, which the function was given
    # The memory of its own arrays: the bytes of all, and for each large one its pointer and its
    # number of elements. The `spare` ones have been released, and can be used again.
    array_bytes: int = 0
    in_use: dict["Value", int] = field(default_factory=dict)
    spare: list[tuple[int, "Value"]] = field(default_factory=list)


STAGE: ContextVar[Stage] = ContextVar("stage")


def builder() -> ir.IRBuilder:
    """Return what writes the instructions of the function that is being staged."""
    return STAGE.get().builder


def lanes() -> int:
    """Return how many lanes the code that is being written computes at once."""
    return STAGE.get().width


@contextmanager
def writing(function: ir.Function, caller: Stage | None = None) -> Iterator[list["Value"]]:
    """Within `with`, staged code goes into the body of `function`, which returns nothing.

    It yields the function's arguments. A function that has a `caller` takes that one's width, and
    shares its count of memory and its list of code to link.
    """
    stage = Stage(ir.IRBuilder(function.append_basic_block()))
    if caller:
        stage.width, stage.linked, stage.usage = caller.width, caller.linked, caller.usage
    token = STAGE.set(stage)
    try:
        start = function.append_basic_block()
        stage.builder.branch(start)  # the first block is kept for locals
        stage.builder.position_at_end(start)
        yield [Value(argument) for argument in function.args]
        stage.builder.ret_void()
    finally:
        STAGE.reset(token)


def never_inlined(symbol: str, kinds: Sequence[ir.Type], write: Callable[..., None]) -> ir.Function:
    """Return the LLVM function named `symbol`, which stays a call and returns nothing.

    Its arguments have the types `kinds`. The first time that it is asked for, `write(*arguments)`
    is called with a `Value` for each, to stage its body.
    """
    module = builder().module
    if symbol not in module.globals:
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), symbol)
        function.attributes.add("noinline")
        with writing(function, STAGE.get()) as arguments:
            write(*arguments)
    return module.globals[symbol]


class Value:
    """A float, an integer, a truth value, a vector of them or a pointer, in the code being written.

    Where one number meets a vector, it stands for every lane.
    """

    def __init__(self, raw: ir.Value) -> None:
        self.raw = raw

    @property
    def width(self) -> int:
        """How many lanes it holds."""
        return self.raw.type.count if isinstance(self.raw.type, ir.VectorType) else 1

    def __add__(self, other: "Operand") -> "Value":
        return _arithmetic("add", self, other)

    def __sub__(self, other: "Operand") -> "Value":
        return _arithmetic("sub", self, other)

    def __rsub__(self, other: "Operand") -> "Value":
        return _arithmetic("sub", other, self)

    def __mul__(self, other: "Operand") -> "Value":
        return _arithmetic("mul", self, other)

    def __truediv__(self, other: "Operand") -> "Value":
        return _arithmetic("div", self, other)

    def __rtruediv__(self, other: "Operand") -> "Value":
        return _arithmetic("div", other, self)

    __radd__ = __add__
    __rmul__ = __mul__

    def __floordiv__(self, other: "Operand") -> "Value":
        """Return the quotient of two integers that are not negative."""
        return Value(builder().sdiv(*_alike(self, other)))

    def __neg__(self) -> "Value":
        return self * -1

    def __abs__(self) -> "Value":
        return intrinsic("fabs", self)

    def __lt__(self, other: "Operand") -> "Value":
        return _comparison("<", self, other)

    def __le__(self, other: "Operand") -> "Value":
        return _comparison("<=", self, other)

    def __gt__(self, other: "Operand") -> "Value":
        return _comparison(">", self, other)

    def __ge__(self, other: "Operand") -> "Value":
        return _comparison(">=", self, other)

    def equals(self, other: "Operand") -> "Value":
        return _comparison("==", self, other)

    def __and__(self, other: "Value") -> "Value":
        return Value(builder().and_(*_alike(self, other)))

    def __or__(self, other: "Value") -> "Value":
        return Value(builder().or_(*_alike(self, other)))

    def __invert__(self) -> "Value":
        return Value(builder().xor(self.raw, ir.Constant(self.raw.type, 1)))

    def __bool__(self) -> bool:
        raise TypeError("a staged value is not known yet: use select or when")

    def to_float(self) -> "Value":
        """Return an integer as a float."""
        return Value(builder().sitofp(self.raw, FLOAT))

    def first_lane(self) -> "Value":
        """Return the number in the first lane of a vector, and a single number as it is."""
        return self if self.width == 1 else Value(builder().extract_element(self.raw, _INDEX(0)))

    def to_int(self) -> "Value":
        """Return a float as an integer, rounded towards 0."""
        return Value(builder().fptosi(self.raw, INT))

    def at(self, index: "Operand", width: int | None = None) -> "Value":
        """Return a pointer to element `index` of the memory that this points to.

        With a `width`, the new pointer reads and writes so many floats at a time, from there on.
        """
        pointer = builder().gep(self.raw, [raw(index, INT)], inbounds=True)
        if width is not None:
            pointer = builder().bitcast(pointer, floats(width).as_pointer())
        return Value(pointer)

    def __getitem__(self, index: "Operand") -> "Value":
        """Load element `index` from the memory that this points to."""
        return Value(builder().load(self.at(index).raw, align=8))

    def anew(self) -> "Value":
        """Load what this points to, each time again, since another thread may change it."""
        return Value(builder().load_atomic(self.raw, "monotonic", 8, typ=self.raw.type.pointee))

    def as_pointer(self, kind: ir.Type = FLOAT) -> "Value":
        """Return this address as a pointer to elements of the type `kind`.

        The address is an integer, or else a whole number in the first lane of a float.
        """
        address = self if self.raw.type == INT else self.first_lane().to_int()
        return Value(builder().inttoptr(address.raw, kind.as_pointer()))

    def gather(self, index: "Value") -> "Value":
        """Load for each lane its own element of the memory that this points to.

        `index` holds the lanes' indexes, as floats that are whole numbers.
        """
        if index.width == 1:
            return self[index.to_int()]
        return lane_by_lane(lambda one: [self.gather(*one)], [index], index.width)[0]

    def __setitem__(self, index: "Operand", x: "Operand") -> None:
        """Store `x` in element `index` of the memory that this points to."""
        builder().store(raw(x, self.raw.type.pointee), self.at(index).raw, align=8)


Operand: TypeAlias = Value | float


def floats(width: int) -> ir.Type:
    """Return LLVM's type for so many lanes of floats."""
    return FLOAT if width == 1 else ir.VectorType(FLOAT, width)


def raw(x: Operand, kind: ir.Type = FLOAT) -> ir.Value:
    """Return the llvmlite value of `x`, for use with llvmlite's own builder.

    A Python number becomes a constant of the type `kind`. If `kind` is a vector, a single staged
    number is copied to all its lanes.
    """
    if not isinstance(x, Value):
        return ir.Constant(kind, x if isinstance(kind, ir.IntType) else float(x))
    if not isinstance(kind, ir.VectorType) or x.width > 1:
        return x.raw
    empty = ir.Constant(ir.VectorType(x.raw.type, kind.count), ir.Undefined)
    first = builder().insert_element(empty, x.raw, _INDEX(0))
    everywhere = ir.Constant(ir.VectorType(_INDEX, kind.count), None)
    return builder().shuffle_vector(first, empty, everywhere)


def _alike(*operands: Operand) -> list[ir.Value]:
    """Return the llvmlite values of the operands, all in the type of the one with most lanes."""
    staged = [x for x in operands if isinstance(x, Value)]
    kind = max(staged, key=lambda x: x.width).raw.type if staged else FLOAT
    return [raw(x, kind) for x in operands]


def _arithmetic(name: str, a: Operand, b: Operand) -> Value:
    """Return the result of LLVM's "add", "sub", "mul" or, for floats only, "div" on a and b.

    LLVM may fuse a multiplication of floats with an addition, which is what "contract" allows.
    """
    left, right = _alike(a, b)
    if left.type == INT:
        return Value(getattr(builder(), name)(left, right))
    return Value(getattr(builder(), f"f{name}")(left, right, flags=["contract"]))


def _comparison(symbol: str, a: Operand, b: Operand) -> Value:
    """Return the truth of `a < b`, `a == b` or whichever `symbol` says. With a NaN it is false."""
    left, right = _alike(a, b)
    compare = builder().icmp_signed if left.type == INT else builder().fcmp_ordered
    return Value(compare(symbol, left, right))


def declared(symbol: str, returns: ir.Type, arguments: Sequence[ir.Value]) -> ir.Function:
    """Return the function `symbol`, which is defined elsewhere, for a call with these arguments."""
    module = builder().module
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return module.globals.get(symbol) or ir.Function(module, signature, symbol)


def intrinsic(name: str, *numbers: Operand) -> Value:
    """Return the result of LLVM's function `name` of floats, such as fabs, floor or sqrt."""
    operands = _alike(*numbers)
    width = Value(operands[0]).width
    # LLVM's names end with the type: llvm.sqrt.f64 for one float, and llvm.sqrt.v8f64 for 8.
    function = declared(f"llvm.{name}.{f'v{width}' * (width > 1)}f64", floats(width), operands)
    return Value(builder().call(function, operands))


def prefetch(pointer: Value, ahead: int) -> None:
    """Have the CPU fetch the memory `ahead` elements past `pointer`, which is soon to be written.

    It is only a hint, so that memory need not exist.
    """
    for_writing, keep_close, is_data = _INDEX(1), _INDEX(3), _INDEX(1)
    arguments = [builder().gep(pointer.raw, [INT(ahead)]), for_writing, keep_close, is_data]
    builder().call(declared("llvm.prefetch.p0", ir.VoidType(), arguments), arguments)


def use_workspace(pointer: Value) -> None:
    """Make `local` put the large arrays of this function in the memory at `pointer`.

    That memory must have room for them all, and start at a cache line.
    """
    pointer.raw.add_attribute("noalias")
    STAGE.get().workspace = pointer


def local(kind: ir.Type = FLOAT, size: int = 1) -> Value:
    """Return a pointer to new memory for `size` elements of the type `kind`, not yet written.

    It is on the stack, or in the workspace if it is large. With one element it serves as a
    variable, which is read and assigned as `pointer[0]`.
    """
    stage = STAGE.get()
    # In bytes, at 8 for each lane of each element. A single variable is not counted.
    needed = 8 * getattr(kind, "count", 1) * size if size > 1 else 0
    fits = needed <= _LARGEST_LOCAL and stage.usage.stack + needed <= _MOST_STACK
    with builder().goto_entry_block():
        if needed and stage.workspace is not None and not (fits or stage.usage.is_thread):
            start = stage.workspace.at(stage.usage.workspace // 8)
            stage.usage.workspace += -(-needed // CACHE_LINE) * CACHE_LINE  # rounded up
            return Value(builder().bitcast(start.raw, kind.as_pointer()))
        stage.usage.stack += needed
        memory = builder().alloca(kind, size)
        memory.align = CACHE_LINE
    return Value(memory)


def variable(start: Operand, kind: ir.Type = INT) -> Value:
    """Return a pointer to a new variable that holds `start`. Read and assign it as `pointer[0]`."""
    memory = local(kind)
    memory[0] = start
    return memory


def look_up(table: np.ndarray, at: Sequence[Operand]) -> Operand:
    """Return `table[at]`, for a table of integers and an index `at` with a part for each axis.

    Those parts may be staged. If the entries go in even steps along every axis, the result is
    computed from the index. Otherwise the table is written into the code.
    """
    if not any(isinstance(i, Value) for i in at):
        return int(table[tuple(at)])  # type: ignore[arg-type]
    first = int(table.flat[0])
    steps = [
        int(table.take(1, k).flat[0]) - first if n > 1 else 0 for k, n in enumerate(table.shape)
    ]
    if all((np.diff(table, axis=k) == step).all() for k, step in enumerate(steps)):
        return sum((i * step for i, step in zip(at, steps, strict=True)), first)
    strides = [math.prod(table.shape[k + 1 :]) for k in range(table.ndim)]
    position = sum(i * stride for i, stride in zip(at, strides, strict=True))
    return constant_table(table.astype(np.int64), INT)[position]


def constant_table(values: np.ndarray, kind: ir.Type) -> Value:
    """Write an array into the code, and return a pointer to it, as elements of the type `kind`."""
    module = builder().module
    content = ir.Constant(ir.ArrayType(ir.IntType(8), values.nbytes), bytearray(values.tobytes()))
    table = ir.GlobalVariable(module, content.type, module.get_unique_name("table"))
    table.initializer = content
    table.global_constant = True
    table.linkage = "internal"
    table.align = 8
    return Value(builder().bitcast(table, kind.as_pointer()))


def select(condition: Value, yes: Operand, no: Operand) -> Value:
    """Return `yes` in the lanes where the condition holds, and else `no`.

    If the condition is not staged, this is `np.where`, so the same code can serve NumPy arrays.
    """
    if not isinstance(condition, Value):
        return np.where(condition, yes, no)
    if condition.width > 1:
        yes = Value(raw(yes, floats(condition.width)))
    return Value(builder().select(condition.raw, *_alike(yes, no)))


def frozen(x: Operand) -> Operand:
    """Return `x` itself, in a form that LLVM stores whole.

    If `x` chooses between a new value and the old one, LLVM would store it under a mask, which
    takes many times as long with AMD's AVX2.
    """
    if not isinstance(x, Value):
        return x
    instruction = builder().fneg(x.raw)
    instruction.opname = "freeze"  # llvmlite has no method for it
    return Value(instruction)


def least(a: Value, b: Operand) -> Value:
    """Return the smaller of two numbers, and `b` if either is NaN."""
    return select(a < b, a, b)


def most(a: Value, b: Operand) -> Value:
    """Return the greater of two numbers, and `b` if either is NaN."""
    return select(a > b, a, b)


def in_any_lane(condition: Value) -> Value:
    """Return one truth value, which says whether the condition holds in any lane."""
    if condition.width == 1:
        return condition
    bits = builder().bitcast(condition.raw, ir.IntType(condition.width))
    return Value(builder().icmp_unsigned("!=", bits, bits.type(0)))


def when(condition: Value) -> AbstractContextManager[ir.Block]:
    """`with when(c):` is `if c:` in the compiled code. `c` is one truth value, not a vector."""
    return builder().if_then(condition.raw)


@contextmanager
def repeat(width: int = 1) -> Iterator[Callable[[Value], None]]:
    """`with repeat() as only_while:` is `while True:` in the compiled code.

    Within it, `only_while(c)` is `if not c: break`. With a `width`, LLVM makes vector code that
    takes so many turns at once.
    """
    code = builder()
    top = code.append_basic_block()
    after = code.append_basic_block()
    code.branch(top)
    code.position_at_end(top)

    def only_while(condition: Value) -> None:
        rest = code.append_basic_block()
        code.cbranch(condition.raw, rest, after)
        code.position_at_end(rest)

    yield only_while
    code.branch(top).set_metadata("llvm.loop", _loop_metadata(code.module, width))
    code.position_at_end(after)


def _loop_metadata(module: ir.Module, width: int) -> ir.MDValue:
    """Return the note that has LLVM take `width` turns of a loop at once, and not unroll it."""
    hints = {"llvm.loop.vectorize.width": width, "llvm.loop.interleave.count": 1}
    nodes = [module.add_metadata([name, _INDEX(n)]) for name, n in hints.items()]
    nodes.append(module.add_metadata(["llvm.loop.unroll.disable"]))
    loop = ir.MDValue(module, nodes, name=str(len(module.metadata)))
    loop.operands = (loop, *nodes)  # LLVM wants a loop's node to start with itself
    return loop


def span(start: Operand, stop: Operand, step: Operand = 1, width: int = 1) -> Iterator[Value]:
    """`for i in span(a, b):` is `for i in range(a, b):` in the compiled code.

    In Python it yields just once, a staged counter. The `step` must be positive. With a `width`,
    LLVM makes vector code that takes so many turns at once.
    """
    counter = variable(start)
    with repeat(width) as only_while:
        i = counter[0]
        only_while(i < stop)
        yield i
        counter[0] = i + step


def lane_by_lane(
    function: Callable[[list[Value]], Sequence[Value]],
    vectors: Sequence[Operand],
    width: int,
    only: Value | None = None,
) -> list[Value]:
    """Apply code for one lane to each lane of the `vectors`, and return its results as vectors.

    `function` takes a list with one lane's number from each vector, and returns that lane's
    results. It is staged in a loop over the `width` lanes, of which LLVM makes vector code again.

    With `only`, the loop stays a loop, and skips the lanes in which that condition fails. Their
    results are undefined.
    """

    def reader(x: Operand) -> Callable[[Value], Value]:
        """Return a function that takes the index of a lane, and gives that lane of `x`."""
        if isinstance(x, Value) and x.width > 1:
            return variable(x, floats(width)).at(0, width=1).__getitem__
        return lambda _: Value(raw(x))  # one number stands for every lane

    is_due, *readers = map(reader, (1.0 if only is None else select(only, 1.0, 0.0), *vectors))
    for lane in span(0, width, width=width if only is None else 1):
        with when(is_due(lane) > 0):
            values = function([read(lane) for read in readers])
            results = [local(FLOAT, width) for _ in values]
            for result, value in zip(results, values, strict=True):
                result[lane] = value
    return [result.at(0, width)[0] for result in results]
