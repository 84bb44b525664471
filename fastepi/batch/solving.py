"""Bind a solved batch: the tables of its waves and pulses, its delays, and its two methods."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import cast

import numpy as np

from .._types import Bools, Floats, Ints, Reals
from ..engine.gpu import GpuLanes
from ..engine.kernel import Arguments
from ..engine.lanes import Lanes, Steps, Weights
from ..engine.listening import GO_ON, HEADER, listening
from ..parameters import galerkin
from ..parameters.galerkin import POINTS
from ..parameters.lines import in_steps
from ..parameters.pieces import polynomials
from ..parameters.schedules import Regular
from ..parameters.terms import Term
from ..results import Cause
from ..solver.control import OF_A_RUN
from ..solver.stops import Track
from .batch import Batch, unique_rows
from .frame import Body
from .keys import END, REPEAT, STEP_LIMIT, T0, WHOLE, H, near_key, track_key
from .numbers import Numbers
from .program import Solving, Varying


def solving(batch: Batch, numbers: Numbers) -> Solving:
    """Return how the solver reads the waves and the pulses, and add the numbers that it needs."""
    assert batch.accuracy
    numbers.add_constant(np.zeros(HEADER))
    for key in (H, T0, END, WHOLE, REPEAT):
        numbers.add_shared(key, batch.shared[key])

    if STEP_LIMIT in batch.per_cell:
        numbers.varying[STEP_LIMIT] = batch.per_cell[STEP_LIMIT]
    else:
        numbers.add_shared(STEP_LIMIT, np.inf)

    waves, twins = {}, batch.twins()
    for name, twin in twins.items():
        term = batch.terms[twin]
        assert term.wave
        waves[name] = Varying(
            batch.terms[name].amplitude, term.wave.of_time, term.shape, twin, term.wave.degree
        )
        for key in term.shape if term.wave.of_time else ():
            numbers.add_shared(key, batch.shared[key])

    tracks = [
        batch.terms[x] for x in dict.fromkeys(twins.values()) if not waves[x].formula
    ] + batch.schedules
    width = 3 + max((wave.degree for wave in waves.values()), default=0)
    for term in tracks:
        for field, value in _track(batch, term, width, numbers)._asdict().items():
            numbers.add_shared(track_key(term.name, field), value)
    names = tuple(term.name for term in tracks)
    # A tangent that is differenced has too few digits to be followed more closely.
    accuracy = batch.accuracy if batch.equations.is_exact else OF_A_RUN._replace(implicit=1e-7)
    return Solving(accuracy, False, batch.equations.is_exact, tuple(waves.items()), names, width)


def _track(batch: Batch, term: Term, width: int, numbers: Numbers) -> Track[Reals]:
    """Add a table for each shape of a term's wave to the constants, and say where each is."""
    wave, shape = term.wave, batch.shape(term)
    assert wave
    by_group = [np.broadcast_to(x, batch.groups) for x in (0.0, *shape)]
    first, which = unique_rows(by_group)
    distinct, is_swept = [x[first] for x in by_group[1:]], any(map(np.ndim, shape))
    edges = wave.edges(distinct, batch.earliest, batch.shared[END], is_swept)
    edges = np.broadcast_to(edges, (len(first), edges.shape[1]))

    def read(t: Floats) -> Floats:
        return term.values(t, [x.repeat(len(t) // len(x)) for x in distinct])

    rows = np.zeros((len(first), edges.shape[1] - 1, width))
    rows[..., 0], rows[..., 1] = edges[:, :-1], edges[:, 1:]
    rows[..., 2 : 3 + wave.degree] = polynomials(read, edges[:, :-1], edges[:, 1:], wave.degree)
    if (period := wave.period(shape)) is None:
        rows[:, -1, 1] = np.inf
    start = numbers.add_constant(rows) + rows[0].size * (which if is_swept else 0)
    origin = shape[1] if isinstance(wave, Regular) else 0.0
    return Track(start, rows.shape[1], 0.0 if period is None else period, origin)


def solved_weights(batch: Batch, depth: int, numbers: Numbers) -> Weights:
    """Return each group's weights for the earlier intervals, and add those for its own."""
    lines = batch.equations.lines
    values = np.empty((batch.groups, len(lines), POINTS, depth))
    for k, line in enumerate(lines):
        (taus,) = batch.shape_by_group(line)
        first, which = unique_rows([batch.h, taus])
        masses = (
            (line.masses(tau, h), h)
            for tau, h in zip(taus[first].tolist(), batch.h[first], strict=True)
        )
        found = [
            galerkin.weights(in_steps(lags, h), own, depth // POINTS) for (lags, own), h in masses
        ]
        values[:, k], own = (np.array(x)[which] for x in zip(*found, strict=True))
        for power, weights in enumerate(own.T):
            numbers.add_shared(near_key(k, power), weights)
    return Weights(values, batch.ring_length())


class SolvingLanes(Lanes):
    """Lanes that take Taylor's method, and go back to take Radau's in the cells that need that.

    Such a cell then keeps to Radau's. Its kernel is compiled only if there is one.
    """

    @property
    def _body(self) -> Body:
        return cast(Body, self.kernel.body)

    @cached_property
    def _is_stiff(self) -> Bools:
        """For each cell, whether it has needed Radau's method so far."""
        return np.zeros(len(self.group), bool)

    @cached_property
    def _stiff(self) -> Lanes:
        program = self._body.program
        program = program._replace(
            solving=cast(Solving, program.solving)._replace(is_implicit=True)
        )
        kernel = self.kernel._replace(body=replace(self._body, program=program))
        return type(self)(kernel, *(getattr(self, x.name) for x in fields(Lanes)[1:]))

    def advance(
        self,
        begin: Steps,
        end: Steps,
        cells: Ints | None = None,
        kinds: Ints | None = None,
        record: Sequence[Floats] = (),
    ) -> None:
        self._by_either(
            cells, lambda lanes, own: Lanes.advance(lanes, begin, end, own, None, record)
        )

    def record(
        self, begin: Steps, stops: Ints, cells: Ints | None = None, rings: bool = False
    ) -> Floats:
        found = np.empty((self.kernel.rows, len(self.group), stops.shape[1]))

        def run(lanes: Lanes, own: Ints) -> None:
            found[:, own] = Lanes.record(lanes, begin, stops, own)

        return found[:, self._by_either(cells, run)]

    def _call(self, arguments: Arguments[int], segments: Ints, cell_steps: int) -> None:
        super()._call(arguments, segments, cell_steps)
        if not self.constants[GO_ON]:  # `listening` raises what has stopped it in place of this
            raise InterruptedError

    def _by_either(self, cells: Ints | None, run: Callable[[Lanes, Ints], None]) -> Ints:
        """Run each of these cells, or of all, by the method that it needs. Return the cells."""
        cells = np.arange(len(self.group)) if cells is None else cells
        is_stiff = self._is_stiff
        with listening(self.constants):
            if len(own := cells[~is_stiff[cells]]):
                before = self.state.take(own, axis=1)
                run(self, own)
                cause = self.state[self._body.program.layout.places["cause"]]
                if (needs_it := cause[own] == Cause.NEEDS_IMPLICIT.value).any():
                    is_stiff[own] = needs_it
                    self.state[:, own[needs_it]] = before[:, needs_it]
            if len(own := cells[is_stiff[cells]]):
                run(self._stiff, own)
        return cells


class SolvingGpuLanes(SolvingLanes, GpuLanes):
    """Solving lanes that are the threads of a GPU."""
