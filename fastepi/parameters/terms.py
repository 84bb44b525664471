"""A coefficient taken apart for the engine.

Its value is `scale`, or `scale * wave(t)`, or `scale * (1 + amplitude * wave(t))`. Scale and
amplitude may differ between lanes. The numbers that shape the wave are shared by a group of
cells, for which it is tabulated once.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Self, TypeAlias, TypeVar, cast

import numpy as np
import xarray as xr

from .._types import Floats, Reals
from ..checks import (
    SWEEP_OR_DIMS,
    Number,
    as_column,
    brief,
    highest,
    is_from_pandas,
    lowest,
    map_once,
    nonnegative,
    number,
)
from ..compiler.codegen.staging import Value
from ..compiler.graph.graph import Node
from .record import Record

Shape: TypeAlias = Sequence[Reals]  # a wave's numbers, each one float or one for every time
Part: TypeAlias = Number | Floats  # a number of a coefficient; an array if the parameter is one
Scale = TypeVar("Scale")


class Formula(NamedTuple):
    """How a lane with its own clock computes a wave: `read(t, numbers, table, before)`."""

    read: Callable[[Value, Sequence[Value], Value, bool], Value]
    numbers: Shape
    table: Floats = np.empty(0)


class Wave(ABC):
    """A function of time, without the numbers that shape it. Each method takes those as `shape`."""

    pieces = 1  # how many constant pieces a period has, if it jumps
    smooth = False
    degree = 0  # of its polynomial between two `edges`
    known = True  # False if its values can be checked only by computing them

    @abstractmethod
    def __call__(self, t: Floats, shape: Shape, before: bool = False) -> Floats:
        """Return its values at `t`; with `before`, its limits from the left."""

    def formula(self, shape: Shape) -> Formula | None:
        """Return how compiled code computes it at any time, or None if only a table can hold it."""
        return None

    # A wave that is one smooth formula has that as a graph, `of_time(t, *shape)`, and no edges.
    of_time: Callable[..., Node] | None = None

    def edges(self, shape: Sequence[Floats], first: float, last: float, is_swept: bool) -> Floats:
        """Return the times between which it is a polynomial, with a row for each of some shapes.

        They span one period, or else the time from `first` to `last`.
        """
        raise NotImplementedError

    def period(self, shape: Shape) -> Reals | None:
        """Return its period, or None if it has none."""
        return None

    def bounds(self, shape: Shape) -> tuple[Reals, Reals] | None:
        """Return its least and greatest values over all time, or None if no formula gives them."""
        return None

    def breaks(self, shape: Sequence[float], first: float, last: float) -> Floats:
        """Return the times from `first` to `last` at which it is known to jump or have a corner."""
        return np.empty(0)


class Term(NamedTuple):
    """One coefficient, without its numbers. Those are kept apart, under `keys`."""

    name: str  # also the key of its scale
    wave: Wave | None = None
    shape: tuple[str, ...] = ()
    amplitude: str | None = None
    signed: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        """Return the keys of its numbers: the scale, any amplitude, and the wave's shape."""
        return (self.name, *([self.amplitude] if self.amplitude else []), *self.shape)

    def values(self, t: Floats, shape: Shape, before: bool = False) -> Floats:
        """Return its wave. Refuse a user's values that are not finite, or wrongly negative."""
        assert self.wave is not None
        values = self.wave(t, shape, before)
        if (
            not self.wave.known
            and (bad := ~np.isfinite(values) | (values < (-np.inf if self.signed else 0))).any()
        ):
            rule = "finite" if self.signed else "finite and never negative"
            raise ValueError(
                f"{self.name} is {values[bad][0]:g} at t = {t[bad][0]:g}; "
                f"change its function so that it is {rule}"
            )
        return values


def combine(scale: Scale, amplitude: Scale | None, wave: Scale | float | None) -> Scale:
    """Return a coefficient's value from its parts, for arrays and for staged code alike."""
    if wave is None:
        return scale
    return scale * (wave if amplitude is None else 1 + amplitude * wave)  # type: ignore


class Parts(NamedTuple):
    """A coefficient's wave and its numbers. `shape` has those that shape the wave, by name."""

    scale: Part
    wave: Wave | None = None
    shape: Mapping[str, Part] = {}
    amplitude: Part | None = None


class Coefficient(Record):
    """A parameter that varies in time."""

    _numbers: tuple[str, ...] = ("scale",)  # the fields that hold numbers; its scale comes first

    def _parts(self) -> Parts:
        """Return its scale, its wave, the numbers that shape the wave, and any amplitude."""
        raise NotImplementedError

    def _with_numbers(self, change: Callable[[Part], Part]) -> Self:
        """Return a copy in which `change` has been applied to each number."""
        twin = copy.copy(self)
        for name in self._numbers:
            value = getattr(self, name)
            twin._set(**{name: map_once(change, value) if type(value) is tuple else change(value)})
        return twin


Parameter: TypeAlias = Number | Coefficient


def coefficient(name: str, value: object, signed: bool = False) -> Parameter:
    """Check a parameter that is one number at a time. Unless `signed`, it is never negative."""
    if not isinstance(value, Coefficient):
        if callable(value):
            raise TypeError(f"{name} is a function; for a function of time use fe.Function(fn)")
        return number(name, value) if signed else nonnegative(name, value)
    value = value._with_numbers(partial(one_number, name))
    if not signed:
        _check_never_negative(name, value._parts())
    return value


def one_number(name: str, part: Part) -> Number:
    """Return a coefficient's number as a float or an axis. Refuse an array in its place."""
    if isinstance(part, xr.DataArray) and is_from_pandas(part) and part.ndim == 1:
        return number(name, as_column(part))
    if type(part) is np.ndarray or is_from_pandas(part):
        raise TypeError(f"a part of {name} is {brief(part)}; {SWEEP_OR_DIMS}")
    return part  # type: ignore[return-value]


def _check_never_negative(name: str, parts: Parts) -> None:
    """Refuse a coefficient that is negative at some time, as far as its numbers show."""
    nonnegative(name, parts.scale)
    if parts.amplitude is not None:
        swing = highest(np.abs(parts.amplitude))
        if highest(parts.scale) > 0 and swing > 1:
            raise ValueError(
                f"{name} has an amplitude of {swing:g}, which makes it negative "
                "for part of each period; keep the amplitude between -1 and 1"
            )
    elif parts.wave and (bounds := parts.wave.bounds([*map(lowest, parts.shape.values())])):
        nonnegative(f"a value of {name}", lowest(bounds[0]))


def split(name: str, value: Parameter, signed: bool = False) -> tuple[Term, dict[str, Number]]:
    """Return a checked parameter as a term, and its numbers by their keys."""
    parts = value._parts() if isinstance(value, Coefficient) else Parts(value)
    shape = {f"{name}.{key}": x for key, x in parts.shape.items()}
    amplitude = {} if parts.amplitude is None else {f"{name}.amplitude": parts.amplitude}
    term = Term(name, parts.wave, tuple(shape), next(iter(amplitude), None), signed)
    numbers = {name: parts.scale, **amplitude, **shape}
    return term, cast(dict[str, Number], numbers)  # an array was taken apart before this


def trough(value: Parameter) -> Number | None:
    """Return a parameter's least value over time, still swept, or None if only a run can tell."""
    if not isinstance(value, Coefficient):
        return value
    scale, wave, shape, amplitude = value._parts()
    bounds = wave.bounds(list(shape.values())) if wave else None  # type: ignore[arg-type]
    if bounds is None:
        return None
    return np.minimum(*(combine(scale, amplitude, bound) for bound in bounds))  # type: ignore
