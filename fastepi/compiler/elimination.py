"""Gaussian elimination with partial pivoting, in staged code. Each lane has its own pivots."""

from . import arrays
from .arrays import Places
from .staging import Value, select, span


def solution(matrix: Places, sides: Places) -> Places:
    """As `np.linalg.solve`, for columns of right-hand sides."""
    n, count = sides.offsets.shape
    a, x = arrays.copied(matrix), arrays.copied(sides)

    def rows(i: Value, k: Value) -> list[tuple[Value, Value, Value | int, int]]:
        """Rows i and k of both arrays, with the columns that are still in play."""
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
