"""Gaussian elimination with partial pivoting, in staged code. Each lane has its own pivots."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext

from . import arrays
from .arrays import Places
from .staging import Operand, Value, in_any_lane, select, span, when

MOST_UNROLLED = 6  # rows; unrolled code grows as their cube, and more would take seconds to compile


def solution(matrix: Places, sides: Places) -> Places:
    """Return what `np.linalg.solve` does, for columns of right-hand sides."""
    n, count = sides.offsets.shape
    copies = arrays.copied(matrix), arrays.copied(sides)
    a, x = (own.pointer for own in copies)
    loop: Callable[..., Iterable[Operand]] = range if n <= MOST_UNROLLED else span

    def only_if(is_needed: Value) -> AbstractContextManager:
        """Stage a loop over a row, which is skipped if no lane needs it."""
        return nullcontext() if loop is range else when(in_any_lane(is_needed))

    for k in loop(0, n):
        # Each array with its width, and the columns of it that are still in play.
        parts = (a, n, (k, n)), (x, count, (0, count))
        for i in loop(k + 1, n):  # bring up the largest pivot
            is_larger = abs(a[i * n + k]) > abs(a[k * n + k])
            with only_if(is_larger):
                for own, width, columns in parts:
                    for j in loop(*columns):
                        low, high = own[i * width + j], own[k * width + j]
                        own[i * width + j] = select(is_larger, high, low)
                        own[k * width + j] = select(is_larger, low, high)
        for i in loop(k + 1, n):
            factor = a[i * n + k] / a[k * n + k]
            with only_if(~factor.equals(0.0)):  # a model's Jacobian is mostly zeros
                for own, width, columns in parts:
                    for j in loop(*columns):
                        own[i * width + j] = own[i * width + j] - factor * own[k * width + j]

    for done in loop(0, n):  # substitute back
        i = n - 1 - done
        for j in loop(0, count):
            for k in loop(i + 1, n):
                x[i * count + j] = x[i * count + j] - a[i * n + k] * x[k * count + j]
            x[i * count + j] = x[i * count + j] / a[i * n + i]
    arrays.release(copies[0])
    return copies[1]
