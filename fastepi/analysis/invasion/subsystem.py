"""Run the linearised infection subsystem along a disease-free orbit.

The uninfected rows of the state follow the orbit, and the infected rows hold the *tangent*, an
infinitely small infection. It turns towards the direction that grows fastest, which is power
iteration. It is scaled back as it grows: "size" is its size now, as a multiple of its first, and
"mantissa" * 2 ** "twos" is the factor that has been taken out.

A *cell*, or *lane*, is one setting of the numbers, and a *group* is the cells that share a step and
a forcing. States are (row, cell). A *ring* is the stored past of one delayed value. A function that
takes a `Frame` is traced once to compile a step, and reads as if for one cell. There
`frame["name"]` is a number kept beside the state, `select` is `np.where`, and `each` maps a
function over rows.
"""

import math
from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.binding import held
from ...batch.frame import Frame
from ...batch.keys import DT
from ...compiler.codegen.rows import each
from ...compiler.codegen.rows import total as staged_total
from ...compiler.codegen.staging import select
from ...engine.kernel import Update
from ...parameters.terms import Term
from ...systems import derived
from ...systems.equations import Equations
from ..tangents import Carried, Tangents, carried, log, scaled_back
from ..vectors import total

DRIFTING = "@drifting"  # begins the key, for each row, of whether it grows or shrinks for ever
_WINDOW_SQUARINGS = 4  # a window's weights are (1 - x^2)^16


def linearised(batch: Batch, factor: Reals = 1.0, is_at_rest: bool = False) -> Batch:
    """Return the cells under their linearised equations, with transmission times `factor`.

    If the orbit `is_at_rest`, the uninfected states are not stepped.
    """
    cells = replace(
        batch,
        equations=derived.linearised(batch.equations, batch.scheme, is_at_rest),
        terms={**batch.terms, derived.FACTOR: Term(derived.FACTOR)},
    )
    return cells.with_numbers({derived.FACTOR: np.broadcast_to(factor, len(batch))})


def tangent_size(equations: Equations, x: Floats) -> Floats:
    """Return each cell's unit for a tangent: 1, or its largest state if no derivative is exact.

    It matters only to finite differences, which take a share of it for their step.
    """
    size = np.abs(x).max(axis=0)
    return np.where((size > 0) & (not equations.is_exact), size, 1)


def with_tangent(equations: Equations, x: Floats, size: Reals = 1.0) -> Floats:
    """Return a copy of `x` in which the infected elements share `size` evenly."""
    x = x.copy()
    x[list(equations.infected_rows)] = size / len(equations.infected_rows)
    return x


def _growing(frame: Frame) -> Update:
    """Take one step of the orbit and of the infection's tangent."""
    return scaled_back(frame, _without_drift(frame, carried(frame)))


def _weighing(frame: Frame) -> Update:
    """Take one step, and add the tangent's log growth in it to the weighted sum "weighted".

    "weights" sums the weight times dt. "place" is the position in the window of averaging, which
    runs from -1 to 1 at "speed" per unit of dt. The weight falls to 0 at both ends.
    """
    step = _without_drift(frame, carried(frame))
    move = frame["speed"] * frame.dt
    middle = frame["place"] + 0.5 * move
    weight = 1.0 - middle * middle
    for _ in range(_WINDOW_SQUARINGS):
        weight = weight * weight
    return scaled_back(
        frame,
        step,
        # The solver has itself scaled the tangent down by 2 ** `frame.twos` in this step.
        weighted=frame["weighted"]
        + weight * (log(step.size / frame["size"]) + math.log(2) * frame.twos),
        weights=frame["weights"] + weight * frame.dt,
        place=frame["place"] + move,
    )


def _without_drift(frame: Frame, step: Carried) -> Carried:
    """Return `step` with the rows that grow or shrink for ever scaled back to their old total.

    So only their proportions change. The cell's DRIFTING numbers mark those rows, and without any
    `step` is returned as it is.
    """
    drifts = frame.number.starting(DRIFTING)
    if not drifts:
        return step
    before, after = (
        staged_total(each(lambda flag, value: select(flag > 0.0, abs(value), 0.0), drifts, x))
        for x in (frame.x, step.x)
    )
    scale = before / after
    return step._replace(
        x=each(lambda flag, new: select(flag > 0.0, scale * new, new), drifts, step.x)
    )


class Invasion(Tangents):
    """A run of `linearised` cells from `x` (row, cell), which measures the infection's growth.

    `self.lanes.advance` takes the steps, and `self.rows` are the infected rows. The delays start as
    if the state had always been `x`. If it `is_weighted`, it also keeps the sums that `open_window`
    and `weighted_rate` need.
    """

    def __init__(self, batch: Batch, x: Floats, is_weighted: bool) -> None:
        self.start = x
        super().__init__(
            batch,
            x,
            history=held(batch, x) if batch.equations.rings else None,
            unit=total(np.abs(x[list(batch.equations.infected_rows)]))[None],
            body=_weighing if is_weighted else _growing,
            rows=dict.fromkeys(("weighted", "weights", "place", "speed"), 0.0)
            if is_weighted
            else {},
            numbers={
                key: flags for key, flags in batch.per_cell.items() if key.startswith(DRIFTING)
            },
        )

    def restart(self, lanes: Ints) -> None:
        """Count these lanes' growth from here on. An infection that has ended is seeded again."""
        state = self.state
        ended = lanes[self._has_ended(lanes)]
        state["x"][np.ix_(self.rows, ended)] = self.start[np.ix_(self.rows, ended)]
        state["size"][ended] = 1
        state["mantissa"][lanes], state["twos"][lanes] = 1 / state["size"][lanes], 0

    def log_growth(self, lanes: Ints) -> Floats:
        """Return the log of the factor by which the infection has grown since the restart."""
        state = self.state
        log = (
            np.log(state["mantissa"][lanes] * state["size"][lanes])
            + np.log(2) * state["twos"][lanes]
        )
        return self._checked(log, lanes)

    def _checked(self, growth: Floats, lanes: Ints) -> Floats:
        """Return the `growth` of these `lanes`, with its special cases written into it.

        It is -inf where the infection has ended, inf where the tangent is not finite, and NaN where
        the orbit itself is not finite.
        """
        x = self.state["x"][:, lanes]
        growth[self._has_ended(lanes)] = -np.inf
        growth[~np.isfinite(x[self.rows]).all(axis=0)] = np.inf
        growth[~np.isfinite(x[self.batch.equations.uninfected_rows]).all(axis=0)] = np.nan
        return growth

    def _has_ended(self, lanes: Ints) -> Bools:
        """Say in which of these lanes no infection is left, in the states or in the delays."""
        has_ended = ~self.state["x"][np.ix_(self.rows, lanes)].any(axis=0)
        if has_ended.any() and len(self.rings):
            has_ended &= ~self.history(lanes)[self.rings].any(axis=(0, 1))
        return has_ended

    def open_window(self, duration: Floats) -> None:
        """Start a weighted Birkhoff average (Das et al. 2017) over each group's `duration`.

        The weights fall smoothly to 0 at both ends. The mean of a quasi-periodic sequence then
        converges very fast, where a plain one converges as 1/n.
        """
        self.restart(np.arange(len(self.batch)))
        self.state["weighted"] = self.state["weights"] = 0
        self.state["place"] = -1
        self.state["speed"] = self.batch.by_cell(2 / (duration * self._dt_per_time()))

    def weighted_rate(self) -> Floats:
        """Return each lane's weighted mean of the growth rate since `open_window`."""
        per_dt = self.state["weighted"] / self.state["weights"]
        rate = per_dt * self.batch.by_cell(self._dt_per_time())
        return self._checked(rate, np.arange(len(rate)))

    def _dt_per_time(self) -> Floats:
        """Return dt / h for each group.

        A step lasts a time h, but multiplies the model's rates by dt, which a nonstandard scheme
        makes differ from h.
        """
        return self.batch.shared[DT] / self.batch.h

    def point(self, lanes: Ints) -> Floats:
        """Return a copy of these lanes' state (row, lane), with the tangent at its first size."""
        x = self.state["x"][:, lanes]
        x[self.rows] /= self.state["size"][lanes]
        return x

    def history(self, lanes: Ints) -> Floats:
        """Return a copy of these lanes' rings (ring, age, lane), scaled as in `point`.

        Ages beyond a lane's longest delay are 0.
        """
        length = self.batch.ring_length()[self.batch.group[lanes]]
        history = self.state.history[..., lanes] * (np.arange(self.state.depth)[:, None] < length)
        history[self.rings] /= self.state["size"][lanes]
        return history
