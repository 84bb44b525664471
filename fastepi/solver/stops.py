"""Follow the coefficients that are given in pieces, and the schedules of the pulses.

Each is a *track*: a table with a row for each piece, which has the time at which the piece begins,
the time at which it ends, and its polynomial in the time since it began. The end of a piece is a
*stop*, which no step passes. A pulse acts at each stop on its own track.

The code is staged: it writes machine code, in which a `Value` is a number for each of several cells
(*lanes*), or a pointer to such numbers.
"""

import math
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

from ..compiler.codegen.rows import Rows, stored
from ..compiler.codegen.staging import (
    Operand,
    Value,
    in_any_lane,
    intrinsic,
    least,
    repeat,
    select,
    span,
)
from ..compiler.codegen.variables import Variables, indices
from .control import SLACK
from .polynomials import vectors

T = TypeVar("T")


class Track(NamedTuple, Generic[T]):
    """Where a lane finds its table, and how the table's times lie on the clock."""

    first: T  # the index of the table's first number, in the memory that holds all the tables
    pieces: T  # how many rows it has
    period: T  # after which it starts again; 0 for never
    origin: T  # the time from which its times count


class Stops:
    """The piece of each track that each lane is on, starting with those that hold at the time `t`.

    `tables` points to all the tables, whose rows have `width` numbers. For track k, `piece[k]` is
    the present row, `turn[k]` counts the whole periods since its origin, and `passed[k]` the stops
    at which no pulse has acted yet. `now` has the present rows as (track, column), with their times
    on the lane's clock. `soonest.end` is the next stop on any track.
    """

    def __init__(self, tables: Value, tracks: Track[Rows], width: int, t: Value) -> None:
        self.tables, self.width, self.count = tables, width, len(tracks.first)
        # For each field of `Track`, a function from a track's number to its value.
        self.tracks = [stored(numbers).pieces[0].at for numbers in tracks if self.count]  # type: ignore[union-attr]
        self.now = vectors(self.count * width)
        self.piece, self.turn, self.passed = (vectors(self.count) for _ in range(3))
        self.soonest = Variables(end=math.inf)
        for k, track in self._each_track():
            since = t + _slack(track, t) - track.origin
            turn = select(track.period > 0, intrinsic("floor", since / track.period), 0.0)
            # Bisect for the first piece that ends after t. Column 1 has the ends.
            search = Variables(low=0.0, high=track.pieces - 1)
            with repeat() as only_while:
                only_while(in_any_lane(search.low < search.high))
                middle = intrinsic("floor", (search.low + search.high) / 2)
                is_over = self._entry(track, middle, 1) <= since - turn * track.period
                search.set(is_over & (search.low < search.high), low=middle + 1)
                search.set(~is_over, high=middle)
            self.piece[k], self.turn[k], self.passed[k] = search.low, turn, 0.0
            self._load(k, track)
            self.soonest.set(end=least(self.now[k * width + 1], self.soonest.end))

    def advance(self, t: Value) -> None:
        """Move each lane on to the pieces that hold at `t`, and count the ends it has `passed`."""
        self.soonest.set(end=math.inf)
        for k, track in self._each_track():
            with repeat() as only_while:
                is_over = self.now[k * self.width + 1] <= t + _slack(track, t)
                only_while(in_any_lane(is_over))
                piece = self.piece[k] + select(is_over, 1.0, 0.0)
                self.piece[k] = select(piece < track.pieces, piece, 0.0)
                self.turn[k] += select(piece < track.pieces, 0.0, 1.0)
                self.passed[k] += select(is_over, 1.0, 0.0)
                self._load(k, track)
            self.soonest.set(end=least(self.now[k * self.width + 1], self.soonest.end))

    def _each_track(self) -> Iterator[tuple[Operand, Track[Value]]]:
        """Stage a loop over the tracks, and yield each one's number and its `Track`."""
        return ((k, Track(*(read(k) for read in self.tracks))) for k in indices(self.count, 1))

    def _entry(self, track: Track[Value], piece: Value, column: Value | int) -> Value:
        """Return the number in this column of each lane's `piece`, as the track's table has it."""
        return self.tables.at(column).gather(track.first + piece * self.width)

    def _load(self, k: Operand, track: Track[Value]) -> None:
        """Copy track k's present row to `now`, with its two times moved to the lane's clock."""
        shift = track.origin + self.turn[k] * track.period
        for column in span(0, self.width):
            entry = self._entry(track, self.piece[k], column)
            self.now[k * self.width + column] = select(column < 2, entry + shift, entry)


def _slack(track: Track[Value], t: Value) -> Value:
    """Return how far before a stop the time `t` may be, by rounding, and count as on it."""
    return SLACK * (abs(t) + abs(track.origin) + track.period)
