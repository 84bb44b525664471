"""The shapes in time that a coefficient can have."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats, Reals
from ..checks import brief, lowest
from ..compiler.codegen.staging import Value, least, most, select
from ..compiler.graph import graph
from ..compiler.graph.graph import Node, Op
from ..compiler.lower.rule import Rule
from ..compiler.trace.reading import rule_of
from ..engine.cosine import cosine, staged_cosine
from ..tables import Calendar
from . import clock
from .calls import one_at_a_time
from .clock import Time
from .pieces import DEGREE, Fitted, fitted
from .terms import Formula, Shape, Wave

# A limit from the left is read this much earlier, relative to the time: far enough to be left of
# a jump, and too little to matter elsewhere.
JUST_BEFORE = 1e-13
# How often a Function is read to find its jumps and peaks. A sweep of its arguments cannot afford
# a million readings for each of them.
_READINGS, _SWEPT_READINGS = 2**20, 2**16
# The operations that keep a Function smooth, so that its period holds before time 0 too.
_SMOOTH: set[np.ufunc | Op] = {
    np.add,
    np.subtract,
    np.multiply,
    np.divide,
    np.negative,
    np.square,
    np.power,
    np.sqrt,
}
_SMOOTH |= {np.exp, np.expm1, np.log, np.log1p, np.cos, np.sin, np.tanh, Op.INPUT, Op.TAKE, Op.FOLD}
_REPEATS_TO = 1e-7  # of a function's size and its period: room for one typed to eight digits


@dataclass(frozen=True)
class CosineWave(Wave):
    """The wave cos(2 pi t / period + phase). Its shape is (period, phase)."""

    smooth = True

    def __call__(self, t: Floats, shape: Shape, before: bool = False) -> Floats:
        return cosine(t, *shape)

    @staticmethod
    def of_time(t: Node, period: Node, phase: Node) -> Node:  # type: ignore[override]
        turns = t / period
        within = turns - graph.held(graph.applied(np.rint, turns))
        return graph.applied(np.cos, 2 * math.pi * within + phase)

    def formula(self, shape: Shape) -> Formula:
        period, phase = shape
        return Formula(_read_cosine, [1 / period, phase / (2 * math.pi)])

    def period(self, shape: Shape) -> Reals:
        return shape[0]

    def bounds(self, shape: Shape) -> tuple[Reals, Reals]:
        return -1.0, 1.0


def _read_cosine(t: Value, numbers: Sequence[Value], table: Value, before: bool) -> Value:
    """Return a `CosineWave` at `t`, in staged code."""
    frequency, turns_at_zero = numbers
    return staged_cosine(t * frequency + turns_at_zero)


@dataclass(frozen=True)
class TimeWave(Wave):
    """The time itself."""

    smooth = True

    def __call__(self, t: Floats, shape: Shape, before: bool = False) -> Floats:
        return _read_time(t, shape, None, before)

    @staticmethod
    def of_time(t: Node) -> Node:  # type: ignore[override]
        return t

    def formula(self, shape: Shape) -> Formula:
        return Formula(_read_time, [])


def _read_time(t: Time, numbers: object, table: object, before: bool) -> Time:
    """Return the time, or that just `before` it, for arrays and for staged code alike."""
    return t - JUST_BEFORE * abs(t) if before else t


@dataclass(frozen=True)
class StepWave(Wave):
    """Constant pieces of one length. Its shape is that length, then the values that are swept."""

    values: tuple[float, ...]  # of each piece, unless it is swept
    sources: tuple[int, ...]  # for each piece, where its value is in the shape; 0 if it is not

    @property
    def pieces(self) -> int:  # type: ignore[override]
        return len(self.values)

    @cached_property
    def _table(self) -> Floats:
        """Return the rows `values` and `sources` as one array, of shape (2, pieces)."""
        return np.array([self.values, self.sources], dtype=float)

    def __call__(self, t: Floats, shape: Shape, before: bool = False) -> Floats:
        piece = clock.floor(t / shape[0], before) % self.pieces
        values, sources = self._table
        result = values[piece]
        for source, swept in enumerate(shape[1:], 1):
            result = np.where(sources[piece] == source, swept, result)
        return result

    def formula(self, shape: Shape) -> Formula:
        numbers = [float(self.pieces), 1 / shape[0], *shape[1:]]
        return Formula(_read_steps, numbers, self._table.ravel())

    def period(self, shape: Shape) -> Reals:
        return shape[0] * self.pieces

    def bounds(self, shape: Shape) -> tuple[Reals, Reals]:
        values, sources = self._table
        fixed = values[sources == 0]
        candidates = [*shape[1:], *([fixed.min(), fixed.max()] if fixed.size else [])]
        return reduce(np.minimum, candidates), reduce(np.maximum, candidates)

    def breaks(self, shape: Sequence[float], first: float, last: float) -> Floats:
        length = shape[0]
        before_first = int(clock.floor(first / length, before=True))
        starts = np.arange(before_first, int(clock.floor(last / length))) + 1
        changes = (self._table != np.roll(self._table, 1, axis=1)).any(axis=0)
        return starts[changes[starts % self.pieces]] * length

    def edges(self, shape: Sequence[Floats], first: float, last: float, is_swept: bool) -> Floats:
        return shape[0][:, None] * np.union1d(self.breaks([1], 0, self.pieces), [0, self.pieces])


def _read_steps(t: Value, numbers: Sequence[Value], table: Value, before: bool) -> Value:
    """Return a `StepWave` at `t`, in staged code. `table` has its values, then its sources."""
    pieces, per_length, *swept = numbers
    count = clock.whole_part(t * per_length, before)
    piece = count - pieces * clock.round_down((count + 0.5) * (1 / pieces))
    piece = least(most(piece, 0.0), pieces - 1)  # so that no time, however wild, reads outside
    result = table.gather(piece)
    for source, value in enumerate(swept, 1):
        result = select(table.gather(piece + pieces).equals(source), value, result)
    return result


@dataclass(frozen=True, eq=False)
class CalledWave(Wave):
    """A user's function. Its shape is its period, if it has one, then the swept arguments."""

    fn: Callable[..., ArrayLike]
    fixed: Mapping[int, object]  # its other arguments, by position
    periodic: bool
    known = False
    degree = DEGREE

    def __call__(self, t: Floats, shape: Shape, before: bool = False) -> Floats:
        """Return its values, from one call for each stretch of `t` with the same arguments."""
        t = _read_time(t, shape, None, before)
        if self.periodic and lowest(t) < 0:
            t = np.where(t < 0, t % shape[0], t)
        swept = [np.broadcast_to(x, t.shape) for x in shape[self.periodic :]]
        changes = reduce(np.logical_or, (x[1:] != x[:-1] for x in swept), np.False_)
        edges = [0, *(np.flatnonzero(changes) + 1), len(t)]
        runs = zip(edges, edges[1:], strict=False)
        return np.concatenate([self._call(t[a:b], [float(x[a]) for x in swept]) for a, b in runs])

    def _call(self, t: Floats, swept: list[float]) -> Floats:
        """Return the user's function at the times `t`, for one value of each swept argument."""
        rest = iter(swept)
        count = len(self.fixed) + len(swept)
        args = [self.fixed[k] if k in self.fixed else next(rest) for k in range(count)]
        try:
            with one_at_a_time():
                values = np.asarray(self.fn(t.copy(), *args))
            return np.broadcast_to(values.astype(float, casting="same_kind"), t.shape)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"Function's fn, {brief(self.fn)}, must take a NumPy array of times and return "
                f"one real number for each; write it with np.cos, np.where and the like ({error})"
            ) from error

    def formula(self, shape: Shape) -> Formula | None:
        rule = _traced(self, len(shape))
        return Formula(_ReadFunction(rule), shape) if rule else None

    def period(self, shape: Shape) -> Reals | None:
        return shape[0] if self.periodic else None

    def edges(self, shape: Sequence[Floats], first: float, last: float, is_swept: bool) -> Floats:
        shapes = zip(*(x.tolist() for x in shape), strict=True) if shape else [()]
        fits = [fit_of(self, own, first, last, is_swept) for own in shapes]
        if not all(fit.is_found for fit in fits):
            raise ValueError(
                f"Function's fn, {brief(self.fn)}, changes too often to be followed, as noise "
                "does; give its values at some times as an fe.Series, or give a step h"
            )
        most = max(len(fit.edges) for fit in fits)
        return np.array([np.pad(fit.edges, (most - len(fit.edges), 0), "edge") for fit in fits])

    def departures(self, t: Floats, t0: float, shape: Sequence[float]) -> Floats:
        """Return those of the times `t` at which it differs from its first period after `t0`."""
        values, first = self(t, shape), t0 + (t - t0) % shape[0]
        expected = self(first, shape)
        allowed = _REPEATS_TO * np.abs(expected).max()
        is_off = np.abs(values - expected) > allowed
        if not is_off.any():
            return t[is_off]
        # A period that is off in its last digits, like rounding, moves a jump a little.
        shift = _REPEATS_TO * (np.abs(t) + abs(t0) + shape[0])[is_off]
        sides = (t0 + (first[is_off] - t0 + k * shift) % shape[0] for k in (-1, 1))
        spread = np.ptp([expected[is_off], *(self(x, shape) for x in sides)], axis=0)
        return t[is_off][np.abs(values - expected)[is_off] > allowed + 2 * spread]


@functools.lru_cache(maxsize=16)
def _traced(wave: CalledWave, count: int) -> Rule | None:
    """Return a function with `count` numbers in its shape as vector code, if it is plain NumPy.

    One with a jump is left to NumPy, since vector code might round a step to the jump's other side.
    """
    fn, fixed, first = wave.fn, wave.fixed, int(wave.periodic)
    places = [k for k in range(count - first + len(fixed)) if k not in fixed]

    def called(t: Floats, shape: Floats) -> ArrayLike:
        args = {**fixed, **{k: shape[first + j] for j, k in enumerate(places)}}
        return fn(t, *[args[k] for k in sorted(args)])

    with suppress(TypeError, ValueError), one_at_a_time():
        rule = rule_of(called, {"value": (1,)}, {"t": (1,), "shape": (count,)}, {})
        ops = {node.op for node in graph.in_sequence(rule.results) if "t" in node.reads}
        if ops <= _SMOOTH and not (rule.uniforms or rule.obstacle(rule.names)):
            return rule
    return None


@dataclass(frozen=True)
class _ReadFunction:
    """Returns a traced `CalledWave` at `t`, in staged code."""

    rule: Rule

    def __call__(self, t: Value, numbers: Sequence[Value], table: Value, before: bool) -> Value:
        return self.rule({"t": [_read_time(t, numbers, table, before)], "shape": numbers})[0]


@functools.lru_cache(maxsize=1024)  # each chunk of a call, and each trial of a root, asks again
def fit_of(
    wave: Wave, shape: tuple[float, ...], first: float, last: float, is_swept: bool
) -> Fitted:
    """Return what reading a wave shows, over one period or else from `first` to `last`."""
    if (period := wave.period(shape)) is not None:
        first, last = 0, float(period)
    return fitted(lambda t: wave(t, shape), first, last, _SWEPT_READINGS if is_swept else _READINGS)


@dataclass(frozen=True, eq=False)
class DataWave(Wave):
    """Values at given times. If they have several columns, its shape is the number of one."""

    times: Floats
    values: Floats
    interp: str
    outside: str
    gap: float = 1.0  # the shortest time between two points of its data
    calendar: Calendar | None = None

    def __call__(self, t: Floats, shape: Shape, before: bool = False) -> Floats:
        if not shape:
            return self._read(self.values, t, before)
        t, columns = np.broadcast_arrays(t, np.asarray(shape[0]).astype(np.int64))
        result = np.empty(t.shape)
        for column in np.unique(columns):
            own = columns == column
            result[own] = self._read(self.values[:, column], t[own], before)
        return result

    def _read(self, values: Floats, t: Floats, before: bool) -> Floats:
        """Return one column of values, interpolated at the times `t`."""
        if self.interp == "previous":
            nudged = t + clock.slack(t, self.gap) * (-1 if before else 1)
            return values[np.maximum(np.searchsorted(self.times, nudged, "right") - 1, 0)]
        first, last = np.searchsorted(self.times, [t.min(), t.max()])
        near = slice(max(first - 1, 0), last + 1)  # np.interp would copy all of the data
        between = np.interp(t, self.times[near], values[near])
        return np.maximum(between, values[near].min())  # rounding must not pass below 0

    def bounds(self, shape: Shape) -> tuple[Reals, Reals]:
        """Return the least and the greatest value of all its columns."""
        return self.values.min(), self.values.max()

    def breaks(self, shape: Sequence[float], first: float, last: float) -> Floats:
        return self.times[(first <= self.times) & (self.times <= last)]

    @property
    def degree(self) -> int:  # type: ignore[override]
        return int(self.interp == "linear")

    def edges(self, shape: Sequence[Floats], first: float, last: float, is_swept: bool) -> Floats:
        start, end = np.searchsorted(self.times, [first, last], "right")
        times, values = self.times[start : end + 1], self.values[max(start - 1, 0) : end + 1]
        if not self.degree and start:  # a value that is repeated needs no stop
            times = times[np.diff(values, axis=0).reshape(len(times), values[0].size).any(axis=1)]
        return np.r_[first, times, max(first, last, *times[-1:]) + self.gap / 2][None]

    def check_covers(self, name: str, first: float, last: float) -> None:
        """Refuse a run that reads times for which there is no value."""
        start, end = self.times[0], self.times[-1]
        begins_early = first + clock.slack(first, self.gap) < start
        ends_late = last - clock.slack(last, self.gap) > end
        if self.outside == "error" and (begins_early or ends_late):
            raise ValueError(
                f"{name} has data for t from {start:.10g} to {end:.10g}, but the run needs "
                f"{first:.10g} to {last:.10g}; change t0 or t_end, or give the Series "
                'outside="hold" to keep its end values'
            )
