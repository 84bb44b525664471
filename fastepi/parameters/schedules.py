"""When a pulse fires: `Every` and `At`, and which pulses fall within a step."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Bools, Floats, Ints, Reals
from ..checks import Number, brief, listed, number, positive
from ..compiler.codegen.staging import select
from . import clock
from .clock import Time
from .record import Record, record
from .terms import Shape, Term, Wave


@record()
class Every(Record):
    """A pulse at ``offset + k * period`` for every whole number k, whatever `t0` is.

    It is a forcing period like any other, so thresholds need no `t_end`.

    Parameters
    ----------
    period : float or axis
        The time between pulses.
    offset : float or axis, default 0
        The time of any one of them.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.model(states="x", pulses={"cull": lambda x: x / 2})
    ... def herd(x):
    ...     return x + 1
    >>> fe.simulate(herd(cull=fe.Every(2)), {"x": 2}, t_end=4).x.values
    array([2., 3., 2., 3., 2.])
    """

    period: Number
    offset: Number = 0

    def __post_init__(self) -> None:
        self._set(
            period=positive("Every's period", self.period),
            offset=number("Every's offset", self.offset),
        )


@record()
class At(Record):
    """A pulse at each of the given times.

    One at `t0` acts before the first step, unless the run goes on from a result that has had it.

    Parameters
    ----------
    times : list of float
        In any order. Each may be an axis, and one time need not be in a list.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.model(states="x", pulses={"cull": lambda x: x / 2})
    ... def herd(x):
    ...     return x + 1
    >>> fe.simulate(herd(cull=fe.At([2.5])), {"x": 1}, t_end=4).x.values
    array([1., 2., 3., 2., 3.])
    """

    times: Sequence[Number]

    def __post_init__(self) -> None:
        is_one = isinstance(self.times, xr.DataArray) or not np.iterable(self.times)
        times: tuple[Number, ...] = listed(
            "At's times", [self.times] if is_one else self.times, may_be_empty=True
        )
        fixed = [t for t in times if isinstance(t, float)]
        if len(set(fixed)) < len(fixed):
            raise ValueError(f"At's times are {brief(times)}; list each time once")
        self._set(times=times)


@record(init=False)
class When(Record):
    """A pulse each time that a quantity rises above a level, or falls below one.

    It acts at `t0` too if the condition holds there, unless the run goes on from a result. With a
    step h, the condition is looked at after each step.

    Parameters
    ----------
    of : str or callable
        A state's name, or a function of states and parameters. An array is summed.
    above, below : float or axis
        The level. Give one of the two.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.model(states="x", pulses={"cull": lambda x: x / 2})
    ... def herd(x):
    ...     return x + 1
    >>> fe.simulate(herd(cull=fe.When("x", above=3)), {"x": 1}, t_end=5).x.values
    array([1., 2., 3., 2., 3., 2.])
    """

    of: str | Callable[..., ArrayLike]
    above: Number | None
    below: Number | None

    def __init__(
        self,
        of: str | Callable[..., ArrayLike],
        *,
        above: Number | None = None,
        below: Number | None = None,
    ) -> None:
        if not isinstance(of, str | FunctionType):
            raise TypeError(
                f"When's of is {brief(of)}; give a state's name, or a function of states"
            )
        if (above is None) == (below is None):
            raise TypeError("When needs one level; give either above= or below=")
        levels = {"above": above, "below": below}.items()
        self._set(
            of=of, **{name: x if x is None else number(f"When's {name}", x) for name, x in levels}
        )


class Timing(Wave):
    """When a pulse fires. It is a wave, so its period counts like any."""

    def __call__(self, t: Floats, shape: Shape, before: bool = False) -> Floats:
        """Return zeros, since the equations read nothing of a pulse between its firings."""
        return np.zeros(t.shape)


@dataclass(frozen=True)
class Triggered(Timing):
    """Stands for the times of a `When`, which only a run can tell. So it has no period."""


class Schedule(Timing):
    """The times of a pulse, numbered in order."""

    @abstractmethod
    def count(self, t: Time, shape: Sequence[Time | float]) -> Time:
        """Return the number of the last firing at or before `t`."""

    @abstractmethod
    def time(self, k: Time, shape: Sequence[Time | float]) -> Time:
        """Return the time of firing number `k`."""

    @abstractmethod
    def most_within(self, step: Reals, shape: Shape) -> Ints:
        """Return a bound on the number of firings within one step of this length."""


@dataclass(frozen=True)
class Regular(Schedule):
    """The times of `Every`. Its shape is (period, offset). It serves staged code too."""

    def count(self, t: Time, shape: Sequence[Time | float]) -> Time:
        period, offset = shape
        return clock.round_down((t - offset + clock.slack(offset, 0)) / period)

    def time(self, k: Time, shape: Sequence[Time | float]) -> Time:
        period, offset = shape
        return offset + k * period

    def most_within(self, step: Reals, shape: Shape) -> Ints:
        return clock.floor(step / shape[0]) + 1

    def period(self, shape: Shape) -> Reals:
        return shape[0]

    def edges(self, shape: Sequence[Floats], first: float, last: float, is_swept: bool) -> Floats:
        """Return the ends of one period, which counts from the offset."""
        return shape[0][:, None] * [0, 1]


@dataclass(frozen=True, eq=False)
class Listed(Schedule):
    """The times of `At`, numbered from 1. Its shape is those of them that are swept."""

    fixed: Floats  # the others, in order

    def count(self, t: Floats, shape: Shape) -> Floats:  # type: ignore[override]
        swept = sum(x <= t for x in shape)
        return (np.searchsorted(self.fixed, t, "right") + swept).astype(float)

    def has(self, t: Reals, shape: Shape, h: Reals) -> Bools:
        """Say whether `t` is one of its times, as far as steps of `h` can tell."""
        slack = clock.slack(np.asarray(t), np.asarray(h))
        return self.count(t + slack, shape) > self.count(np.nextafter(t - slack, -np.inf), shape)

    def time(self, k: Floats, shape: Shape) -> Floats:  # type: ignore[override]
        # The k-th of all is the earliest time that has k or more up to it. Among the fixed ones
        # it has its own place, less the number of swept times before it.
        padded = np.append(self.fixed, np.inf)
        places = (k.astype(np.int64) - 1 - earlier for earlier in range(len(shape) + 1))
        candidates = [padded[np.clip(place, 0, len(self.fixed))] for place in places]
        candidates += [np.broadcast_to(x, k.shape) for x in shape]
        return np.min([np.where(self.count(t, shape) >= k, t, np.inf) for t in candidates], axis=0)

    def most_within(self, step: Reals, shape: Shape) -> Ints:
        ends = self.fixed + np.max(step) + clock.slack(self.fixed, np.max(step))
        crowd = np.searchsorted(self.fixed, ends, "right") - np.arange(len(self.fixed))
        return np.asarray(crowd.max(initial=0) + len(shape))

    def edges(self, shape: Sequence[Floats], first: float, last: float, is_swept: bool) -> Floats:
        fixed = np.r_[-np.inf, self.fixed, np.inf][None]
        return (
            np.sort(np.column_stack([fixed.repeat(len(shape[0]), 0), *shape])) if shape else fixed
        )


def checked_schedule(name: str, schedule: Every | At | When) -> Every | At | When:
    """Return the schedule if it is an `Every`, an `At` or a `When`, and else refuse it."""
    if not isinstance(schedule, Every | At | When):
        raise TypeError(
            f"{name} is {brief(schedule)}; say when the pulse fires, with "
            "fe.Every(period, offset), fe.At(times) or fe.When(state, above=level)"
        )
    return schedule


def split_schedule(name: str, schedule: Every | At) -> tuple[Term, dict[str, Number]]:
    """Return a schedule as a term, and its numbers by their keys."""
    wave: Schedule
    if isinstance(schedule, Every):
        wave = Regular()
        shape = {f"{name}.period": schedule.period, f"{name}.offset": schedule.offset}
    else:
        wave = Listed(np.sort([t for t in schedule.times if isinstance(t, float)]))
        times = enumerate(schedule.times)
        shape = {f"{name}.time{k}": t for k, t in times if not isinstance(t, float)}
    return Term(name, wave, tuple(shape)), {name: 1.0, **shape}


def firings(
    schedules: Sequence[tuple[Schedule, Sequence[Time | float]]],
    start: Time,
    end: Time,
    h: Time | float,
    turns: int,
) -> list[Time]:
    """Return which pulses act, one after another, on reaching the step boundary `end`.

    There is an item for each of `turns`: the pulse's place in `schedules`, or -1 for none. They go
    in order of time, then as listed.

    A firing belongs to the step after `start` and up to `end`. Neighbouring steps count to their
    common boundary in the same way, so none is lost or met twice.
    """
    choose = cast(Callable[..., Time], select)
    done = [s.count(start + clock.slack(start, h), shape) for s, shape in schedules]
    last = [s.count(end + clock.slack(end, h), shape) for s, shape in schedules]
    acting = []
    for _ in range(turns):
        which = cast(Time, -1.0)
        soonest = cast(Time, math.inf)
        for k, (schedule, shape) in enumerate(schedules):
            due = choose(done[k] < last[k], schedule.time(done[k] + 1, shape), math.inf)
            is_sooner = due + clock.slack(end, h) < soonest
            which = choose(is_sooner, float(k), which)
            soonest = choose(is_sooner, due, soonest)
        for k in range(len(schedules)):
            done[k] = choose(clock.equal(which, k), done[k] + 1, done[k])
        acting.append(which)
    return acting
