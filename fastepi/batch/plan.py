"""A checked, picklable plan: the equations and numbers of a call, or of one chunk of it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._types import Floats, Ints, Reals
from ..parameters import clock
from ..parameters.schedules import Listed, Regular, Schedule, Triggered
from ..parameters.terms import Term
from ..systems.equations import Equations
from .batch import Batch, unique_rows
from .keys import DT, EARLIER, STREAM, T0, H, start_key

# Where fewer cells share a table, padding wastes more than computing the waves in each lane costs.
_LEAST_SHARING = 8
_SAMPLE = 4096  # points of the grid that show whether its clocks really differ


class Earlier(NamedTuple):
    """Some rows of the state, at times up to t0."""

    times: Floats
    rows: tuple[int, ...]
    values: Floats  # (cell, row, time), or polynomials between the times: (cell, row, piece, power)
    is_run: bool  # whether the model itself has made them, pulses and all
    by_steps: bool  # whether `times` count steps from t0, all with the parameters of t0

    @staticmethod
    def delays_needed(equations: Equations) -> int:
        """Return how many lengths of the longest delay are of use.

        Steps with a pulse are taken again, and read a past of their own. Each further length gains
        an order in h.
        """
        return 8 if equations.two_sided else 1

    def at(self, cells: Ints, t: Floats) -> Floats:
        """Return (row, time, cell) at `t` (time, cell). Between values it has straight lines."""
        if self.values.ndim > 3:
            piece = np.searchsorted(self.times[1:-1], t, "right")
            powers = self.values[cells, :, piece].T
            values = polyval((t - self.times[piece]).T, powers, tensor=False)
            return np.asarray(values, dtype=float).swapaxes(1, 2)
        place = np.interp(t, self.times, np.arange(len(self.times)))
        is_saved = np.abs(self.times[np.rint(place).astype(int)] - t) <= clock.slack(
            t, np.ptp(self.times)
        )
        place = np.where(is_saved, np.rint(place), place)
        before, after = (
            self.values[cells, :, k.astype(int)] for k in (np.floor(place), np.ceil(place))
        )
        return np.moveaxis(before + (place % 1)[..., None] * (after - before), -1, 0)


@dataclass(frozen=True, eq=False)
class Plan:
    """The equations and the numbers of a grid of cells.

    A swept number is an array with every dimension, of length 1 where it does not vary.
    """

    equations: Equations
    scheme: str
    numbers: Mapping[str, Reals]
    earlier: Earlier | None = None  # what `history=` or I_past gave
    pulses_at_t0: tuple[str, ...] = ()  # those that are still to act at t0, if they are due
    increases: tuple[str, ...] = ()  # counters that are saved as their increase since the last time
    resets: tuple[int, ...] = ()  # those of their rows that a run sets to 0 whenever it saves them
    # Each picks code that can differ in the last bit, so it holds for a call and not a chunk.
    alone: bool = False  # no two cells share a table, so each runs by itself
    own_clocks: bool = False  # so few share one that each lane computes its own waves
    on_gpu: bool = False  # its runs are the threads of a GPU; its analyses stay on the CPU

    @property
    def group_keys(self) -> list[str]:
        """The keys of the numbers that the cells of a group must share."""
        waves = [key for term in self.equations.terms.values() for key in term.shape]
        delays = [key for line in self.equations.lines for key in line.shape]
        return [H, DT, T0, *waves, *delays]

    @property
    def start_keys(self) -> list[str]:
        """The keys of the numbers that say how a run starts: its state, past and random stream."""
        keys = {*map(start_key, self.equations.elements), EARLIER}
        return [key for key in self.numbers if key in keys or key.startswith(STREAM)]

    @property
    def model_keys(self) -> list[str]:
        """The keys of all the numbers but the `start_keys`."""
        start = set(self.start_keys)
        return [key for key in self.numbers if key not in start]

    @property
    def listed_at_t0(self) -> list[str]:
        """The `pulses_at_t0` that list that time."""
        return [x for x in self.pulses_at_t0 if isinstance(self.equations.terms[x].wave, Listed)]

    def periods(self) -> dict[str, Reals | None]:
        """Return the period over the grid of each term that varies in time; None if it has none."""
        return {
            name: term.wave.period([self.numbers[key] for key in term.shape])
            for name, term in self.equations.terms.items()
            if term.wave
        }

    def shape(self, keys: Collection[str] | None = None) -> tuple[int, ...]:
        """Return the shape of the grid that these numbers span; all of them by default."""
        values = self.numbers.values() if keys is None else map(self.numbers.get, keys)
        shapes = {x.shape for x in values if isinstance(x, np.ndarray)}
        return tuple(map(max, zip(*shapes, strict=True))) if shapes else ()

    def part(self, chunk: tuple[slice, ...]) -> "Plan":
        """Return the plan of one chunk of the grid, with only the histories that it needs."""

        def cut(x: Floats) -> Floats:
            """Return the chunk of a swept number. A dimension of length 1 stays whole."""
            pairs = zip(chunk, x.shape, strict=True)
            return x[tuple(part if size > 1 else slice(None) for part, size in pairs)]

        numbers = {k: cut(x) if isinstance(x, np.ndarray) else x for k, x in self.numbers.items()}
        if not (self.earlier and self._is_swept(EARLIER)):
            return replace(self, numbers=numbers)
        used, place = np.unique(np.asarray(numbers[EARLIER]).astype(np.int64), return_inverse=True)
        numbers[EARLIER] = place.reshape(np.shape(numbers[EARLIER])).astype(float)
        earlier = self.earlier._replace(values=self.earlier.values[used])
        return replace(self, numbers=numbers, earlier=earlier)

    def at(self, index: Sequence[Ints]) -> "Plan":
        """Return the plan of some cells in a row. `index` has their places along each dimension."""

        def picked(x: Floats) -> Floats:
            return x[tuple(own * (size > 1) for own, size in zip(index, x.shape, strict=True))]

        numbers = {k: picked(x) if np.ndim(x) else x for k, x in self.numbers.items()}  # type: ignore
        return replace(self, numbers=numbers)

    def sample(self, points: int) -> "Plan":
        """Return the plan of about so many cells, spread evenly over the grid."""
        shape = self.shape()
        along_each = max(2, int(points ** (1 / max(len(shape), 1))))
        strides = (max(1, (size - 1) // (along_each - 1)) for size in shape)
        return self.part(tuple(slice(None, None, stride) for stride in strides))

    def index(self, keys: Collection[str]) -> Ints:
        """Return, for each cell, the one it belongs to among those that `keys` span."""
        shape = self.shape(keys)
        return _flat(np.arange(math.prod(shape)).reshape(shape), self.shape())

    # How its cells share the lanes.

    def packed(self) -> "Plan":
        """Return the plan with the form of kernel that suits the whole call.

        That is vectors on a shared clock, unless so few cells share a table that lanes with their
        `own_clocks`, or cells that run `alone`, are faster.
        """
        cells = math.prod(self.shape())
        tables = math.prod(self.shape(self.group_keys)) if cells > 1 else 1
        if tables == 1 or cells >= _LEAST_SHARING * tables:
            return replace(self, alone=cells == 1)
        sample = self.sample(_SAMPLE)
        distinct = len(sample._groups()[0][H])
        per_table = cells / tables * math.prod(sample.shape(self.group_keys)) / distinct
        is_stepped = np.any(self.numbers[H])  # the solver reads no table of steps
        needs_tables = is_stepped and needing_tables(self.equations, self.equations.terms)
        if distinct >= _LEAST_SHARING and per_table < _LEAST_SHARING and not needs_tables:
            return replace(self, own_clocks=True)
        return replace(self, alone=per_table == 1)

    def turns(self) -> int:
        """Return the most pulses that can share a step."""
        counts = (
            term.wave.most_within(self.numbers[H], [self.numbers[key] for key in term.shape])
            for term in self.equations.terms.values()
            if isinstance(term.wave, Schedule)
        )
        return int(np.max(sum(counts)))

    # From the grid to a flat batch.

    def batch_to_run(self) -> Batch:
        """Return the batch for a verb's runs, which unlike its analyses may go to a GPU."""
        return replace(self.batch(), on_gpu=True) if self.on_gpu else self.batch()

    def batch(self, keys: Collection[str] | None = None) -> Batch:
        """Return the cells that these numbers span (all by default) as a batch, in C order."""
        keys = self.numbers.keys() if keys is None else keys
        shape = self.shape(keys)
        of_groups, group_of_point = self._groups()
        others = {key: self.numbers[key] for key in keys if key not in of_groups}
        per_cell = {key: _flat(x, shape) for key, x in others.items() if self._is_swept(key)}
        shared = {**{key: x for key, x in others.items() if key not in per_cell}, **of_groups}
        batch = Batch(
            self.equations,
            self.scheme,
            self.equations.terms,
            per_cell,
            shared,
            _flat(group_of_point, shape),
            self.alone,
            self.own_clocks,
        )
        return batch.clocked(batch.h, np.full(batch.groups, shared[DT]))

    def _is_swept(self, key: str) -> bool:
        return isinstance(self.numbers[key], np.ndarray)

    def _groups(self) -> tuple[dict[str, Floats], Ints]:
        """Return the distinct sets of shared numbers, and which each point of their grid has."""
        swept = [key for key in self.group_keys if key == H or self._is_swept(key)]
        shape = self.shape(swept)
        columns = {key: _flat(self.numbers[key], shape) for key in swept}
        if self.own_clocks:  # hardly any are the same
            return columns, np.arange(math.prod(shape)).reshape(shape)
        first, inverse = unique_rows(list(columns.values()))
        return {key: x[first] for key, x in columns.items()}, inverse.reshape(shape)


def needing_tables(equations: Equations, terms: Mapping[str, Term]) -> list[str]:
    """Return the terms whose waves a lane with its own clock cannot compute."""
    choosers = equations.choosers.values()  # the lanes of a vector read one array
    return [
        name
        for name, term in terms.items()
        if term.wave
        and not isinstance(term.wave, Regular | Triggered)
        and (name in choosers or term.wave.formula([1.0] * len(term.shape)) is None)
    ]


def _flat(x: float | np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return `x` broadcast to `shape` and flattened: a view, where it can be."""
    array = np.asarray(x)
    return (array if array.shape == shape else np.broadcast_to(array, shape)).reshape(-1)
