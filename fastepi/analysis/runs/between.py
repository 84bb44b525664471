"""The state of a differential equation at a saved time that lies between two of its steps.

`record` has an array (cell, time) for each row of the state. The cells of a *group* share their
step h. `stops` is (group, time): the number of whole steps up to each saved time. `shares` is
alike, and has the fraction of a step that is then still to go.
"""

from collections.abc import Sequence

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import one_step
from ...batch.keys import DT, T0
from ...batch.layout import State
from ...batch.plan import Plan
from ...memory import FLOATS_AT_ONCE
from ...parameters import clock
from .stepping import trajectories


def move_to_the_times(
    plan: Plan, batch: Batch, times: Floats, stops: Ints, record: Sequence[Floats]
) -> None:
    """Change `record` in place, from the states after the steps `stops` to those at the `times`.

    That takes one shorter step of the scheme, from which the run does not go on. A model with
    delays is interpolated instead.
    """
    h, t0 = batch.h[:, None], np.reshape(batch.shared[T0], (-1, 1))
    shares = (times - t0) / h - stops
    # A time that is on a step but for rounding needs no move.
    shares[shares <= clock.slack(stops.astype(float)) + clock.last_digits(times, t0) / h] = 0
    if batch.equations.delays and shares.any():
        return _on_straight_lines(plan, batch, shares, stops, record)

    between = np.flatnonzero(shares.any(axis=0))
    on_steps = {k: record[k].copy() for k in plan.resets}
    for k in on_steps:
        record[k][:] = 0
    at_once = max(1, FLOATS_AT_ONCE // 8 // (len(batch) * len(record)))
    for own in (between[k : k + at_once] for k in range(0, len(between), at_once)):
        # Each cell is copied for each of these times. One with nothing to go takes a whole step,
        # whose result is not used.
        share = np.where(shares[:, own] > 0, shares[:, own], 1).T.ravel()
        later = batch.shifted((stops[:, own] * h).T)
        state = State(np.array([row[:, own].T.ravel() for row in record]))
        bind(later.clocked(share * later.h, share * later.shared[DT]), one_step, state).advance(
            0, 1
        )
        for row, values in zip(record, state["x"], strict=True):
            row[:, own] = np.where(
                shares[:, own][batch.group] > 0, values.reshape(len(own), -1).T, row[:, own]
            )
    for k, before in on_steps.items():  # what one increase has gained, the next has lost
        record[k][:] = before + np.diff(record[k], prepend=0)


def _on_straight_lines(
    plan: Plan, batch: Batch, shares: Floats, stops: Ints, record: Sequence[Floats]
) -> None:
    """Move `record` in place by `shares` of the way to the next step's states, on straight lines.

    That is how a delay itself reads between steps. The next states come from a second run. A step
    that ends in a pulse is not interpolated, since the pulse acts only at its end.
    """
    for term in batch.schedules:
        shares[batch.fires(term, stops.T + 1).T] = 0
    after = np.empty((len(record), *record[0].shape))
    trajectories(plan, batch, stops + (shares.any(axis=1, keepdims=True)), list(after))
    for row, values in zip(record, after, strict=True):
        row += np.where(shares[batch.group] > 0, shares[batch.group] * (values - row), 0)
