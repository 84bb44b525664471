"""A flat set of cells with their numbers, sorted into groups that share a clock and waves."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._types import Bools, Floats, Ints, Reals
from ..checks import lowest
from ..memory import ROOM_ON_A_GPU
from ..parameters import clock
from ..parameters.galerkin import POINTS
from ..parameters.lines import DelayLine, Fixed
from ..parameters.schedules import Schedule, Timing, Triggered
from ..parameters.terms import Term, combine
from ..parameters.waves import JUST_BEFORE, CalledWave, TimeWave
from ..solver.control import SHORT_STEPS, Accuracy
from ..systems.equations import Equations
from .keys import DT, EARLIEST, END, REPEAT, T0, TURNS, WHOLE, H

Groups: TypeAlias = int | Ints  # one group, or the group of each of many times
# An array whose last axis is the cells, or a NamedTuple of such.
Results = TypeVar("Results", bound=tuple | np.ndarray)

SOLVED = "solved"  # the scheme in which a step is the solution over the interval h
_STEPS_IN_AN_INTERVAL = 16
_LONGEST_REPEAT = 2**24  # steps; by then any two floats have a common period, to rounding


@dataclass(frozen=True)
class Batch:
    """Cells in a row, each in a *group* whose cells share a clock, waves and delays.

    `per_cell` has an array over the cells for each number that lanes do not share. `shared` has a
    float, or an array over the groups, for each of the others.
    """

    equations: Equations
    scheme: str
    terms: Mapping[str, Term]
    per_cell: Mapping[str, Floats]
    shared: Mapping[str, Any]  # H and REPEAT always have an array
    group: Ints
    alone: bool = False  # as in the plan
    own_clocks: bool = False
    accuracy: Accuracy | None = None  # of the solver, if the scheme is SOLVED
    on_gpu: bool = False

    def __len__(self) -> int:
        return len(self.group)

    @property
    def h(self) -> Floats:
        """The length of a step, for each group."""
        return self.shared[H]

    @property
    def groups(self) -> int:
        return len(self.h)

    @property
    def earliest(self) -> float:
        """The least t0, of the whole call if it sweeps t0, so that no chunk has its own."""
        return min(lowest(self.shared[T0]), self.shared.get(EARLIEST, np.inf))

    @property
    def steps_within(self) -> int:
        """About how many plain steps one of its steps is worth, in work and in rounding."""
        return _STEPS_IN_AN_INTERVAL if self.accuracy else 1

    @property
    def room(self) -> int:
        """By what factor it may take more cells at once than suit a CPU's cache."""
        return ROOM_ON_A_GPU if self.on_gpu else 1

    def steps(self, t_end: Reals) -> Ints:
        """Return, for each group, the number of steps from t0 to `t_end`."""
        return clock.steps_until(t_end, self.shared[T0], self.h).astype(np.int64)

    # Numbers.

    def each(self, key: str) -> Floats:
        """Return the number with this key for each cell, whether or not cells share it."""
        if key in self.per_cell:
            return self.per_cell[key]
        return np.broadcast_to(self.of_group(key, self.group), len(self))

    def by_cell(self, per_group: np.ndarray) -> np.ndarray:
        """Return values (..., group) as an array that broadcasts against the cells."""
        return per_group if self.groups == 1 else per_group.take(self.group, axis=-1)

    def of_group(self, key: str, group: Groups | slice) -> Reals:
        """Return a shared number for a group or for several; one float if all have the same."""
        return _pick(self.shared[key], group)

    def shape(self, owner: Term | DelayLine, group: Groups | slice = slice(None)) -> list[Reals]:
        """Return the numbers that shape a term's wave or a delay, such as its period or tau."""
        return [self.of_group(key, group) for key in owner.shape]

    def shape_by_group(self, line: DelayLine) -> list[Floats]:
        """Return the numbers that shape a delay, each with a value for every group."""
        return [np.broadcast_to(x, self.groups) for x in self.shape(line)]

    # Forcing.

    @cached_property
    def coefficients(self) -> list[Term]:
        """The terms that the equations read: all but the pulses' schedules."""
        return [term for term in self.terms.values() if term.name not in self.equations.pulses]

    @cached_property
    def waves(self) -> list[Term]:
        """The terms that vary in time: `coefficient_waves` and `pulses`."""
        return [term for term in self.terms.values() if term.wave]

    @property
    def coefficient_waves(self) -> list[Term]:
        """The coefficients that vary in time."""
        return [term for term in self.waves if not isinstance(term.wave, Timing)]

    @property
    def schedules(self) -> list[Term]:
        """The terms that give the times of a pulse."""
        return [term for term in self.waves if isinstance(term.wave, Schedule)]

    @property
    def pulses(self) -> list[Term]:
        """The terms of all the pulses: the `schedules`, and then those that a state sets off."""
        return [*self.schedules, *(term for term in self.waves if isinstance(term.wave, Triggered))]

    def twins(self) -> dict[str, str]:
        """Map each coefficient that varies in time to the first that has the very same wave."""
        first: dict[Hashable, str] = {}
        twins = {}
        for term in self.coefficient_waves:
            shape = tuple(np.asarray(x).tobytes() for x in self.shape(term))
            twins[term.name] = first.setdefault((term.wave, shape, term.signed), term.name)
        return twins

    @cached_property
    def periodic(self) -> bool:
        """Whether every wave has a period. It is so if there is no wave."""
        return all(
            term.wave.period(self.shape(term)) is not None for term in self.waves if term.wave
        )

    @cached_property
    def periods(self) -> list[Floats]:
        """The distinct periods of its waves, each with a value for every group."""
        periods = (term.wave.period(self.shape(term)) for term in self.waves if term.wave)
        by_group = (np.full(self.groups, period) for period in periods if period is not None)
        return list({period.tobytes(): period for period in by_group}.values())

    def longest_period(self, otherwise: Reals) -> Floats:
        """Return each group's longest period, or `otherwise` if no wave has one."""
        if not self.periods:
            return np.broadcast_to(otherwise, self.groups)
        return reduce(np.maximum, self.periods)

    def shortest_period(self) -> Floats:
        """Return each group's shortest period, or inf if no wave has one."""
        return reduce(np.minimum, self.periods, np.full(self.groups, np.inf))

    def wave(self, term: Term, group: Groups, t: Floats, before: bool = False) -> Floats:
        """Return a term's wave at the times `t`, or just `before` them. A user's is checked."""
        t0 = self.of_group(T0, group)
        if isinstance(term.wave, CalledWave | TimeWave) and np.any(t0 < 0):
            # Near time 0, t0 + n * h is off by a rounding of t0, which must not cross a jump.
            digits = 10 ** np.ceil(-np.log10(JUST_BEFORE * np.abs(np.where(t0, t0, 1))))
            t = np.where(t0 < 0, np.rint(t * digits) / digits + before * JUST_BEFORE * t0, t)
        return term.values(t, self.shape(term, group), before)

    def value(self, name: str, cells: Ints, t: Floats) -> Floats:
        """Return a coefficient at the times `t`, for some cells: (cell, time)."""
        term = self.terms[name]
        amplitude = self.each(term.amplitude)[cells, None] if term.amplitude else None
        groups, which = np.unique(self.group[cells], return_inverse=True)
        wave = None
        if term.wave:
            wave = self.wave(term, groups.repeat(len(t)), np.tile(t, len(groups)))
            wave = wave.reshape(len(groups), -1)[which if len(groups) > 1 else 0]
        return combine(self.each(name)[cells, None], amplitude, wave)

    def fires(self, term: Term, steps: np.ndarray) -> Bools:
        """Say whether a pulse acts at the end of so many steps. Their last axis is the groups."""
        assert isinstance(term.wave, Schedule)
        ends = [self.shared[T0] + n * self.h for n in (steps - 1, steps)]
        before, after = (
            term.wave.count(t + clock.slack(t, self.h), self.shape(term)) for t in ends
        )
        return after > before

    def turns(self) -> int:
        """Return how many pulses a step must have room for: at least the whole call's figure."""
        if not self.schedules or self.accuracy:
            return 0
        needed = sum(
            term.wave.most_within(self.h, self.shape(term))
            for term in self.schedules
            if isinstance(term.wave, Schedule)
        )
        return int(max(np.max(needed), self.shared.get(TURNS, 0)))

    # Delays.

    def ring_length(self) -> Ints:
        """Return, for each group, how many earlier values its longest delay needs."""
        return self.longest_delay() * (POINTS if self.accuracy else 1)

    def longest_delay(self) -> Ints:
        """Return, for each group, the steps of its longest delay; 0 without one."""
        lengths = [
            (Fixed(()) if self.accuracy else line).steps(self.h, self.shape(line))
            for line in self.equations.lines
        ]
        return reduce(np.maximum, lengths, np.full(self.groups, 1 if lengths else 0))

    @property
    def depth(self) -> int:
        """How many earlier steps a history must hold: the longest ring of any group."""
        return int(self.ring_length().max())

    # Other batches, made from this one.

    def clocked(self, h: Floats, dt: Floats) -> "Batch":
        """Return the batch with even steps of length `h`, in which rates are multiplied by `dt`.

        Both have a value for each group.
        """
        repeat = np.zeros(h.shape, dtype=np.int64)
        batch = replace(self, shared={**self.shared, H: h, DT: dt, REPEAT: repeat})
        if self.periodic:
            repeat[:] = clock.repeats_after(h, self.periods, _LONGEST_REPEAT)
        return batch

    def solved(self, h: Floats, whole: Reals, end: float, accuracy: Accuracy) -> "Batch":
        """Return the batch in which a step is the solution over an interval `h`, for each group.

        `whole` is about how long a run will be, and none goes beyond `end`.
        """
        if self.equations.delays:
            accuracy = accuracy._replace(order=min(accuracy.order, SHORT_STEPS))
        shared = {**self.shared, WHOLE: whole, END: end}
        equations = (
            replace(self.equations, is_solved=True) if self.equations.delays else self.equations
        )
        return replace(
            self, scheme=SOLVED, equations=equations, shared=shared, accuracy=accuracy
        ).clocked(h, h)

    def unsolved(self) -> "Batch":
        """Return a solved batch under RK4 again, to read the equations at one time."""
        return replace(self, scheme="rk4", accuracy=None) if self.accuracy else self

    def regrouped(self, label: np.ndarray) -> tuple["Batch", Ints]:
        """Return the batch with each group split by the cells' `label`, and a cell of each."""
        first, group = unique_rows([self.group, label])
        shared = {key: _pick(x, self.group[first]) for key, x in self.shared.items()}
        return replace(self, shared=shared, group=group), first

    def take(self, cells: Ints) -> "Batch":
        """Return the batch of these cells, without the groups that none of them is in."""
        group = self.group[cells]
        used = np.bincount(group, minlength=self.groups) > 0
        per_cell = {key: x[cells] for key, x in self.per_cell.items()}
        if used.all():
            return replace(self, per_cell=per_cell, group=group)
        shared = {key: _pick(x, used) for key, x in self.shared.items()}
        return replace(self, per_cell=per_cell, shared=shared, group=(np.cumsum(used) - 1)[group])

    def tiled(self, copies: int) -> "Batch":
        """Return a batch of so many copies of all the cells, one after the other."""
        per_cell = {key: np.tile(x, copies) for key, x in self.per_cell.items()}
        return replace(self, per_cell=per_cell, group=np.tile(self.group, copies))

    def shifted(self, shifts: Floats) -> "Batch":
        """Return a copy of the cells for each row of `shifts` (copy, group), that much later."""
        copies = len(shifts)
        again = np.tile(np.arange(self.groups), copies)
        shared = {key: _pick(x, again) for key, x in self.shared.items()}
        shared[T0] = (self.shared[T0] + shifts).ravel()
        group = (self.group + self.groups * np.arange(copies)[:, None]).ravel()
        return replace(self.tiled(copies), shared=shared, group=group)

    def fixing(self, values: Mapping[str, float]) -> "Batch":
        """Return the batch with these coefficients constant. A pulse named here never fires."""
        gone = {key for name in values for key in self.terms[name].keys}
        per_cell = {key: x for key, x in self.per_cell.items() if key not in gone}
        terms = {**self.terms, **{name: Term(name) for name in values}}
        shared = {**self.shared, **{name: float(x) for name, x in values.items()}}
        return replace(self, terms=terms, per_cell=per_cell, shared=shared)

    def with_numbers(self, numbers: Mapping[str, Floats]) -> "Batch":
        """Return the batch with further or other numbers, each with a value for each cell."""
        return replace(self, per_cell={**self.per_cell, **numbers})

    def distinct(
        self, names: Collection[str] = (), also: Sequence[str] = ()
    ) -> tuple["Batch", Ints]:
        """Return a batch without repeated cells, and which of its cells stands for each of these.

        Cells repeat each other if they agree on the coefficients `names` (all by default) and on
        the numbers `also`.
        """
        keys = [*also, *(key for name in names or self.terms for key in self.terms[name].keys)]
        columns = [self.per_cell[key] for key in keys if key in self.per_cell]
        first, inverse = unique_rows([self.group, *columns])
        return self.take(first), inverse

    def split(
        self, label: ArrayLike, compute: Callable[["Batch", Ints], Results], most: int = 2**62
    ) -> Results:
        """Run `compute(part, index)` on up to `most` cells of one label at a time.

        The results are joined along their last axis, in the order of the cells.
        """
        labels = np.broadcast_to(label, len(self))
        if len(self) <= most and (labels == labels[0]).all():
            return compute(self, np.arange(len(self)))
        whole: list[np.ndarray] = []
        for index in parts_by_label(labels, np.lexsort((self.group, labels)), most):
            part = compute(self.take(index), index)
            arrays = part if isinstance(part, tuple) else [part]
            whole = whole or [np.empty((*x.shape[:-1], len(self)), x.dtype) for x in arrays]
            for result, x in zip(whole, arrays, strict=True):
                result[..., index] = x
        return type(part)(*whole) if isinstance(part, tuple) else whole[0]  # type: ignore


def parts_by_label(labels: np.ndarray, order: Ints, most: int) -> list[Ints]:
    """Cut `order`, which sorts the labels, into parts of up to `most` with one label each."""
    alike = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [same[start : start + most] for same in alike for start in range(0, len(same), most)]


def _pick(value: Reals, index: int | np.ndarray | slice) -> Reals:
    """Return `value[index]`, or the value itself if it is one number for all."""
    return value[index] if isinstance(value, np.ndarray) else value


def unique_rows(columns: Sequence[np.ndarray]) -> tuple[Ints, Ints]:
    """Return the index of one of each distinct row, and which of those each row equals."""
    if len(columns[0]) == 1 or all((column == column[0]).all() for column in columns):
        return np.zeros(1, dtype=np.int64), np.zeros(len(columns[0]), dtype=np.int64)
    order = np.lexsort(columns[::-1])
    new = np.ones(len(order), dtype=bool)
    new[1:] = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
    inverse = np.empty_like(order)
    inverse[order] = np.cumsum(new) - 1
    return order[new], inverse
