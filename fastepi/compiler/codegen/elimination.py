"""Gaussian elimination with partial pivoting, in staged code. Each lane has its own pivots."""

from collections.abc import Sequence

from . import arrays
from .arrays import Places
from .staging import Value, select, span


def solution(matrix: Places, sides: Places) -> Places:
    """Return what `np.linalg.solve` does, for columns of right-hand sides."""
    n, count = sides.offsets.shape
    a, x = arrays.copied(matrix), arrays.copied(sides)

    def rows(i: Value, k: Value) -> list[tuple[Value, Value, Value | int, int]]:
        """Return rows i and k of both arrays, with the columns that are still in play."""
        return [
            (a.pointer.at(i * n), a.pointer.at(k * n), k, n),
            (x.pointer.at(i * count), x.pointer.at(k * count), 0, count),
        ]

    for k in span(0, n):
        for i in span(k + 1, n):  # bring up the largest pivot
            is_larger = abs(a.pointer[i * n + k]) > abs(a.pointer[k * n + k])
            for row, pivots, first, last in rows(i, k):
                for j in span(first, last):
                    own, other = row[j], pivots[j]
                    row[j], pivots[j] = select(is_larger, other, own), select(is_larger, own, other)
        for i in span(k + 1, n):
            factor = a.pointer[i * n + k] / a.pointer[k * n + k]
            for row, pivots, first, last in rows(i, k):
                for j in span(first, last):
                    row[j] = row[j] - factor * pivots[j]

    for done in span(0, n):  # substitute back
        i = n - 1 - done
        for j in span(0, count):
            place = x.pointer.at(i * count + j)
            for k in span(i + 1, n):
                place[0] = place[0] - a.pointer[i * n + k] * x.pointer[k * count + j]
            place[0] = place[0] / a.pointer[i * n + i]
    arrays.release(a)
    return x


def unrolled_solution(rows: Sequence[Sequence[Value]]) -> list[Value]:
    """Return the solution of a few rows that each end with their right-hand side, with no loop."""
    pivots, *others = rows
    rest = []
    for row in others:
        is_larger = abs(row[0]) > abs(pivots[0])
        pairs = list(zip(row, pivots, strict=True))
        rest.append([select(is_larger, pivot, own) for own, pivot in pairs])
        pivots = [select(is_larger, own, pivot) for own, pivot in pairs]
    inverse = 1.0 / pivots[0]
    pivots = [x * inverse for x in pivots[1:]]
    rest = [[x - row[0] * p for x, p in zip(row[1:], pivots, strict=True)] for row in rest]
    later = unrolled_solution(rest) if rest else []
    return [pivots[-1] - sum(p * x for p, x in zip(pivots, later, strict=False)), *later]
