"""Carry tangent vectors along runs: all that the analyses know of derivatives comes from here.

The equations are `linearised` or `variational` ones, whose `infected` rows hold a tangent. It is
scaled back as it grows or shrinks, and the factors are kept (Benettin et al. 1980).
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints, Reals
from ..batch.batch import Batch
from ..batch.binding import bind, held
from ..batch.frame import Frame, one_step
from ..batch.layout import State
from ..batch.solved import Watcher, frexp
from ..compiler.codegen.rows import Rows, each
from ..compiler.codegen.rows import total as staged_total
from ..compiler.codegen.staging import Operand, Value, most, select
from ..compiler.jit.leaf import Leaf
from ..engine.kernel import Update
from ..kernels import maths
from ..memory import FLOATS_AT_ONCE
from ..systems.derived import variational
from .tolerances import ROUNDING
from .vectors import eigenvalues, total

MOST_DIMENSIONS = 256  # of a matrix; the eigenvalues of a larger one take over 30 ms
MOST_TWOS = 800  # a multiplier above 2 to this power is as good as infinite
_BAND, _LEAST, _WEIGHT = "@band", "@least", "@weight."
_LOG = Leaf(maths.log)


def log(x: Value) -> Value:
    """Return the natural logarithm of a value in staged code."""
    return _LOG(x)[0]


class Carried(NamedTuple):
    """One step of a state and its tangent."""

    x: Rows
    pushed: Sequence[Value]
    size: Value  # of the tangent. While all of it waits in a delay, this is the last that was seen


def carried(frame: Frame, watcher: Watcher | None = None) -> Carried:
    """Stage one step of a state and its tangent, and measure the tangent."""
    x, pushed = frame.step(frame.x, frame.past, watcher, is_tangent=True)
    weights, sizes = frame.number.starting(_WEIGHT), each(abs, frame.infected(x))
    if len(weights) == 1:
        size = weights[0] * staged_total(sizes)
    else:
        size = staged_total(each(operator.mul, weights, sizes))
    return Carried(x, pushed if frame.past else [], select(size.equals(0.0), frame["size"], size))


def scaled_back(frame: Frame, step: Carried, **entries: Operand | Sequence[Operand]) -> Update:
    """Return a body's result, with the tangent scaled back to size 1 if it has left its band.

    Scaling a ring costs its length, so the tangent may stray within that band.
    """
    band = frame.number[_BAND]
    strays = (step.size > band) | (step.size * band < 1.0)
    shrunk = select(strays, most(step.size, frame.number[_LEAST]), 1.0)
    scale = 1.0 / shrunk
    x = step.x.replaced(frame.program.infected, each(scale.__mul__, frame.infected(step.x)))
    mantissa, twos = frexp(frame["mantissa"] * shrunk)
    rings = [k for k, is_tangent in enumerate(frame.program.tangent_rings) if is_tangent]
    return frame.update(
        step.pushed,
        scale,
        rings if frame.past else (),
        x=x,
        size=scale * step.size,
        mantissa=mantissa,
        twos=frame["twos"] + (twos + frame.twos),
        **entries,
    )


def carrying(frame: Frame) -> Update:
    """The body that carries a tangent for one step."""
    return scaled_back(frame, carried(frame))


class Tangents:
    """Lanes that run `body` from `x` and `history`, with further `rows` and `numbers`.

    The tangent is measured in `unit`: one row for all of its elements, or a row for each. A step
    scales it up by no more than 1 / `least`.
    """

    def __init__(
        self,
        batch: Batch,
        x: Floats,
        history: Floats | None,
        unit: Floats,
        body: Callable[[Frame], Update] = carrying,
        rows: Mapping[str, Reals] = {},
        numbers: Mapping[str, Floats] = {},
        least: Reals = 0.0,
    ) -> None:
        self.batch = batch
        self.unit = unit
        self.rows = np.array(batch.equations.infected_rows)
        self.rings = np.flatnonzero(batch.equations.rings if history is not None else [])
        size = total(np.abs(x[self.rows]) / unit)
        self.state = State(x, history, size=np.where(size > 0, size, 1), mantissa=1, twos=0, **rows)
        everywhere = np.ones(len(batch))
        numbers = {
            **numbers,
            **{f"{_WEIGHT}{k}": 1 / row for k, row in enumerate(unit)},
            _BAND: everywhere / (ROUNDING if batch.equations.is_exact else 1),
            _LEAST: everywhere * least,
        }
        self.lanes = bind(batch, body, self.state, per_cell=numbers)

    @property
    def log_shrunk(self) -> Floats:
        """The logarithm of the factor by which the tangent has been scaled back."""
        return np.log(self.state["mantissa"]) + np.log(2) * self.state["twos"]


class Monodromy(NamedTuple):
    """What some steps multiply a tangent by: each of `columns` times 2 ** its `twos`."""

    columns: Floats  # (row, column, cell), in the units that were given
    twos: Floats  # (column, cell)
    x: Floats  # the state after those steps
    history: Floats  # and the rings

    @property
    def matrix(self) -> Floats:
        """The matrix (cell, row, column), without its greatest power of 2."""
        return (self.columns * np.exp2(self.twos - self.twos.max(axis=0))).transpose(2, 0, 1)

    @property
    def whole(self) -> Floats:
        """The matrix itself. A column that would overflow is cut down to where it does not."""
        return (self.columns * np.exp2(np.minimum(self.twos, MOST_TWOS))).transpose(2, 0, 1)

    def log_radius(self) -> Floats:
        """Return the logarithm of the largest multiplier."""
        radius = np.abs(eigenvalues(self.matrix)).max(axis=1)
        return np.log(radius) + np.log(2) * self.twos.max(axis=0)


class Basis(NamedTuple):
    """A long history, held as its values at a few nodes."""

    to_ages: Floats  # (age, node)
    to_nodes: Floats  # (node, age)


def monodromy(
    batch: Batch,
    x: Floats,
    unit: Floats,
    steps: Ints | int = 1,
    begin: Ints | int = 0,
    history: Floats | None = None,
    basis: Basis | None = None,
) -> Monodromy:
    """Carry each unit vector from step `begin` for so many `steps`, each given for each cell.

    With a `history`, the tangents of the rings follow those of the states, age by age or node by
    node, and `unit` has their rows too. Without one, each delay sees the present.
    """
    dimensions = len(unit)
    rows = len(batch.equations.infected_rows)

    def compute(part: Batch, cells: Ints) -> Monodromy:
        vectors = np.repeat(np.eye(dimensions), len(part), axis=1)
        units = np.tile(unit[:, cells], dimensions)
        start = np.tile(x[:, cells], dimensions)
        start[list(batch.equations.infected_rows)] = (vectors * units)[:rows]
        past = None if history is None else np.tile(history[..., cells], dimensions)
        if past is not None:
            in_rings = (vectors * units)[rows:].reshape(len(past) // 2, *past.shape[1:])
            past[np.flatnonzero(batch.equations.rings)] = in_rings
            past = in_terms_of(basis.to_ages, past) if basis else past
        run = Tangents(replace(part.tiled(dimensions), alone=False), start, past, units[:rows])
        first, last = np.zeros((2, part.groups), dtype=np.int64)
        first[part.group] = np.broadcast_to(begin, len(batch))[cells]
        last[part.group] = np.broadcast_to(begin + steps, len(batch))[cells]
        run.lanes.advance(first, last)

        state = run.state
        past = in_terms_of(basis.to_nodes, state.history) if basis else state.history
        of_rings = past[run.rings].reshape(dimensions - rows, units.shape[1])
        ends = np.concatenate([state["x"][run.rows], of_rings]) / units * state["mantissa"]
        columns = ends.reshape(dimensions, dimensions, -1)
        twos = state["twos"].reshape(dimensions, -1)
        return Monodromy(columns, twos, state["x"][:, : len(part)], past[..., : len(part)])

    in_rings = len(batch.equations.rings) * len(basis.to_ages) if basis else 0
    floats = dimensions * (len(x) + dimensions + in_rings)
    return batch.split(0, compute, max(1, FLOATS_AT_ONCE // floats))


def in_terms_of(matrix: Floats, history: Floats) -> Floats:
    """Return the history (ring, age, cell) in another basis. No cell affects another's bits."""
    return np.moveaxis(matrix @ np.ascontiguousarray(history.T), (0, 2), (2, 0))


def varied(batch: Batch) -> Batch:
    """Return the cells under their variational equations."""
    return replace(batch, equations=variational(batch.equations, batch.scheme))


def above_zeros(x: Floats) -> Floats:
    """Return the state of the variational equations that is `x` with a tangent of 0."""
    return np.concatenate([x, np.zeros(x.shape)])


def jacobian(varying: Batch, x: Floats, steps: Ints | int = 1) -> tuple[Floats, Floats]:
    """Return `varied` cells' state after so many steps, and its Jacobian (cell, row, column)."""
    unit = _power_of_2(x)
    found = monodromy(varying, above_zeros(x), unit, steps)
    if varying.accuracy and len(cells := np.flatnonzero(np.isnan(found.x[0]) & ~x.all(axis=0))):
        # The solver stops where a tangent is undefined, as at I = 0 it may be. The state goes on.
        part, state = varying.take(cells), State(above_zeros(x[:, cells]))
        ends = np.zeros(part.groups, np.int64)
        ends[part.group] = np.broadcast_to(steps, len(varying))[cells]
        bind(part, one_step, state).advance(0, ends)
        found.x[:, cells] = state["x"]
    return found.x[: len(x)], _without_units(found, unit)


def jacobian_with_history(
    batch: Batch, x: Floats, history: Floats, steps: Ints | int, basis: Basis
) -> tuple[Floats, Floats]:
    """Return the same for plain cells with delays: the state, and below it each ring's nodes."""
    varying, start, past, unit = with_history(batch, x, history, _power_of_2(x))
    found = monodromy(varying, start, unit, steps, history=past, basis=basis)
    rings = found.history[~np.array(varying.equations.rings)].reshape(-1, len(batch))
    return np.concatenate([found.x[: len(x)], rings]), _without_units(found, unit)


def _power_of_2(x: Floats) -> Floats:
    """Return a power of 2 near each state. As a unit it rounds nothing."""
    return np.exp2(np.frexp(x)[1])


def _without_units(found: Monodromy, unit: Floats) -> Floats:
    """Return the matrix for plain states, of one that was taken in these units."""
    return found.whole * unit.T[:, :, None] / unit.T[:, None, :]


def with_history(
    batch: Batch, x: Floats, history: Floats, scale: Floats
) -> tuple[Batch, Floats, Floats, Floats]:
    """Return the `varied` cells, their state, their history and the units of a tangent.

    A state's unit is its `scale`. A ring's is how much it remembers of `x`, or of a change as large
    as `scale`.
    """
    varying, start = varied(batch), above_zeros(x)
    is_tangent = np.array(varying.equations.rings, dtype=bool)
    past = np.zeros((len(is_tangent), *history.shape[1:]))
    past[~is_tangent] = history
    emitted = np.abs(held(varying, np.concatenate([x, scale]))[:, :1])
    size = np.fmax(emitted[~is_tangent], emitted[is_tangent])
    of_rings = np.broadcast_to(np.where((size > 0) & (size < np.inf), size, 1), history.shape)
    return varying, start, past, np.concatenate([scale, of_rings.reshape(-1, len(batch))])


def as_map(batch: Batch) -> Batch:
    """Return cells without pulses as a map, whose one step gives their vector field."""
    equations = replace(batch.equations, step=batch.equations.field, field=None)
    ones = np.ones(batch.groups)
    return replace(batch.unsolved().clocked(ones, ones), scheme="map", equations=equations)
