"""Carry tangent vectors along runs: all that the analyses know of derivatives comes from here.

A *tangent* is an infinitely small change of the state, which the linearised equations move along
with it. The equations are `linearised` or `variational` ones, whose `infected` rows hold the
tangent. It is scaled back as it grows or shrinks, and the factors are kept (Benettin et al. 1980)
as "mantissa" * 2 ** "twos", which cannot overflow.

A *cell*, or *lane*, is one setting of the numbers, and a *group* is the cells that share a step and
a forcing. States are (row, cell). A *ring* is the stored past of one delayed value, and a `history`
is (ring, age, cell), the latest first. `equations.rings` says for each ring whether it holds a
tangent.

A function that takes a `Frame` is *staged*: it is traced once to compile a step, and reads as if
for one cell. A *body* is such a function for the whole step. `frame["name"]` is a number kept
beside the state, and `frame.number` has those that no step changes. `select` and `most` are
`np.where` and `np.maximum`, and `each` maps a function over rows.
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

    x: Rows  # the new state, with its tangent
    pushed: Sequence[Value]  # for each ring, the new value to remember
    size: Value  # of the tangent. While all of it waits in a delay, this is the last that was seen


def carried(frame: Frame, watcher: Watcher | None = None) -> Carried:
    """Take one step of a state and its tangent, and return them with the tangent's size.

    The size is the sum of its absolute values, each in its unit. At h = 0 a `watcher` is shown each
    step that the solver takes.
    """
    x, pushed = frame.step(frame.x, frame.past, watcher, is_tangent=True)
    weights, sizes = frame.number.starting(_WEIGHT), each(abs, frame.infected(x))
    if len(weights) == 1:
        size = weights[0] * staged_total(sizes)
    else:
        size = staged_total(each(operator.mul, weights, sizes))
    return Carried(x, pushed if frame.past else [], select(size.equals(0.0), frame["size"], size))


def scaled_back(frame: Frame, step: Carried, **entries: Operand | Sequence[Operand]) -> Update:
    """Return the update that stores `step`, with the tangent scaled back to size 1 if it strays.

    It strays when its size is above `band` or below 1 / `band`. It is not scaled at every step,
    because its rings must be scaled too, which costs their length. `entries` are further values to
    store.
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
        twos=frame["twos"] + (twos + frame.twos),  # `frame.twos` is the solver's own scaling
        **entries,
    )


def carrying(frame: Frame) -> Update:
    """Take one step of a state and its tangent, and keep nothing else. It is the default body."""
    return scaled_back(frame, carried(frame))


class Tangents:
    """Runs that carry a tangent from the state `x` and the delays' `history`.

    `self.lanes.advance` takes steps of `body`, and changes `self.state` in place. `rows` are
    further entries of that state with their first values, and `numbers` further constants for each
    cell.

    The tangent is measured in `unit` (row, cell), which has one row for all of its elements, or a
    row for each. A step scales it up by no more than 1 / `least`, and so by any factor if that is
    0.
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
            # A tangent that is a finite difference must keep its size, so its band is 1.
            _BAND: everywhere / (ROUNDING if batch.equations.is_exact else 1),
            _LEAST: everywhere * least,
        }
        self.lanes = bind(batch, body, self.state, per_cell=numbers)

    @property
    def log_shrunk(self) -> Floats:
        """The logarithm of the factor by which the tangent has been scaled back."""
        return np.log(self.state["mantissa"]) + np.log(2) * self.state["twos"]


class Monodromy(NamedTuple):
    """The matrix by which some steps multiply a tangent, and where those steps end.

    So that it cannot overflow, each column of the matrix is kept as that of `columns` times 2 **
    its `twos`.
    """

    columns: Floats  # (row, column, cell), in the units that were given
    twos: Floats  # (column, cell)
    x: Floats  # (row, cell): the state after those steps
    history: Floats  # (ring, age or node, cell): the delays' history after them

    @property
    def matrix(self) -> Floats:
        """The matrix (cell, row, column), divided by 2 to the power of its greatest `twos`."""
        return (self.columns * np.exp2(self.twos - self.twos.max(axis=0))).transpose(2, 0, 1)

    @property
    def whole(self) -> Floats:
        """The matrix (cell, row, column) at its true size. A column stops at 2 ** MOST_TWOS."""
        return (self.columns * np.exp2(np.minimum(self.twos, MOST_TWOS))).transpose(2, 0, 1)

    def log_radius(self) -> Floats:
        """Return for each cell the log of the matrix's spectral radius."""
        radius = np.abs(eigenvalues(self.matrix)).max(axis=1)
        return np.log(radius) + np.log(2) * self.twos.max(axis=0)


class Basis(NamedTuple):
    """The matrices between a long history's values at every age and those at a few nodes."""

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
    """Return the matrix by which so many `steps` from the state `x` multiply a tangent.

    Each column comes from a run that starts with one unit vector, at step `begin`. `steps` and
    `begin` are one number, or one for each cell that is the same throughout a group. `unit`
    (row, cell) is the unit of each of the tangent's elements.

    With a `history`, the tangent has rows for the rings after those for the states, age by age, and
    so has `unit`. With a `basis` too, they go node by node. Without a history, each delay sees the
    present.
    """
    dimensions = len(unit)
    rows = len(batch.equations.infected_rows)

    def compute(part: Batch, cells: Ints) -> Monodromy:
        """Return the result for these `cells`, from a copy of them for each unit vector."""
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
    return batch.split(label=0, compute=compute, most=max(1, FLOATS_AT_ONCE // floats))


def in_terms_of(matrix: Floats, history: Floats) -> Floats:
    """Return `history` (ring, age, cell) with `matrix` applied along its middle axis.

    Each cell has a matrix product of its own, so that its rounding does not depend on the others.
    """
    return np.moveaxis(matrix @ np.ascontiguousarray(history.T), (0, 2), (2, 0))


def varied(batch: Batch) -> Batch:
    """Return the cells under their variational equations: the states, then a tangent of each."""
    return replace(batch, equations=variational(batch.equations, batch.scheme))


def above_zeros(x: Floats) -> Floats:
    """Return the state of the variational equations that is `x` with a tangent of 0."""
    return np.concatenate([x, np.zeros(x.shape)])


def jacobian(varying: Batch, x: Floats, steps: Ints | int = 1) -> tuple[Floats, Floats]:
    """Return the state (row, cell) so many steps after `x`, and its Jacobian (cell, row, column).

    `varying` is a batch from `varied`. Both `x` and the result have only the model's own rows, and
    no tangent. Each delay sees the present.
    """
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
    """Return the state so many steps after `x`, and its Jacobian, for cells with delays.

    `batch` has the model's own equations, and `history` is (ring, node, cell), at the nodes of
    `basis`. The new state (row, cell) has the model's rows, and below them each ring's nodes. The
    Jacobian (cell, row, column) is over all of those.
    """
    varying, start, past, unit = with_history(batch, x, history, _power_of_2(x))
    found = monodromy(varying, start, unit, steps, history=past, basis=basis)
    rings = found.history[~np.array(varying.equations.rings)].reshape(-1, len(batch))
    return np.concatenate([found.x[: len(x)], rings]), _without_units(found, unit)


def _power_of_2(x: Floats) -> Floats:
    """Return a power of 2 near each state. As a unit it rounds nothing."""
    return np.exp2(np.frexp(x)[1])


def _without_units(found: Monodromy, unit: Floats) -> Floats:
    """Return the matrix (cell, row, column) of `found`, converted from `unit` to plain states."""
    return found.whole * unit.T[:, :, None] / unit.T[:, None, :]


def with_history(
    batch: Batch, x: Floats, history: Floats, scale: Floats
) -> tuple[Batch, Floats, Floats, Floats]:
    """Return what `monodromy` needs to perturb both the state `x` and its delays' `history`.

    The results are the `varied` cells, their state and their history, both with a tangent of 0, and
    the tangent's units (row, cell).

    A state's unit is its `scale`. A ring's is the value that it stores at `x`, or the change in
    that value when the states move by `scale`, whichever is larger. It is 1 if that is 0 or not
    finite.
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
    """Return the cells as a map, whose one step from x gives the vector field at x.

    So the code that steps a model can also evaluate its field. The cells must have no pulses.
    """
    equations = replace(batch.equations, step=batch.equations.field, field=None)
    ones = np.ones(batch.groups)
    return replace(batch.unsolved().clocked(ones, ones), scheme="map", equations=equations)
