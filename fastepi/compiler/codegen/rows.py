"""A list of staged values whose code does not grow with its length.

Work on a short list is unrolled, and its values stay in registers. Work on a long one is put off
until it is stored or summed, and then becomes a loop.

A *staged* value is a `Value` of `staging.py`, whose arithmetic writes compiled code. A *row* is one
item of the list, such as one state of a model, and holds a number for each of the runs that are
computed side by side. A list is kept in *pieces*, each a single value or a `Stretch` of many rows.
"""

import bisect
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, overload

import numpy as np

from .staging import Operand, Value, floats, lanes, local, look_up, span, variable

UNROLLED = 64  # rows; beyond it a loop runs as fast


class Stretch(NamedTuple):
    """Consecutive rows that one piece of code can compute.

    `at(k)` returns the k-th of them, counted from 0, where k may be a staged loop counter.
    """

    length: int
    at: Callable[[Operand], Value]
    is_stored: bool = False  # whether it is only read, from memory that nothing overwrites


Piece: TypeAlias = Operand | Stretch


class Rows(Sequence[Value]):
    """A list of staged values, of which long stretches are computed only when they are used."""

    def __init__(self, pieces: Iterable[Piece] = ()) -> None:
        self.pieces = list(_merged(x for x in pieces if not isinstance(x, Stretch) or x.length))
        lengths = (x.length if isinstance(x, Stretch) else 1 for x in self.pieces)
        # The first row of each piece, and at the end the number of rows.
        self._starts = list(itertools.accumulate(lengths, initial=0))

    @staticmethod
    def of(*lists: Iterable[Operand]) -> "Rows":
        """Return these lists, one after the other."""
        return Rows(piece for x in lists for piece in (x.pieces if isinstance(x, Rows) else x))

    @staticmethod
    def in_memory(pointer: Value, length: int) -> "Rows":
        """Return the rows `pointer[0]` to `pointer[length - 1]`, each loaded only when used."""
        return Rows([Stretch(length, pointer.__getitem__, is_stored=True)])

    def __len__(self) -> int:
        return self._starts[-1]

    @overload
    def __getitem__(self, index: int) -> Value: ...
    @overload
    def __getitem__(self, index: slice) -> "Rows": ...
    def __getitem__(self, index: int | slice) -> "Value | Rows":
        rows = range(len(self))[index]
        return self.take(rows) if isinstance(rows, range) else self._from(rows)(0)

    def _from(self, row: int) -> Callable[[Operand], Value]:
        """Return a function of k that gives the row `row + k`, which must be in the same piece."""
        k = bisect.bisect_right(self._starts, row) - 1
        piece, skipped = self.pieces[k], row - self._starts[k]
        if not isinstance(piece, Stretch):
            return lambda _: piece  # type: ignore[return-value]
        return lambda place: piece.at(place + skipped)

    def take(self, rows: Iterable[int]) -> "Rows":
        """Return a list of the rows that have these indexes, in that order."""
        pieces: list[Piece] = []
        for k, group in itertools.groupby(rows, lambda row: bisect.bisect(self._starts, row) - 1):
            piece, places = self.pieces[k], np.array(list(group)) - self._starts[k]
            is_stretch = isinstance(piece, Stretch)
            pieces += [_taken(piece, places)] if is_stretch else repeated(piece, len(places)).pieces  # type: ignore
        return Rows(pieces)

    def replaced(self, rows: Sequence[int], values: Sequence[Operand]) -> "Rows":
        """Return a copy that has the `values` at the indexes `rows`."""
        assert len(rows) == len(values)
        places = np.arange(len(self))
        places[list(rows)] = len(self) + np.arange(len(rows))
        return Rows.of(self, values).take(places.tolist())

    def computed(self) -> "Rows":
        """Return the values that the rows have now, whatever is written to memory later."""
        if len(self) <= UNROLLED:
            return Rows(list(self))
        is_ready = [not isinstance(x, Stretch) or x.is_stored for x in self.pieces]
        pairs = zip(self.pieces, is_ready, strict=True)
        return Rows.of(*(Rows([x]) if ready else stored(Rows([x])) for x, ready in pairs))


@dataclass(frozen=True, eq=False)
class _Taking:
    """A function of k that returns the row `places[k]` of the stretch `source`."""

    source: Stretch
    places: np.ndarray

    def __call__(self, k: Operand) -> Value:
        return self.source.at(look_up(self.places, [k]))


def _taken(stretch: Stretch, places: np.ndarray) -> Stretch:
    """Return the stretch of those rows of `stretch` that have the indexes `places`."""
    return Stretch(len(places), _Taking(stretch, places), stretch.is_stored)


def _merged(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Yield the pieces, with neighbours that were taken from one stretch joined again."""

    def origin(piece: Piece) -> int | None:
        """Return the id of the stretch that a piece was taken from, or None if there is none."""
        reader = getattr(piece, "at", None)
        return id(reader.source) if isinstance(reader, _Taking) else None

    for source, group in itertools.groupby(pieces, origin):
        if source is None:
            yield from group
        else:
            readers: list[_Taking] = [piece.at for piece in group]  # type: ignore
            yield _taken(readers[0].source, np.concatenate([x.places for x in readers]))


def repeated(x: Operand, length: int) -> Rows:
    """Return a list of so many copies of `x`."""
    return Rows([Stretch(length, lambda _: x)] if length > UNROLLED else [x] * length)  # type: ignore


def each(compute: Callable[..., Operand], *lists: Sequence[Operand]) -> Rows:
    """Return `compute(a[k], b[k], ...)` for each row k of lists of one length, as `map` does.

    For a long list, `compute` may be staged only when the result is used, and again at each use.
    """
    sources = [Rows.of(x) for x in lists]
    (length,) = {len(x) for x in sources}
    if length <= UNROLLED:
        return Rows(map(compute, *sources))

    def piece(first: int, last: int) -> Piece:
        """Return the results from row `first` to before `last`, within one piece of every list."""
        readers = [x._from(first) for x in sources]
        stretch = Stretch(last - first, lambda k: compute(*(read(k) for read in readers)))  # type: ignore
        return stretch if stretch.length > 1 else stretch.at(0)

    edges = sorted({start for x in sources for start in x._starts})
    return Rows(itertools.starmap(piece, itertools.pairwise(edges)))


def numbered(
    values: Sequence[Operand], unrolled: int = UNROLLED
) -> Iterator[tuple[Operand, Value]]:
    """Yield the index and the value of each row, as `enumerate` does.

    If there are more than `unrolled` rows, each stretch becomes a loop in the compiled code. For
    that it yields just once, with a staged index.
    """
    rows = Rows.of(values)
    for first, piece in zip(rows._starts, rows.pieces, strict=False):
        if not isinstance(piece, Stretch):
            yield first, piece  # type: ignore[misc]
            continue
        is_short = len(rows) <= unrolled or piece.length == 1
        for k in range(piece.length) if is_short else span(0, piece.length):
            yield k + first, piece.at(k)


def store(values: Sequence[Operand], pointer: Value) -> None:
    """Write the values to `pointer[0]`, `pointer[1]` and so on."""
    for k, value in numbered(values):
        pointer[k] = value


def stored(values: Sequence[Operand]) -> Rows:
    """Write the values to new memory, and return the rows that read them from there."""
    pointer = local(floats(lanes()), len(values))
    store(values, pointer)
    return Rows.in_memory(pointer, len(values))


def reduced(combine: Callable[[Value, Value], Value], values: Sequence[Operand]) -> Value:
    """Combine all the values into one, from the left, as `functools.reduce` does."""
    rows = Rows.of(values)
    result = rows[0]
    for piece in rows[1:].pieces:
        part = Rows([piece])
        if len(rows) <= UNROLLED or len(part) == 1:
            for value in part:
                result = combine(result, value)
            continue
        result = combine(result, part[0])  # it now has as many lanes as it ever will
        so_far = variable(result, result.raw.type)
        for _, value in numbered(part[1:], unrolled=0):
            so_far[0] = combine(so_far[0], value)
        result = so_far[0]
    return result


def total(values: Sequence[Operand]) -> Value:
    """Return the sum of the values."""
    return reduced(lambda a, b: a + b, values)
