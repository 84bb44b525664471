"""Arrays in staged code: memory, and for each element its place in that memory.

Slicing, transposing and broadcasting only rearrange the places. Only computing writes code:
unrolled for a small array, and a loop for a large one. Each element is a whole vector of lanes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._types import Floats, Ints
from .cpu import registers
from .staging import (
    FLOAT,
    STAGE,
    Operand,
    Value,
    constant_table,
    floats,
    lanes,
    local,
    look_up,
    raw,
    span,
    variable,
)

# Up to this many elements, or products in a sum, code is unrolled and values stay in registers.
# Beyond it loops run as fast, and compile in a time that does not grow.
FEW = 32
FEW_PRODUCTS = 64
_PARTIAL_SUMS = 4  # so many sums at a time keep a CPU's adders busy; one long sum is split
_MOST_TOGETHER = 8  # more gain nothing

_MOST_BYTES = 2**26  # of one function's arrays; far beyond a core's cache, and so very slow


@dataclass(frozen=True)
class Constant:
    """An array that all cells share, and a factor for the whole of it."""

    memory: Value
    factor: Value | None


# What a compiled function is given for one name: a number, an array's elements, or a constant.
Argument: TypeAlias = Operand | Sequence[Operand] | Constant


def operands_of(value: Argument) -> Sequence[Operand]:
    """Return the numbers that are passed to a rule for an argument."""
    if isinstance(value, Constant):
        return [] if value.factor is None else [value.factor]
    return value if isinstance(value, Sequence) else [value]


class Places(NamedTuple):
    """An array: for each element, where it is in the memory."""

    pointer: Value
    offsets: Ints

    def load(self, at: Sequence[Operand]) -> Value:
        """Return the element at an index, which may be known only as the code runs."""
        return self.pointer[look_up(self.offsets, at)]

    def rearranged(self, offsets: Ints) -> "Places":
        return Places(self.pointer, np.asarray(offsets))

    def broadcast(self, shape: tuple[int, ...]) -> "Places":
        return self.rearranged(np.broadcast_to(self.offsets, shape))


def in_order(pointer: Value, shape: tuple[int, ...]) -> Places:
    """Return the array of this shape that lies behind a pointer, in C order."""
    return Places(pointer, np.arange(math.prod(shape)).reshape(shape))


def allocated(shape: tuple[int, ...]) -> Places:
    """Return an array of this shape, in the memory of a released one where that fits."""
    stage, size = STAGE.get(), math.prod(shape)
    if fitting := [entry for entry in stage.spare if FEW < size <= entry[0] < 2 * size]:
        size, pointer = spare = min(fitting, key=lambda entry: entry[0])
        stage.spare.remove(spare)
    else:
        stage.array_bytes += 8 * stage.width * size
        if stage.array_bytes > _MOST_BYTES:
            raise ValueError(
                f"its arrays need over {_MOST_BYTES // 2**20} MiB for one step; make fewer large "
                "ones, as with beta * (C @ I) in place of (beta * C) @ I"
            )
        pointer = local(floats(stage.width), max(size, 1))
    if size > FEW:
        stage.in_use[pointer] = size
    return in_order(pointer, shape)


def release(array: Places) -> None:
    """Let the memory of an array be used again."""
    if size := STAGE.get().in_use.pop(array.pointer, 0):
        STAGE.get().spare.append((size, array.pointer))


def known(values: Floats) -> Places:
    """Return an array of numbers that are written into the code."""
    if values.size and (values == values.flat[0]).all():
        return Places(constant_table(values.ravel()[:1], FLOAT), np.zeros(values.shape, np.int64))
    return in_order(constant_table(values, FLOAT), values.shape)


def assign(
    target: Places,
    compute: Callable[..., Operand],
    operands: Sequence[Places],
    may_unroll: bool = True,
) -> None:
    """Set each element of `target` to `compute` of the operands' elements, which broadcast."""
    shape = target.offsets.shape
    sources = [operand.broadcast(shape) for operand in operands]
    for at in _each_index(shape, unroll=may_unroll and math.prod(shape) <= FEW):
        value = compute(*(in_all_lanes(source.load(at)) for source in sources))
        target.pointer[look_up(target.offsets, at)] = value


def computed(
    compute: Callable[..., Operand],
    operands: Sequence[Places],
    shape: tuple[int, ...],
    may_unroll: bool = True,
) -> Places:
    """Return a new array of `compute` of the operands' elements, which broadcast to `shape`."""
    result = allocated(shape)
    assign(result, compute, operands, may_unroll)
    return result


def copied(array: Places) -> Places:
    return computed(lambda x: x, [array], array.offsets.shape)


def folded(
    combine: Callable[[Value, Value], Value],
    factors: Sequence[Places],
    start: float,
    may_unroll: bool = True,
) -> Places:
    """Combine the products of `factors`, which broadcast, along their last axis."""
    *shape, length = np.broadcast_shapes(*(factor.offsets.shape for factor in factors))
    rows = [_with_even_rows(factor).broadcast((*shape, length)) for factor in factors]
    result = allocated(tuple(shape))
    if not length:
        assign(result, lambda: start, [], may_unroll)
        return result
    is_small = may_unroll and math.prod(shape) * length <= FEW_PRODUCTS
    # Rows go side by side, so that no addition waits for the last, and they share their loads.
    # Their sums take half of the registers.
    count = shape[-1] if shape else 1
    together = max(1, min(registers().floats // (2 * lanes()), _MOST_TOGETHER, count))
    ways = 1 if is_small else -(-_PARTIAL_SUMS // together)

    def fold(indices: Sequence[Sequence[Operand]]) -> None:
        """Combine the products along the last axis at these indices, into `result`."""
        terms = [[_row(factor, at) for factor in rows] for at in indices]
        totals = _combined(combine, terms, length, ways, is_small)
        for at, total in zip(indices, totals, strict=True):
            result.pointer[look_up(result.offsets, at)] = total

    if not shape:
        fold([()])
        return result
    rest = count % together
    for at in _each_index(tuple(shape[:-1]), unroll=is_small):
        for (block,) in _each_index((count // together,), unroll=is_small):
            fold([(*at, block * together + k) for k in range(together)])
        fold([(*at, k) for k in range(count - rest, count)])
    return result


def _combined(
    combine: Callable[[Value, Value], Value],
    rows: Sequence[Sequence[Callable[[Operand], Value]]],
    length: int,
    ways: int,
    unroll: bool,
) -> list[Value]:
    """Return, for each row of factors, its products combined along the row.

    The work is split into so many `ways`, so that no operation waits for the last.
    """

    def terms(k: Operand) -> list[Value]:
        return [reduce(lambda a, b: a * b, (factor(k) for factor in row)) for row in rows]

    partial = [terms(k) for k in range(min(ways, length))]
    done = len(partial)
    if rows and not unroll and length > 2 * ways:
        kept = [[variable(x, x.raw.type) for x in way] for way in partial]
        done = length - length % ways
        for first in span(ways, done, ways):
            for k, way in enumerate(kept):
                for so_far, term in zip(way, terms(first + k), strict=True):
                    so_far[0] = combine(so_far[0], term)
        partial = [[so_far[0] for so_far in way] for way in kept]
    for k in range(done, length):
        partial[k % ways] = list(map(combine, partial[k % ways], terms(k)))
    return [reduce(combine, of_row) for of_row in zip(*partial, strict=True)]


def _with_even_rows(array: Places) -> Places:
    """Return the same values, with the places in each row spaced as in every other."""
    if array.offsets.size == 0:
        return array
    spacing = (array.offsets - array.offsets[..., :1]).reshape(-1, array.offsets.shape[-1])
    return array if (spacing == spacing[0]).all() else copied(array)


def _row(array: Places, at: Sequence[Operand]) -> Callable[[Operand], Value]:
    """Return a function that reads the elements of the row at this index."""
    first = array.pointer.at(look_up(array.offsets[..., 0], at))
    any_row = array.offsets[(0,) * len(at)]
    return lambda k: in_all_lanes(first[look_up(any_row - any_row[0], [k])])


def in_all_lanes(x: Operand) -> Value:
    """Return `x` as a whole vector of lanes."""
    return Value(raw(x, floats(lanes())))


def _each_index(shape: tuple[int, ...], unroll: bool) -> Iterator[tuple[Operand, ...]]:
    """Yield every index of a shape: in Python if it is to `unroll`, and else in compiled loops."""
    if unroll or not shape or 0 in shape:
        yield from np.ndindex(shape)
        return
    for i in span(0, shape[0]):
        for rest in _each_index(shape[1:], unroll=False):
            yield (i, *rest)
