"""The log-likelihood of each cell, from one run or from a particle filter.

A *source* is one set of observations, and its *shares* (cell, time) are the log-likelihood of each.
The *cuts* are the times at which a run is looked at: those of all the observations, and those at
which their intervals begin.
"""

from collections.abc import Sequence

import numpy as np

from ..._types import Bools, Floats
from ...batch.batch import Batch
from ...batch.keys import T0
from ...batch.plan import Plan
from ...parameters import clock
from ...results import DETAIL, IMPOSSIBLE, TOO_EARLY, UNSCORED, Detail, Result
from ..runs.saving import saved
from ..runs.stepping import initial_x
from .density import Source


def cuts_of(sources: Sequence[Source], t0: float) -> Floats:
    """Return the cuts, from the earliest `t0` on."""
    cuts = np.unique(np.concatenate([x for own in sources for x in (own.times, own.begins)]))
    return cuts[cuts >= t0 - clock.slack(t0, 0)]


def of_one_run(
    plan: Plan, batch: Batch, sources: Sequence[Source], cuts: Floats
) -> tuple[list[Floats], Result]:
    """Return the shares of each source in a model that draws nothing, and the run's problems."""
    equations = plan.equations
    record = np.zeros((equations.size, len(batch), len(cuts) + 1))  # the last is for `reduceat`
    problems = saved(plan, batch, cuts, list(record[..., :-1]))

    def state(source: Source, name: str) -> Floats:
        """Return a state as the source's density takes it."""
        rows, at = equations.rows[name], np.searchsorted(cuts, source.times)
        x = record[rows.start : rows.stop]
        if name in source.increases:
            firsts = np.searchsorted(cuts, source.begins, "right")
            x = np.add.reduceat(x, np.ravel([firsts, at + 1], "F"), axis=-1)[..., ::2]
        elif name in plan.increases:  # as another source has it
            x = (initial_x(batch)[rows, :, None] + x.cumsum(axis=-1))[..., at]
        else:
            x = x[..., at]
        return x.reshape(*equations.shape(name), *x.shape[1:])

    shares = [
        own.scores(
            own.given(batch) | {x: state(own, x) for x in own.takes if x in equations.states}
        )
        for own in sources
    ]
    return shares, problems


def summed_up(
    batch: Batch,
    sources: Sequence[Source],
    by_source: Sequence[Floats],
    times: Floats,
    has_failed: Bools,
) -> Result:
    """Return `log_likelihood`, its `pointwise` shares at the `times`, and the cells' problems.

    The `Detail` of a problem has the source and the time of its first cell's first observation.
    """
    when = np.concatenate([own.times for own in sources])
    whose = np.concatenate([np.full(len(own.times), k) for k, own in enumerate(sources)])
    t0 = batch.each(T0)[:, None]
    is_early, shares = when < t0 - clock.slack(t0, 0), np.hstack(by_source)
    shares[is_early | (shares == np.inf)] = np.nan
    pointwise = np.zeros((len(times), len(batch)))
    np.add.at(pointwise, np.searchsorted(times, when), shares.T)
    found: Result = {
        "pointwise": pointwise.T,
        "log_likelihood": np.where(has_failed, np.nan, shares.sum(axis=1)),
    }

    is_lost = np.isnan(shares) & ~is_early & ~has_failed[:, None]
    for key, is_at_fault in (
        (IMPOSSIBLE, shares == -np.inf),
        (UNSCORED, is_lost),
        (TOO_EARLY, is_early),
    ):
        found[key] = np.asarray(is_at_fault.any(axis=1))
        if found[key].any():
            first = np.where(np.asarray(is_at_fault)[found[key].argmax()], when, np.inf).argmin()
            found[key + DETAIL] = np.array(Detail(row=whose[first], time=when[first]))
    return found
